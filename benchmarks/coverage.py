"""How often the 90% intervals hold the true median and beta, on simulated data."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

import regionrisk as rr
from benchmarks.measure import Row
from tests.fragility import simulated

TRIALS = 200


def _cases() -> Iterator[tuple]:
    surveyed, severe = (simulated.MEDIANS, simulated.BETA), {"thresholds": {"severe": 0.02}}
    alike = partial(simulated.survey, zone_sigma=0.3)
    yield "ordinal, standard errors", simulated.survey, rr.fit_empirical, {}, surveyed
    yield "bernoulli, standard errors", simulated.survey, rr.fit_empirical, {"method": "bernoulli"}, surveyed
    yield "ordinal, alike within zones, standard errors", alike, rr.fit_empirical, {}, surveyed
    yield (
        "ordinal, alike within zones, by zone",
        alike,
        rr.fit_empirical,
        {"resampling": "zone", "resamples": 100},
        surveyed,
    )
    yield "likelihood, counts, parametric", simulated.counts, rr.fit_stripes, {}, simulated.STRIPE
    for method in ("likelihood", "probability-plot", "least-squares"):
        runs = partial(simulated.stripes, same_records=True)
        yield (
            f"{method}, 40 records, nonparametric",
            runs,
            rr.fit_stripes,
            {"method": method, **severe},
            simulated.STRIPE,
        )
    for way in ("demand-on-intensity", "intensity-on-demand"):
        runs = partial(simulated.cloud, inverse=way.startswith("intensity"))
        yield f"cloud, {way}", runs, rr.fit_cloud, {"regression": way, **severe}, simulated.STRIPE
    low, median, high = (brentq(lambda x, z=z: simulated.with_collapse(x) - ndtr(z), 0.01, 10) for z in (-1, 0, 1))
    options = {"method": "modified-cloud", "resamples": 200, **severe}
    yield "modified-cloud", simulated.cloud_with_collapse, rr.fit_cloud, options, (median, np.log(high / low) / 2)


def rows() -> Iterator[Row]:
    for case, simulate, fit, options, (median, beta) in _cases():
        held = []
        for seed in range(TRIALS):
            table = fit(simulate(np.random.default_rng([1, seed])), "PGA", seed=seed, **options).table
            held.append(
                [
                    table[f"{k}_q05"].le(v).mul(table[f"{k}_q95"].ge(v)).mean()
                    for k, v in (("median", median), ("beta", beta))
                ]
            )
        yield Row(f"Coverage: {case}", "median {:.0%}, beta {:.0%}".format(*np.mean(held, axis=0)))
