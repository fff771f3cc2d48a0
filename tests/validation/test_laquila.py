"""The L'Aquila 2009 survey of 56,410 buildings, against dense conditioning and OpenQuake."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose

from tests.support import VALUES, layer, run


def assert_shaking(out, reference):
    expected = pd.read_csv(reference, dtype={"id": str}, index_col="id")
    found = layer(out).set_index("id").loc[expected.index]
    for column in expected:
        error = (
            np.log(found[column] / expected[column]) if column.endswith("median") else found[column] - expected[column]
        )
        print(column, error.abs().max())
        assert error.abs().max(skipna=False) < 0.005, column


def test_shaking(shared, tmp_path):
    out, _ = run("shaking", shared / "jobs/laquila_shaking.toml", tmp_path)
    assert_shaking(out, shared / "reference/laquila_shaking.csv")
    with rasterio.open(out / "maps/pga.tif") as raster:
        assert 0.3 < np.nanmax(raster.read(1)) < 0.8


def test_fields(shared, tmp_path):
    out, _ = run("shaking", shared / "jobs/laquila_fields.toml", tmp_path)
    assert_shaking(out, shared / "reference/laquila_shaking_openquake.csv")
    with xr.open_dataset(out / "fields.nc") as fields:
        assert dict(fields["intensity"].sizes) == {"realization": 1000, "site": 56_410, "im": 1}
        ln_im, buildings = np.log(fields["intensity"].values[..., 0]), layer(out)
    scaled = (ln_im[:, ::20] - np.log(buildings["sa_0p3_median"].to_numpy()[::20])) / buildings[
        "sa_0p3_sigma_ln"
    ].to_numpy()[::20]
    assert (scaled.mean(), scaled.std()) == pytest.approx((0, 1), abs=0.02)


def test_scenario(shared, tmp_path):
    out, summary = run("scenario", shared / "jobs/laquila_scenario.toml", tmp_path)
    assert_allclose(summary["damage_counts"], VALUES["scenario"]["damage_counts"], rtol=0.005)
    assert summary["loss"]["mean"] == pytest.approx(VALUES["scenario"]["mean_loss"], rel=0.005)
    assert summary["unassigned"]["buildings"] == 1993
    assert layer(out, "zones")["buildings"].sum() == 56_410 - 1993


def test_scenario_distribution(shared, tmp_path):
    _, summary = run("scenario", shared / "jobs/laquila_scenario_2000.toml", tmp_path)
    print(summary["loss"])
    for key, found in summary["loss"].items():
        assert found == pytest.approx(VALUES["scenario_2000"][f"{key}_loss"], rel=0.005 if key == "mean" else 0.03)
