import geopandas as gpd
import pytest
import shapely

from regionrisk.inventory.zones import Zoning
from tests.support import make_zones, points, refuses, warns


def test_a_building_on_a_border_counts_once_and_one_in_no_zone_is_reported():
    with warns("no zone holds 1 building"):
        zoning = Zoning(points([13.2, 13.4, 13.5, 15], [42.3] * 4), make_zones(), "name")
    assert zoning.labels().fillna("").tolist() == ["west", "west", "east", ""]


@pytest.mark.parametrize("crs", [32633, 3857])
def test_zones_may_be_in_another_crs(crs):
    assert Zoning(points([13.5, 13.2], [42.3] * 2), make_zones().to_crs(crs)).index.tolist() == [1, 0]


def test_zones_across_the_antimeridian():
    zones = gpd.GeoDataFrame(geometry=[shapely.box(179, 0, 181, 1), shapely.box(-179, 0, -178, 1)], crs=4326)
    assert Zoning(points([-179.95, 180.05, 179.5, 181.5], [0.5] * 4), zones).index.tolist() == [0, 0, 0, 1]


def test_overlaps_warn_and_repeated_ids_are_refused():
    zones = make_zones()
    with warns("overlap at 1 building"):
        Zoning(points(13.2, 42.3), zones.set_geometry([zones.geometry[0]] * 2, crs=4326))
    with refuses("name is blank or repeated"):
        Zoning(points(13.2, 42.3), zones.assign(name="same"), "name")
