import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import regionrisk as rr
from tests.support import FRAGILITY, edit, keep_fields, layer, points, refuses, run, warns

GMF = "#,,comment\nevent_id,gmv_PGA,custom_site_id\n0,0.1,b\n0,0.4,a\n1,0.3,a\n1,0.2,b\n"
MESH = "custom_site_id,lon,lat\nb,13.5,42\na,13,42\n"


@pytest.fixture
def read(tmp_path):
    def read(fields=GMF):
        (tmp_path / "gmf.csv").write_text(fields)
        (tmp_path / "sites.csv").write_text(MESH)
        return rr.read_fields(tmp_path / "gmf.csv", tmp_path / "sites.csv")

    return read


def test_fields_are_joined_to_their_sites_by_id(read):
    buildings = points([13.001, 13.5], [42, 42], taxonomy="W1")
    assert_allclose(read().sample(buildings, "PGA", 99)[..., 0], [[0.4, 0.1], [0.3, 0.2]], rtol=1e-6)
    result = rr.scenario_loss(buildings, read(), FRAGILITY)
    assert result.buildings["p_ds2"][0] == pytest.approx(FRAGILITY["W1"].exceedance([0.4, 0.3])[:, 1].mean())
    assert len(result.totals) == 2


def test_a_sequence_of_given_fields_takes_the_larger_in_each_realisation(read):
    both = rr.envelope([read(), read(GMF.replace("0.3,a", "0.6,a"))])
    assert_allclose(both.sample(points(13, 42), "PGA", 2)[:, 0, 0], [0.4, 0.6], rtol=1e-6)


def test_what_fields_lack_is_reported(read):
    with refuses(r"the measure of C2: .* no Sa_avg\(0.5\)"):
        rr.scenario_loss(points(13, 42, taxonomy="C2"), read(), FRAGILITY)
    with refuses("no shaking for 1 building"):
        rr.attach_shaking(points([13, 13.2], [42, 42]), read(), "PGA")
    with refuses("line 6: the site is not in"):
        read(GMF.replace("0.2,b", "0.2,c"))
    with warns("1 pairs of event and site have no row"):
        assert read(GMF.replace("1,0.2,b\n", "")).sample(points(13.5, 42), "PGA", 2)[1, 0, 0] < 1e-9


def test_our_fields_can_be_run_again_in_any_order(study):
    keep_fields(study)
    out, first = run("scenario", study)
    text = study.read_text()
    edit(study, text[text.index("rupture =") : text.index("[buildings]")], 'fields = "out/fields.nc"\n')
    pd.read_csv(study.parent / "buildings.csv", dtype=str)[::-1].to_csv(study.parent / "buildings.csv", index=False)
    again, second = run("scenario", study, study.parent / "again")
    assert second["loss"]["mean"] == pytest.approx(pd.read_csv(out / "losses.csv")["loss"].mean(), rel=0.05)
    assert np.corrcoef(layer(out)["pga_median"], layer(again)["pga_median"][::-1])[0, 1] > 0.97
    assert second["realizations"] == first["realizations"]
