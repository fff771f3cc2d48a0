import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import regionrisk as rr
from tests.support import make_buildings, make_shaking, make_stations, points, refuses, warns


def test_footprints_in_any_crs_get_the_shaking_of_their_centres_and_the_input_is_unchanged():
    buildings, shaking = make_buildings(), make_shaking(make_stations())
    footprints = buildings.to_crs(32633).set_axis(np.arange(40)[::-1] // 2)
    footprints = footprints.set_geometry(footprints.buffer(8).values).rename_geometry("outline")
    before = footprints.copy()
    shaken = rr.attach_shaking(footprints, shaking, ["Sa_avg(0.25)"])
    pd.testing.assert_frame_equal(footprints, before)
    pd.testing.assert_frame_equal(shaken[before.columns], before)
    assert shaken.crs == before.crs
    assert_allclose(
        shaken["sa_avg_0p25_median"], rr.attach_shaking(buildings, shaking, "Sa_avg(0.25)")["sa_avg_0p25_median"]
    )


def test_a_column_in_the_way_is_kept_under_another_name():
    with warns("'PGA_median' as 'PGA_median_input'"):
        shaken = rr.attach_shaking(points(13.4, 42.3, PGA_median=7), make_shaking(), "PGA")
    assert shaken["PGA_median_input"][0] == 7


def test_rows_with_no_vs30_are_an_error_or_stay_empty():
    buildings = points([13.4] * 3, [42.3] * 3, vs30=[400, np.nan, -1], value=[1, 20, 300], id=list("abc"))
    with refuses("id b, c: no vs30 for 2 buildings worth 320"):
        rr.attach_shaking(buildings, make_shaking(), "PGA")
    with warns("left out"):
        shaken = rr.attach_shaking(buildings, make_shaking(), "PGA", unmatched="skip")
    assert shaken["status"].tolist() == ["ok", "no vs30", "no vs30"]
    assert shaken["pga_median"].isna().tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("buildings", "message"),
    [
        (points(13.4, 42.3).set_crs(None, allow_override=True), "no CRS"),
        (points(368_000, 4_684_000), "metres"),
        (points(37.7, -122.4), "swapped"),
        (points(13.4, 42.3, vs30=0.45), "m/s"),
        (points(13.4, 42.3, vs30="soft"), "not a finite number"),
        (points(13.4, 42.3).set_geometry([None], crs=4326), "no location"),
        (points(13.4, 42.3)[:0], "no rows"),
    ],
)
def test_bad_sites_name_their_cause(buildings, message):
    with refuses(message):
        rr.attach_shaking(buildings, make_shaking(), "PGA")


def test_vs30_comes_from_the_nearest_point_in_reach_and_never_replaces_a_given_one():
    known = points([13.0, 13.1], [42, 42], vs30=[300, -2])
    buildings = points([13.0, 13.01, 13.09, 12.5], [42] * 4, vs30=[700, np.nan, np.nan, np.nan])
    filled = rr.attach_vs30(buildings, known)
    assert_allclose(filled["vs30"], [700, 300, np.nan, np.nan])
    assert filled["vs30_origin"].tolist() == ["given", "vs30 source", "none", "none"]
    assert rr.attach_vs30(buildings, 450)["vs30"].tolist() == [700, 450, 450, 450]


def test_a_map_holds_the_shaking_at_its_cell_centres():
    shaking = make_shaking(make_stations())
    cell = rr.shaking_map(shaking, "PGA", rr.Grid((13.2, 42.1, 13.6, 42.5), 2), vs30=500).isel(lon=3, lat=7)
    site = rr.attach_shaking(points(float(cell.lon), float(cell.lat)), shaking, "PGA")
    assert float(cell["pga_median"]) == pytest.approx(site["pga_median"][0])


@pytest.mark.parametrize(
    ("bounds", "spacing"), [((14, 42, 13, 43), 1), ((13, 43, 14, 42), 1), ((13, 42, 14, 43), 0), ((0, 0, 40, 40), 0.01)]
)
def test_impossible_grids_are_refused(bounds, spacing):
    with refuses("bounds|spacing_km"):
        rr.Grid(bounds, spacing)
