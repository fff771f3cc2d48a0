import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import regionrisk as rr
from tests.hazard.test_hazard import make_hazard
from tests.shaking.dense import VaryingSigma
from tests.support import FRAGILITY, RATIOS, allow_warnings, make_buildings, make_zones, points, refuses, warns

LEVELS = np.geomspace(0.003, 30, 9)
POWER_LAW = rr.HazardCurves("PGA", LEVELS, 2e-4 * LEVELS**-2.2, lon=13.4, lat=42.3)


def test_ael_under_a_power_law_has_its_closed_form():
    """With a hazard of k0 x**-k, a lognormal curve is reached at the rate k0 median**-k exp(k**2 beta**2 / 2)."""
    result = rr.annual_loss(points(13.4, 42.3, taxonomy="W1", value=1000, count=4), POWER_LAW, FRAGILITY, ratios=RATIOS)
    rates = 2e-4 * np.array([0.15, 0.4]) ** -2.2 * np.exp((2.2 * 0.5) ** 2 / 2)
    assert_allclose(result.buildings[["rate_ds1", "rate_ds2"]].iloc[0], rates, rtol=1e-6)
    assert result.summary["ael"]["mean"] == pytest.approx(1000 * rates @ [0.1, 0.4], rel=1e-6)
    assert_allclose(result.summary["damage_rates"], 4 * rates, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:.*the hazard curves do not reach")
@pytest.mark.parametrize(("kept", "end"), [(slice(3, None), "below the first"), (slice(0, 4), "above the last")])
def test_an_end_of_the_curve_that_matters_is_warned_of(kept, end):
    short = rr.HazardCurves("PGA", LEVELS[kept], POWER_LAW.rates[0, kept])
    with warns(end):
        rr.annual_loss(points(13.4, 42.3, taxonomy="W1", value=1), short, FRAGILITY, ratios=RATIOS)


def test_a_building_far_from_every_curve_and_a_missing_measure():
    buildings = points([13.4, 14.4], [42.3] * 2, taxonomy="W1", value=[1, 20])
    with refuses("no hazard curve for 1 building worth 20"):
        rr.annual_loss(buildings, POWER_LAW, FRAGILITY, ratios=RATIOS)
    with warns("left out"):
        result = rr.annual_loss(buildings, POWER_LAW, FRAGILITY, ratios=RATIOS, unmatched="skip")
    assert result.buildings["ael"].isna().tolist() == [False, True]
    with refuses(r"no curves in Sa_avg\(0.5\), which C2 need"):
        rr.annual_loss(buildings.assign(taxonomy="C2"), POWER_LAW, FRAGILITY)


@allow_warnings
@pytest.mark.parametrize(
    ("model", "fields"),
    [
        pytest.param("BindiEtAl2011", 20_000, marks=pytest.mark.validation),
        pytest.param(VaryingSigma(), 20_000, marks=pytest.mark.validation),
        ("BindiEtAl2011", 90),
    ],
    ids=["plain", "varying", "fewer fields than events"],
)
def test_ael_by_curves_and_by_events_agree(model, fields):
    result = rr.annual_loss(
        make_buildings(350), make_hazard(model), FRAGILITY, ratios=RATIOS, realizations=fields, zones=make_zones()
    )
    exact, sampled = result.summary["ael"]["mean"], result.summary["ael_by_events"]
    print(exact, sampled)
    assert abs(sampled["mean"] - exact) < 3 * sampled["standard_error"] < exact * (0.03 if fields > 1000 else 0.5)
    assert result.event_losses.eval("rate * loss_mean").sum() == pytest.approx(sampled["mean"])
    assert result.zones["ael"].sum() == pytest.approx(exact)
    assert result.zones["loss_rp475"].max() <= result.summary["return_period_losses"]["475"]


@allow_warnings
def test_one_events_loss_curve_is_that_scenarios_distribution():
    events = make_hazard().events.nlargest(1, "magnitude").assign(rate=0.01)
    hazard, options = rr.EventHazard(events, "BindiEtAl2011"), {"ratios": RATIOS, "realizations": 20_000}
    annual = rr.annual_loss(make_buildings(), hazard, FRAGILITY, return_periods=[200, 2000], **options)
    shaking = rr.condition(rr.Earthquake(hazard.ruptures[0]), "BindiEtAl2011")
    scenario = rr.scenario_loss(make_buildings(), shaking, FRAGILITY, seed=5, **options).summary["loss"]
    assert_allclose(
        list(annual.summary["return_period_losses"].values()), [scenario["q50"], scenario["q95"]], rtol=0.04
    )


@allow_warnings
def test_two_zones_that_each_lose_100_in_their_own_event():
    events = pd.DataFrame(
        {"lon": [13.2, 13.6], "lat": 42.3, "depth": 5, "strike": 0, "dip": 90, "rake": 0, "magnitude": 6, "rate": 0.01}
    )
    hazard = rr.EventHazard(events, "BindiEtAl2011", max_distance_km=10)
    frail = rr.FragilitySet({"W1": rr.LognormalCurves("PGA", 1e-4, 0.1)}, ["lost"])
    buildings = points([13.2, 13.6], [42.3] * 2, taxonomy="W1", value=100)
    result = rr.annual_loss(buildings, hazard, frail, ratios=[1], zones=make_zones(), return_periods=[20, 200])
    assert result.summary["ael"]["mean"] == pytest.approx(2)
    assert result.summary["return_period_losses"] == {"20": 0, "200": 100}
    assert result.zones["loss_rp200"].tolist() == [100, 100]
