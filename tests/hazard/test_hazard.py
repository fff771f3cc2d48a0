import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.stats import norm

import regionrisk as rr
from tests.support import RUPTURE, allow_warnings, make_shaking, points, refuses, scattered, warns


def make_sources(**columns):
    law = {"a": 3.2, "b": 1.0, "min_magnitude": 5.0, "max_magnitude": 6.8, "depth": 9, "dip": 50, "rake": -90}
    return gpd.GeoDataFrame([law | columns], geometry=[shapely.box(13.1, 42.05, 13.7, 42.55)], crs=4326)


def make_hazard(model="BindiEtAl2011"):
    return rr.EventHazard(rr.area_events(make_sources(), spacing_km=15, magnitude_step=0.3), model)


def test_one_source_by_hand():
    """M 6, normal, Rjb 0, rock, in Bindi et al. (2011) for PGA: R = h = 10.322 km, and
    log10 PGA = 3.672 + (-1.94 + 0.413) log10 R - 0.000134 (R - 1) + 0.262 x 0.75 - 0.0707 x 0.75**2 - 0.0503
              = 2.229165 in cm/s2, with sigma = sqrt(0.172**2 + 0.29**2). The rate above x is 0.01 (1 - Phi(z)).
    """
    event = pd.DataFrame(
        [{"lon": 13, "lat": 42, "depth": 8, "strike": 0, "dip": 45, "rake": -90, "magnitude": 6, "rate": 0.01}]
    )
    (curve,) = rr.EventHazard(event, "BindiEtAl2011").curves(points(13, 42, vs30=900), "PGA", levels=[0.01, 0.2, 1, 3])
    z = (np.log10(980.665 * np.array([0.01, 0.2, 1, 3])) - 2.229165) / np.hypot(0.172, 0.29)
    assert_allclose(curve.rates[0], 0.01 * norm.sf(z), rtol=1e-4)


def test_sa_avg_hazard_has_the_sigma_of_the_fields_and_each_sites_vs30():
    sites = scattered(5)
    (curves,) = rr.EventHazard(pd.DataFrame({"rupture": [RUPTURE], "rate": 0.01}), "BindiEtAl2011").curves(
        sites, "Sa_avg(0.5)"
    )
    mean, sigma = make_shaking().at(sites, "Sa_avg(0.5)").estimate
    assert_allclose(curves.level_at(1000), np.exp(mean + sigma * norm.isf(0.1))[:, 0], rtol=2e-3)
    assert np.isnan(curves.level_at(50)).all()


def test_area_sources_keep_the_gutenberg_richter_rates_and_the_centroid():
    events = rr.area_events(make_sources().to_crs(32633), spacing_km=7)
    for least in (5.0, 6.0):
        assert events.query("magnitude > @least")["rate"].sum() == pytest.approx(
            10 ** (3.2 - least) - 10 ** (3.2 - 6.8)
        )
    assert_allclose(np.average(events[["lon", "lat"]], axis=0, weights=events["rate"]), [13.4, 42.3], atol=1e-3)
    assert rr.area_events(make_sources(a=np.nan, rate=0.2))["rate"].sum() == pytest.approx(0.2)
    with refuses("either a, or the annual rate"):
        rr.area_events(make_sources(rate=0.2))
    with refuses("Raise spacing_km"):
        rr.area_events(make_sources(), spacing_km=0.01)


def test_disaggregation_is_each_events_share_of_the_curve_and_of_its_slope():
    hazard = make_hazard()
    table = rr.SiteHazard(hazard, 13.4, 42.3, 500).disaggregate("PGA", [0.3], magnitude_step=1.0)
    large = rr.EventHazard(hazard.events.query("magnitude > 6"), "BindiEtAl2011")
    part, whole = (one.curves(points(13.4, 42.3), "PGA", [0.297, 0.3, 0.303])[0].rates[0] for one in (large, hazard))
    found = table.query("magnitude == 6.5")[["exceedance", "occurrence"]].sum()
    assert_allclose(found, [part[1] / whole[1], (part[0] - part[2]) / (whole[0] - whole[2])], rtol=1e-3)


def test_sites_out_of_reach_are_reported():
    with warns("1 of the 2 sites"):
        make_hazard().curves(points([13.4, 20], [42.3, 42.3]), "PGA")
    with refuses("order of longitude and latitude"):
        make_hazard().curves(points(42.3, 13.4), "PGA")


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "h.csv").write_text(text)
        return rr.read_hazard(tmp_path / "h.csv", **options)[0]

    return read


def export(*probabilities, header="investigation_time=50.0, imt='PGA'"):
    return f'#,,"{header}"\nlon,lat,depth,poe-0.1,poe-0.2,poe-0.4\n13,42,0,{",".join(map(str, probabilities))}\n'


def test_one_hazard_in_every_form(read):
    rates = np.array([0.02, 0.004, 0.0005])
    probabilities = -np.expm1(-50 * rates)

    def table(column, values):
        return pd.DataFrame({"lon": 13, "lat": 42, "im": "PGA", "level": [0.1, 0.2, 0.4], column: values})[::-1].to_csv(
            index=False
        )

    forms = read(table("rate", rates)), read(table("return_period", 1 / rates)), read(export(*probabilities))
    for curves in (*forms, read(table("probability", probabilities), years=50)):
        assert_allclose(curves.rates, [rates])
    with refuses("never guessed"):
        read(table("probability", probabilities))
    with refuses("never guessed"):
        read(export(*probabilities, header="imt='PGA'"))


def test_probabilities_of_one_and_of_zero(read):
    with refuses("line 3: .*below 1"):
        read(export(1, 1, 1))
    with warns("starts above them"):
        assert read(export(1, 0.5, 0.2)).to_frame()["level"].tolist() == [0.2, 0.4]
    assert not read(export(0, 0, 0)).occurrences().weight.any()
    with refuses("never rise"):
        read(export(0.1, 0.5, 0.2))


@allow_warnings
def test_averages_of_openquake_keep_their_identity(read):
    def named(imt, **options):
        return read(export(0.5, 0.2, 0.1, header=f"investigation_time=50, imt='{imt}'"), **options).im

    assert named("Sa_avg3(0.5)") == rr.Measure.sa_avg(0.5) != named("Sa_avg2(0.5)")
    assert named("AvgSA", im="Sa_avg(0.2, 0.4)").periods == (0.2, 0.4)
    with refuses("no period list"):
        named("AvgSA")
