"""Real hazard files, and annual results against a direct integration and against OpenQuake."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import regionrisk as rr
from tests.fragility.test_conversion import SOURCE
from tests.support import VALUES, allow_warnings, run

AVERAGE = "Sa_avg(0.2, 0.5, 1.0)"  # assumed: the exports do not say which periods their AvgSA has


def test_laquila(shared, tmp_path):
    _, summary = run("annual", shared / "jobs/laquila_annual.toml", tmp_path)
    assert summary["ael"]["mean"] == pytest.approx(VALUES["annual"]["ael"], rel=1e-5)


@allow_warnings
def test_exports_of_every_vintage(shared):
    folder = shared / "data/hazard"
    found = [rr.read_hazard(file)[0] for file in sorted([*folder.glob("*_4.csv"), *folder.glob("*_curves.csv")])]
    assert [(curves.im.name, len(curves)) for curves in found] == [
        ("PGA", 1),
        ("SA(0.5)", 1),
        ("Sa_avg(0.5)", 1),
        ("SA(0.1)", 1074),
    ]
    (curve,) = rr.read_hazard(folder / "hazard_curve-mean-AvgSA_34.csv", im=AVERAGE)
    theirs = pd.read_csv(folder / "hazard_map-mean_34.csv", skiprows=1).to_numpy()[0, 2:]
    assert_allclose([curve.level_at(-50 / np.log1p(-p))[0] for p in (0.1, 0.01, 0.001)], theirs, rtol=0.002)


def test_conversion_on_an_exported_disaggregation(shared):
    folder = shared / "data/hazard"
    curve = rr.read_hazard(folder / "hazard_curve-mean-AvgSA_34.csv", im=AVERAGE)
    table = rr.read_disaggregation(sorted(folder.glob("rlz*")), hazard=curve, im=AVERAGE)
    assert_allclose(table["level"].unique(), [0.201, 0.363, 0.550], rtol=0.02)
    with pytest.warns(rr.RegionriskWarning) as caught:
        converted = rr.convert_fragility(
            SOURCE, AVERAGE, rr.BinnedScenarios(table, "BindiEtAl2011", vs30=500, rake=-90)
        )
    assert "beyond the disaggregated levels" in str(caught[-1].message)
    assert 0.15 < converted.table["median"][0] < 0.35
