import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import norm

import regionrisk as rr
from tests.support import (
    FRAGILITY,
    RATIOS,
    allow_warnings,
    make_buildings,
    make_shaking,
    make_stations,
    make_zones,
    points,
    refuses,
    warns,
)


def scenario(buildings, fragility=FRAGILITY, **options):
    return rr.scenario_loss(buildings, make_shaking(make_stations()), fragility, **{"ratios": RATIOS} | options)


@allow_warnings
@pytest.mark.parametrize("betas", [[0.5, 0.5], [0.3, 0.9]], ids=["parallel", "crossing"])
@pytest.mark.parametrize("count", [1, 7, 2.6])
def test_exact_results_equal_direct_integration_and_the_sampled_ones(betas, count):
    fragility = rr.FragilitySet({"W1": rr.LognormalCurves("PGA", [0.3, 0.5], betas)}, ["slight", "heavy"])
    result = scenario(points(13.5, 42.4, taxonomy="W1", value=100, count=count), fragility, realizations=60_000)
    row = result.buildings.iloc[0]
    shaking = norm(np.log(row["pga_median"]), row["pga_sigma_ln"])
    for state in (1, 2):
        curves = norm(np.log([0.3, 0.5])[state - 1 :], betas[state - 1 :])
        reached = quad(
            lambda x, curves=curves: curves.cdf(x).max() * shaking.pdf(x),
            -8,
            3,
            points=[np.log(0.3) + np.log(0.3 / 0.5) / 2],
        )[0]
        assert row[["p_ds1", "p_ds2"][state - 1 :]].sum() == pytest.approx(reached, abs=1e-9)
    assert result.totals["loss"].mean() == pytest.approx(row["loss_mean"], abs=4 * row["loss_std"] / 60_000**0.5)
    assert result.summary["loss"]["std"] == pytest.approx(row["loss_std"], rel=0.025)
    assert_allclose(result.totals.filter(like="n_ds").mean(), result.summary["damage_counts"], atol=0.006 * count)


def test_buildings_at_one_point_equal_one_row_with_their_count():
    row = scenario(points(13.5, 42.4, taxonomy="C2", value=500, count=5)).buildings.iloc[0]
    apart = scenario(points([13.5] * 5, [42.4] * 5, taxonomy="C2", value=100), realizations=40_000).summary["loss"]
    assert apart["mean"] == pytest.approx(row["loss_mean"])
    assert apart["std"] == pytest.approx(row["loss_std"], rel=0.02)


def test_crossing_curves_warn():
    fragility = rr.FragilitySet({"W1": rr.LognormalCurves("PGA", [0.3, 0.5], [0.3, 0.9])}, ["slight", "heavy"])
    with warns("curves of W1 cross"):
        scenario(points(13.5, 42.4, taxonomy="W1", value=1), fragility)


def test_zones_and_the_unassigned_add_up_to_the_portfolio():
    with warns("no zone holds"):
        result = scenario(make_buildings(), zones=make_zones()[1:], zone_id="name")
    zone, summary = result.zones.iloc[0], result.summary
    assert zone["buildings"] + summary["unassigned"]["buildings"] == 40
    assert zone["loss_mean"] + summary["unassigned"]["loss"]["mean"] == pytest.approx(summary["loss"]["mean"])
    assert zone["loss_mean"] == pytest.approx(result.buildings.query("zone == 'east'")["loss_mean"].sum())


def test_a_zone_that_holds_everything_has_the_portfolios_distribution():
    buildings = make_buildings()
    result = scenario(buildings[buildings.geometry.x > 13.4], zones=make_zones())
    west, east = (result.zones.iloc[row] for row in (0, 1))
    assert {key: east[f"loss_{key}"] for key in result.summary["loss"]} == pytest.approx(result.summary["loss"])
    assert east["n_ds2_q95"] == pytest.approx(result.summary["damage_counts_q95"][2])
    assert west["buildings"] == 0
    assert west[["loss_mean", "loss_q95"]].isna().all()


def test_every_unmatched_class_is_in_one_message():
    buildings = points([13.5] * 4, [42.4] * 4, taxonomy=["W1", "w1 ", "W3", "W3"], value=[1, 20, 300, 4000])
    with refuses(r"(?s)'w1 ': 1 building worth 20. Did you mean 'W1'.*'W3': 2 buildings worth 4,300.*it has: 'W1'"):
        scenario(buildings)


def test_a_frame_that_no_reader_gave_is_told_to_rename_its_column():
    with refuses("no column 'value'.*rename"):
        scenario(make_buildings().rename(columns={"value": "valore"}))


@allow_warnings
def test_skipped_rows_stay_with_empty_results():
    buildings = points(
        [13.2, 13.2, 13.5], [42.4] * 3, taxonomy=["W1", "W1", "W9"], value=[1, 20, 300], vs30=[0, 400, 400]
    )
    result = scenario(buildings, unmatched="skip", zones=make_zones())
    assert result.buildings["status"].tolist() == ["no vs30", "ok", "no fragility"]
    assert result.buildings["loss_mean"].isna().tolist() == [True, False, True]
    assert result.summary["left_out"] == {"buildings": 2, "value": 301}
    assert result.zones["loss_mean"].isna().tolist() == [False, True]
    assert result.totals["loss"].max() <= 10
    with refuses("leaves no building"):
        scenario(buildings[2:], unmatched="skip")


def test_without_ratios_there_is_damage_only():
    result = scenario(make_buildings().drop(columns="value"), ratios=None)
    assert "loss" not in result.summary
    assert not [column for column in result.buildings if column.startswith("loss")]
    assert (result.totals.sum(axis=1) == 40).all()


def test_ratios_by_taxonomy():
    buildings = scenario(make_buildings(), ratios={"W1": [0, 1], "C2": [1, 1]}).buildings
    assert_allclose(
        buildings["loss_ratio"], np.where(buildings["taxonomy"] == "W1", buildings["p_ds2"], 1 - buildings["p_ds0"])
    )


@pytest.mark.parametrize("ratios", [[0, 0.1, 0.5], [10, 50], [0.5, 0.1], {"W1": RATIOS}])
def test_bad_ratios_are_refused(ratios):
    with refuses("loss ratios"):
        scenario(make_buildings(), ratios=ratios)


def test_the_same_seed_gives_the_same_totals_with_any_workers():
    def totals(workers):
        with rr.execution(workers=workers):
            return scenario(make_buildings(500), realizations=200, seed=4).totals

    pd.testing.assert_frame_equal(totals(1), totals(3), check_exact=True)


def assert_sampling_agrees(result):
    row, loss = result.buildings.iloc[0], result.totals["loss"]
    assert loss.mean() == pytest.approx(row["loss_mean"], abs=4 * row["loss_std"] / len(loss) ** 0.5)
    assert loss.std() == pytest.approx(row["loss_std"], rel=0.03)


@pytest.mark.parametrize("count", [1, pytest.param(6, marks=pytest.mark.validation)])
def test_a_taxonomy_map_gives_each_class_its_chance(count):
    building = points(13.5, 42.4, taxonomy="old", value=100, count=count)
    alone = [scenario(building, taxonomy_map={"old": name}).summary["loss"]["mean"] for name in ("W1", "C2")]
    result = scenario(building, taxonomy_map={"old": {"W1": 0.7, "C2": 0.3}}, realizations=40_000)
    assert result.summary["loss"]["mean"] == pytest.approx(np.dot([0.7, 0.3], alone))
    assert_allclose(result.totals.filter(like="n_ds").sum(axis=1), count)
    assert_sampling_agrees(result)
    with refuses(r"sum to 1.*'old' \(0.9\)"):
        scenario(building, taxonomy_map={"old": {"W1": 0.6, "C2": 0.3}})


@pytest.mark.validation
@pytest.mark.parametrize(("distribution", "count", "fragility"), [("lognormal", 1, None), ("beta", 5, FRAGILITY)])
def test_vulnerability_gives_loss_with_or_without_damage(distribution, count, fragility):
    functions = {"W1": rr.Vulnerability("SA(0.3)", [0.05, 0.5, 2], [0.01, 0.3, 0.8], 0.4, distribution)}
    building = points(13.5, 42.4, taxonomy="W1", value=100, count=count)
    result = scenario(building, fragility, ratios=None, vulnerability=functions, realizations=60_000)
    assert_sampling_agrees(result)
    assert ("p_ds0" in result.buildings) == ("damage_counts" in result.summary) == (fragility is not None)


def test_weighted_models_give_the_weighted_loss():
    building, models = points(13.5, 42.4, taxonomy="C2", value=100), {"BindiEtAl2011": 0.25, "BooreEtAl2014": 0.75}
    *alone, mixed = (
        rr.scenario_loss(building, make_shaking(make_stations(), model), FRAGILITY, ratios=RATIOS, realizations=count)
        for model, count in [("BindiEtAl2011", 100), ("BooreEtAl2014", 100), (models, 30_000)]
    )
    assert mixed.summary["loss"]["mean"] == pytest.approx(
        np.dot([0.25, 0.75], [one.summary["loss"]["mean"] for one in alone])
    )
    assert_sampling_agrees(mixed)
    with refuses("sum to 0.9"):
        make_shaking(model={"BindiEtAl2011": 0.6, "BooreEtAl2014": 0.3})
