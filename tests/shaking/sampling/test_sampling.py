import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import regionrisk as rr
from regionrisk.core.sphere import distances_km, unit_vectors
from regionrisk.shaking.sampling.ordering import NEIGHBOURS, coarse_to_fine, nearest_predecessors
from tests.shaking.conditioning.test_conditioning import THREE, gappy_stations
from tests.shaking.dense import VaryingSigma, dense
from tests.support import allow_warnings, make_shaking, make_stations, points, refuses, scattered


def clustered(count, seed=5):
    """Towns from 100 m to 2 km across, and some lone sites."""
    rng = np.random.default_rng(seed)
    town = rng.integers(0, 25, count)
    size = np.where(rng.random(count) < 0.05, 0.1, np.geomspace(0.001, 0.02, 25)[town])
    lon, lat = rng.uniform(-0.25, 0.25, (2, 25))[:, town] + size * rng.normal(size=(2, count))
    return points(13.4 + lon, 42.3 + lat, vs30=rng.uniform(200, 900, count))


def as_correlation(covariance):
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))


def compare_with_dense(sites, stations, ims, draws, model="BindiEtAl2011", **options):
    """The errors of the sampled means, sigmas and correlations at up to 400 sites, and of the spatial mean's sigma."""
    joint = options.get("conditioning", "joint") == "joint"
    mean, exact = dense(sites, stations, ims, model, options.get("correlation", "LothBaker2013"), joint)
    shown = np.arange(min(len(sites), 400))
    kept, averages = [], []
    for _, block in make_shaking(stations, model, **options).at(sites, ims).stream(draws, seed=1):
        ln_im = np.log(block).transpose(0, 2, 1)
        kept.append(ln_im[..., shown].reshape(len(block), -1))
        averages.append(ln_im.mean(axis=2))
    kept, picked = np.vstack(kept), (np.arange(len(ims))[:, None] * len(sites) + shown).ravel()
    sampled, expected = np.cov(kept.T), exact[np.ix_(picked, picked)]
    of_average = np.sqrt(np.diag(exact.reshape(len(ims), len(sites), len(ims), -1).mean(axis=(1, 3))))
    return {
        "mean": np.abs(kept.mean(axis=0, dtype=float) - mean.ravel()[picked]).max(),
        "sigma": np.abs(np.sqrt(np.diag(sampled) / np.diag(expected)) - 1).max(),
        "correlation": np.sqrt(np.mean((as_correlation(sampled) - as_correlation(expected)) ** 2)),
        "spatial mean": np.abs(np.vstack(averages).std(axis=0, dtype=float) / of_average - 1).max(),
    }


def assert_agrees(errors):
    """Of these limits, the noise of 60,000 draws alone takes 0.004 in a correlation and 0.3% in a sigma."""
    print(errors)
    assert errors["correlation"] < 0.01
    assert errors["spatial mean"] < 0.01
    assert errors["sigma"] < 0.02
    assert errors["mean"] < 0.015


@allow_warnings
@pytest.mark.validation
def test_covariance_on_thousands_of_clustered_sites_matches_the_dense_one():
    stations = gappy_stations(30)
    sites = pd.concat([stations[["vs30", "geometry"]][:3], clustered(3000)], ignore_index=True)
    assert_agrees(compare_with_dense(sites, stations, ["PGA", "Sa_avg(0.25)", "Sa_avg(0.5)"], 60_000))


@allow_warnings
@pytest.mark.parametrize(
    ("count", "ims", "options"),
    [
        (40, ["PGA", "Sa_avg(0.5)"], {}),
        pytest.param(400, ["PGA", "Sa_avg(0.5)"], {"model": VaryingSigma()}, marks=pytest.mark.validation),
        pytest.param(400, ["SA(0.3)", THREE], {"conditioning": "per-period"}, marks=pytest.mark.validation),
        (400, ["SA(0.3)"], {"correlation": "JayaramBaker2009", "conditioning": "per-period"}),
    ],
    ids=["exact factor", "varying sigma", "per period", "single period"],
)
def test_covariance_matches_the_dense_one_on_every_path(count, ims, options):
    assert_agrees(compare_with_dense(clustered(count), gappy_stations(), ims, 60_000, **options))


def test_single_period_models_keep_each_range_and_couple_the_periods():
    sites = points([13.4, 13.4], [42.3, 42.3 + 5 / 111.195])
    fields = make_shaking(correlation="JayaramBaker2009").sample(sites, ["PGA", "SA(1.0)"], 40_000)
    found = np.corrcoef(np.log(fields.values).reshape(40_000, 4).T)
    for m, (tau, phi, reach) in enumerate([(0.172, 0.290, 8.5), (0.222, 0.283, 25.7)]):
        assert found[m, m + 2] == pytest.approx((tau**2 + phi**2 * np.exp(-15 / reach)) / (tau**2 + phi**2), abs=0.015)
    assert found[0, 1] == pytest.approx(0.52, abs=0.03)


@pytest.mark.parametrize("others", [0, 500])
def test_one_point_shares_a_draw_and_near_points_and_periods_run(others):
    sites = pd.concat([points([13.4] * 3, [42.3, 42.3, 42.3 + 9e-8]), scattered(others)])
    fields = np.log(make_shaking(make_stations()).sample(sites, ["SA(1.0)", "SA(1.0001)"], 500).values)
    assert_array_equal(fields[:, 0], fields[:, 1])
    assert np.corrcoef(fields[:, 0, 0], fields[:, 2, 0])[0, 1] > 0.5
    assert np.corrcoef(fields[:, 0, 0], fields[:, 0, 1])[0, 1] > 0.999


def test_sites_that_are_all_stations_draw_the_recordings():
    stations = make_stations()
    fields = make_shaking(stations).sample(stations, "PGA", 50)
    assert_allclose(fields.sel(im="PGA"), np.tile(stations["PGA"], (50, 1)), rtol=0.05)


def test_fields_depend_on_the_seed_and_not_on_the_workers_or_the_number_drawn():
    def draw(workers, count, seed):
        with rr.execution(workers=workers):
            return make_shaking(make_stations()).sample(clustered(600), ["PGA", "Sa_avg(0.5)"], count, seed=seed)

    fields = draw(1, 100, 7)
    assert fields.dims == ("realization", "site", "im")
    assert fields.attrs["units"] == "g"
    assert_array_equal(fields, draw(3, 100, 7))
    assert_array_equal(fields[:40], draw(2, 40, 7))
    assert not (fields == draw(1, 100, 8)).all(["site", "im"]).any()
    with refuses("1 or more realizations"):
        draw(1, 0, 7)


def test_neighbours_are_the_nearest_earlier_points():
    sites = clustered(1500)
    vectors = unit_vectors(sites.geometry.x, sites.geometry.y)
    vectors = vectors[coarse_to_fine(vectors)]
    km = distances_km(vectors, vectors)
    for point, found in enumerate(nearest_predecessors(vectors, 4), 4):
        assert found[found >= 0].tolist() == np.argsort(km[point, :point])[:NEIGHBOURS].tolist()
