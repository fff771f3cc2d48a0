"""Fields and losses in tiles, against the dense covariance and against one whole draw. The tiles are made small."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import regionrisk as rr
from regionrisk.shaking.sampling import tiles, within
from regionrisk.shaking.sampling.blocks import plan_blocks
from tests.shaking.conditioning.test_conditioning import gappy_stations
from tests.shaking.dense import VaryingSigma
from tests.support import FRAGILITY, RATIOS, RUPTURE, allow_warnings, make_buildings, make_shaking, make_zones, points


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "MOST_SITES", 100)
    monkeypatch.setattr(within, "MERGED_FROM", 50)


def tiled_fields(local, realizations):
    """The (site, measure, realisation) ln IM, and each site's tile."""
    sites_of_tile = tiles.cut_into_tiles(local.sites.vectors)
    blocks = plan_blocks(realizations, tiles.WIDTH, 0)
    fields = np.empty((len(local.sites), len(local.measures), realizations), np.float32)
    tile = np.empty(len(local.sites), int)
    for number, (sites, sampler) in enumerate(zip(sites_of_tile, local.tiled(sites_of_tile)(blocks), strict=True)):
        drawn = [sampler.draw(block.keyed(9, number).generator(), block.realizations.start) for block in blocks]
        fields[sites] = np.concatenate(drawn, axis=2)
        tile[sites] = number
    return fields, tile


@allow_warnings
def test_correlation_holds_across_borders(monkeypatch):
    stations = gappy_stations()
    lon, lat = np.random.default_rng(0).normal([[13.4], [42.3]], 0.015, (2, 280))
    sites = points(np.append(lon, stations.geometry.x[:2]), np.append(lat, stations.geometry.y[:2]))
    shaking = rr.condition(rr.Earthquake(RUPTURE, stations), VaryingSigma())
    exact = np.log(shaking.sample(sites, "Sa_avg(0.5)", 12_800).to_numpy()[..., 0].T)  # by a Cholesky factor

    monkeypatch.setattr(tiles, "MOST_SITES", 80)
    monkeypatch.setattr(within, "MERGED_FROM", 50)
    local = shaking.at(sites, "Sa_avg(0.5)")
    fields, tile = tiled_fields(local, 12_800)
    error = np.corrcoef(fields[:, 0]) - np.corrcoef(exact)
    across = tile[:, None] != tile
    assert abs(error[across].mean()) < 0.008
    assert error[across].std() < 0.015
    assert_allclose(fields[:, 0].std(axis=1), local.estimate.sigma[:, 0], atol=0.015)


def weighted():
    return rr.condition(rr.Earthquake(RUPTURE), {"BindiEtAl2011": 0.5, "BooreEtAl2014": 0.5}, max_distance_km=12)


@allow_warnings
@pytest.mark.parametrize(
    "shaking",
    [
        weighted,
        lambda: rr.envelope([make_shaking(), rr.condition(rr.Earthquake(RUPTURE), "BindiEtAl2011", truncation=1)]),
    ],
    ids=["weighted models within reach", "an envelope with truncation"],
)
def test_losses_are_those_of_a_whole_draw(request, shaking):
    options = {"ratios": RATIOS, "ratio_covs": [0.4, 0.4], "zones": make_zones(), "realizations": 2200}
    whole = rr.scenario_loss(make_buildings(700), shaking(), FRAGILITY, **options)
    request.getfixturevalue("small_tiles")
    tiled = rr.scenario_loss(make_buildings(700), shaking(), FRAGILITY, **options)
    assert not np.array_equal(tiled.totals, whole.totals)
    assert_allclose(tiled.zones["loss_std"], whole.zones["loss_std"], rtol=0.1)
    assert tiled.summary["loss"]["std"] == pytest.approx(whole.summary["loss"]["std"], rel=0.1)
    assert tiled.totals["loss"].mean() == pytest.approx(whole.summary["loss"]["mean"], rel=0.06)
    assert_allclose(tiled.totals.filter(like="n_ds").sum(axis=1), whole.summary["buildings"])


@allow_warnings
@pytest.mark.usefixtures("small_tiles")
def test_no_number_depends_on_the_workers_or_on_memory(monkeypatch):
    from distributed import Client

    def totals(**settings):
        with rr.execution(**settings):
            return rr.scenario_loss(
                make_buildings(500), make_shaking(), FRAGILITY, ratios=RATIOS, realizations=70
            ).totals

    alone = totals(workers=1)
    monkeypatch.setattr(tiles, "_HELD_BYTES", 1e4)
    assert_array_equal(totals(workers=3), alone)
    with Client(processes=False, n_workers=2, dashboard_address=None, set_as_default=False) as client:
        assert_array_equal(totals(scheduler=client), alone)


@allow_warnings
@pytest.mark.usefixtures("small_tiles")
def test_only_a_site_that_shares_its_nugget_with_nothing_leaves_it_out():
    stations = gappy_stations()
    lon, lat = np.random.default_rng(0).normal([[13.4], [42.3]], 0.015, (2, 90))
    lon = np.concatenate([lon, lon[:1], stations.geometry.x[:1]])
    lat = np.concatenate([lat, lat[:1], stations.geometry.y[:1]])
    shaking = rr.condition(rr.Earthquake(RUPTURE, stations), VaryingSigma())
    local = shaking.at(points(lon, lat), ["PGA", "Sa_avg(0.5)"])
    blocks = plan_blocks(9600, tiles.WIDTH, 0)
    (whole,) = local.tiled([np.arange(92)])(blocks)
    sampler = whole.leaving_nugget(np.arange(92))
    drawn = np.concatenate([sampler.draw(b.keyed(9).generator(), b.realizations.start) for b in blocks], axis=2)

    assert np.flatnonzero(~sampler.nugget_left.all(axis=1)).tolist() == [0, 90, 91]
    assert sampler.nugget_left[1:90].min() > 0.1
    assert_allclose(np.hypot(drawn.std(axis=2), sampler.nugget_left), local.estimate.sigma, atol=0.015)


@allow_warnings
@pytest.mark.parametrize(
    ("betas", "most_sites"), [(0.05, 100), (0.05, 1000), ([0.05, 0.06], 100)], ids=["tiles", "whole", "two betas"]
)
def test_lone_buildings_keep_their_nugget_and_twins_share_theirs(monkeypatch, betas, most_sites):
    """With curves that are nearly steps, the nugget is most of what tells neighbours apart."""
    monkeypatch.setattr(tiles, "MOST_SITES", most_sites)
    monkeypatch.setattr(within, "MERGED_FROM", 50)
    lon, lat = np.random.default_rng(0).normal([[13.4], [42.3]], 0.0002, (2, 220))
    twins = points(np.append(lon, lon[:2]), np.append(lat, lat[:2]), taxonomy="A")
    twins["vs30"] += np.arange(222) / 1000  # so that twins are two sites at one point
    twins["pair"] = "others"
    twins.loc[[0, 220, 2, 3], "pair"] = ["twins", "twins", "lone", "lone"]
    shaking = rr.condition(rr.Earthquake(RUPTURE), "BindiEtAl2011")
    median = rr.attach_shaking(twins, shaking, "PGA")["pga_median"].mean()
    fragility = rr.FragilitySet({"A": rr.LognormalCurves("PGA", [median, 3 * median], betas)}, ["DS1", "DS2"])
    options = {"ratios": [1, 1], "zone_id": "pair", "realizations": 6400}
    tiled = rr.scenario_loss(twins.assign(value=1.0), shaking, fragility, **options)

    # Two normals with the correlation r are both above their medians with the chance 1/4 + asin(r) / 2 pi.
    fields = np.log(shaking.sample(twins.iloc[[2, 3]], "PGA", 50_000).to_numpy()[..., 0])
    (variance, between), _ = np.cov(fields.T)
    r = np.array([between, variance]) / (variance + 0.05**2)
    expected = np.sqrt(0.5 + np.arcsin(r) / np.pi)
    assert_allclose(tiled.zones.set_index("pair").loc[["lone", "twins"], "loss_std"], expected, rtol=0.01)
