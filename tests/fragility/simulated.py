"""Synthetic surveys and analyses from known curves."""

import numpy as np
import pandas as pd
from scipy.stats import norm

from tests.support import make_shaking, points

MEDIANS, BETA = np.array([0.2, 0.35, 0.6]), 0.6
STRIPE = (0.8, 0.4)  # the median and beta at a drift of 0.02
LEVELS = np.array([0.3, 0.45, 0.6, 0.8, 1.0, 1.3, 1.7, 2.2])


def survey(rng, count=3000, zone_sigma=0.0):
    """With `zone_sigma`, part of beta is shared by the buildings of each of 60 zones."""
    zone = rng.integers(0, 60, count)
    ln_im = rng.normal(-1.3, 0.6, 60)[zone] + rng.normal(0, 0.3, count)
    scatter = zone_sigma * rng.normal(size=60)[zone] + np.sqrt(BETA**2 - zone_sigma**2) * rng.normal(size=count)
    damage = np.searchsorted(np.log(MEDIANS), ln_im + scatter)
    return pd.DataFrame({"pga_median": np.exp(ln_im), "damage": damage, "zone": zone})


def counts(rng, runs=40):
    failures = rng.binomial(runs, norm.cdf(np.log(LEVELS / STRIPE[0]) / STRIPE[1]))
    return pd.DataFrame({"level": LEVELS, "runs": runs, "failures": failures})


def stripes(rng, runs=40, same_records=False):
    """Drift is proportional to the level, with a scatter that each record keeps if `same_records`."""
    record = np.tile(np.arange(runs), len(LEVELS)) if same_records else np.arange(runs * len(LEVELS))
    level = np.repeat(LEVELS, runs)
    demand = 0.02 * level / STRIPE[0] * np.exp(STRIPE[1] * rng.normal(size=record.max() + 1)[record])
    return pd.DataFrame({"level": level, "demand": demand, "record": record})


def cloud(rng, runs=100, inverse=False):
    """A cloud that follows one of the two regressions exactly."""
    x, scatter = rng.normal(0, 0.8, runs), STRIPE[1] * rng.normal(size=runs)
    ln_level, ln_demand = (x + scatter, x) if inverse else (x, 1.2 * (x + scatter))
    return pd.DataFrame({"level": STRIPE[0] * np.exp(ln_level), "demand": 0.02 * np.exp(ln_demand)})


def collapsing(level):
    return 1 / (1 + (1.3 / level) ** 3)


def cloud_with_collapse(rng, runs=200):
    table = cloud(rng, runs)
    return table.assign(collapsed=rng.random(runs) < collapsing(table["level"]))


def with_collapse(level):
    return collapsing(level) + (1 - collapsing(level)) * norm.cdf(np.log(level / STRIPE[0]) / STRIPE[1])


def spectra(rng, count=60):
    periods = np.geomspace(0.02, 5, 30).round(4)
    correlation = np.exp(-np.abs(np.subtract.outer(np.log(periods), np.log(periods))) / 2)
    ln_sa = rng.multivariate_normal(-1 - np.log1p(periods), 0.36 * correlation, count, method="cholesky")
    return pd.DataFrame(np.exp(ln_sa), columns=[f"SA({period})" for period in periods]).assign(record=range(count))


FIELD_CURVES = {"weak": ([0.15, 0.3, 0.5], 0.4), "strong": ([0.3, 0.55, 0.9], 0.5)}


def survey_in_a_field(seed, count=1200, ims=("PGA", "PGA"), **options):
    """Villages, whose damage follows `FIELD_CURVES` in one draw of the shaking, and that shaking's distribution.

    The stations are drawn with the buildings. The column `true` is each one's ln IM.
    """
    rng = np.random.default_rng([2, seed])
    lon, lat = rng.uniform(-0.3, 0.3, (2, 40))[:, rng.integers(0, 40, count + 6)] + rng.normal(0, 0.004, (2, count + 6))
    sites = points(13.4 + lon, 42.3 + lat, vs30=rng.uniform(300, 900, count + 6))
    measures = list(dict.fromkeys(["PGA", *ims]))
    field = make_shaking(**options).sample(sites, measures, 1, seed=seed)[0].to_numpy().astype(float)
    own = np.arange(count) % 2
    true = np.log(field[np.arange(count), np.array([measures.index(im) for im in ims])[own]])
    medians, betas = (np.array(values)[own] for values in zip(*FIELD_CURVES.values(), strict=True))
    damage = ((true + betas * rng.normal(size=count))[:, None] > np.log(medians)).sum(axis=1)
    survey = sites[:count].assign(taxonomy=np.array(list(FIELD_CURVES))[own], damage=damage, true=true)
    return survey, make_shaking(sites[count:].assign(PGA=field[count:, 0]), **options)


def against_field_curves(table):
    """A fit's table, with the `true_median` and the `true_beta`."""
    true = [(FIELD_CURVES[row.taxonomy], int(row.damage_state[-1]) - 1) for row in table.itertuples()]
    return table.assign(true_median=[c[0][k] for c, k in true], true_beta=[c[1] for c, _ in true])
