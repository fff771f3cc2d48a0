"""Curves from multiple-stripe or incremental analyses: Iervolino (2022), Soil Dyn Earthq Eng 152:107068."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri

from regionrisk.arrays import Array
from regionrisk.errors import InputError, choose, refuse_rows, require_columns, warn
from regionrisk.fragility.fitting.analyses import (
    Building,
    Resampling,
    Thresholds,
    buildings_of,
    collapses,
    fit_buildings,
    positive,
    resolve_thresholds,
    warn_of_few_records,
)
from regionrisk.fragility.fitting.empirical import slope_problem
from regionrisk.fragility.fitting.optimise import (
    as_lognormal,
    binomial_regression,
    gram,
    linear_regression,
    ln_density,
    maximise,
    with_intercept,
)
from regionrisk.fragility.fitting.resampling import resample
from regionrisk.fragility.fitting.result import ClassFit, Fit
from regionrisk.fragility.fitting.survey import ClassMeasures
from regionrisk.shaking.sites import numbers_of

PLOTTED = (0.001, 0.999)  # beyond these, the far tails of an assumed distribution would steer the line
FEW_STRIPES = 5

# Each takes the design, and the (problem, stripe) lumped probabilities and runs. It gives (intercept, slope).
Estimator = Callable[[Array, Array, Array], Array]


def _likelihood(design: Array, lumped: Array, runs: Array) -> Array:
    """Eq. 3."""
    lumped = np.nan_to_num(lumped)
    return binomial_regression(design, lumped * runs, (1 - lumped) * runs).parameters


def _probability_plot(design: Array, lumped: Array, runs: Array) -> Array:
    """Eq. 8."""
    return linear_regression(design, ndtri(lumped), 1.0 * ((lumped >= PLOTTED[0]) & (lumped <= PLOTTED[1])))[0]


def _least_squares(design: Array, lumped: Array, runs: Array) -> Array:
    """Eq. 9, by Gauss-Newton steps from the likelihood's answer."""
    known, target = ~np.isnan(lumped), np.nan_to_num(lumped)

    def objective(parameters: Array) -> tuple[Array, Array, Array]:
        z = parameters @ design.T
        residual, slope = known * (target - ndtr(z)), known * np.exp(ln_density(z))
        return -50 * np.sum(residual**2, axis=1), 100 * residual * slope @ design, 100 * gram(design, slope**2)

    return maximise(objective, _likelihood(design, lumped, 1.0 * known)).parameters


ESTIMATORS: dict[str, Estimator] = {
    "likelihood": _likelihood,
    "probability-plot": _probability_plot,
    "least-squares": _least_squares,
}


def fit_stripes(
    analyses: pd.DataFrame,
    im: ClassMeasures,
    *,
    method: str = "likelihood",
    thresholds: Thresholds | None = None,
    collapse: float | None = None,
    collapse_model: str = "frequency",
    capacity_beta: float = 0.0,
    capacity_samples: int = 100,
    beta_model: float = 0.0,
    resampling: str | None = None,
    resamples: int = 500,
    spectra: pd.DataFrame | None = None,
    group_size: int | None = None,
    seed: int = 0,
) -> Fit:
    """Fit stripes given as counts (`level`, `runs`, `failures`) or as runs (`level`, `demand`, `record`).

    `method` is `likelihood`, `probability-plot` or `least-squares`. A demand at or above `collapse` is a collapse,
    whose probability is its `frequency` or a `logistic` regression. Each threshold may be uncertain, as
    `capacity_samples` equally likely lognormal values with `capacity_beta`. `resampling` is by default
    `parametric` for counts and `nonparametric` for runs, and may be `regroup` or `none`.
    """
    estimator = choose(method, ESTIMATORS, "method for stripes")
    logistic = choose(collapse_model, {"frequency": False, "logistic": True}, "collapse_model")
    counted = "demand" not in analyses
    plan = Resampling(
        resampling or ("parametric" if counted else "nonparametric"), resamples, seed, spectra, group_size
    )
    if not (capacity_beta >= 0 and 0 < capacity_samples <= 10_000):
        raise InputError("give a capacity_beta of zero or more, and from 1 to 10,000 capacity_samples.")
    if logistic and estimator is _likelihood:
        raise InputError('the likelihood counts collapses as failures, and needs no collapse_model = "logistic".')
    if counted and (thresholds or collapse or logistic or capacity_beta or plan.plan == "regroup"):
        raise InputError("thresholds, collapse, uncertain capacity and regrouping need each run's demand, not counts.")
    limits = {} if counted else resolve_thresholds(thresholds, analyses)
    states = list(limits) or list(_counted_states(analyses).unique())
    spread = (
        capacity_beta * ndtri((np.arange(capacity_samples) + 0.5) / capacity_samples) if capacity_beta else np.zeros(1)
    )

    def fit_one(building: Building) -> ClassFit:
        if counted:
            return _fit(building, _Counts(building, states), states, estimator, plan)
        ln_capacities = np.log(building.capacities(limits))[:, None] + spread
        runs = _Runs(building, ln_capacities, collapse, logistic, smooth=estimator is not _likelihood)
        return _fit(building, runs, states, estimator, plan)

    return fit_buildings(method, list(buildings_of(analyses, im, None, None)), states, fit_one, beta_model)


class _Lumped(NamedTuple):
    """Failure probabilities, NaN where unknown, and numbers of runs: both (problem, state, stripe)."""

    probability: Array
    runs: Array


def _counted_states(rows: pd.DataFrame) -> pd.Series:
    return rows["damage_state"].astype("str") if "damage_state" in rows else pd.Series("failure", rows.index)


class _Counts:
    def __init__(self, building: Building, states: list[str]) -> None:
        rows = building.rows
        require_columns(rows, "runs", "failures")
        runs, failures = positive(rows, "runs"), numbers_of(rows, "failures")
        wrong = ~((failures >= 0) & (failures <= runs)) | (runs % 1 != 0) | (failures % 1 != 0)
        refuse_rows(rows, wrong, "give whole numbers of runs, and of failures from 0 to the runs.")
        self.levels, stripe = np.unique(building.level, return_inverse=True)
        state = pd.Index(states).get_indexer(_counted_states(rows))
        cell, shape = state * len(self.levels) + stripe, (2, 1, len(states), len(self.levels))
        sums = np.reshape([np.bincount(cell, part, shape[2] * shape[3]) for part in (failures, runs)], shape)
        self.whole = self.counted = _Lumped(sums[0] / np.where(sums[1], sums[1], np.nan), sums[1])


class _Runs:
    """Eqs. 1, 2 and 4-6. If `smooth`, the demand of the runs that stand is lognormal, and otherwise counted."""

    def __init__(
        self, building: Building, ln_capacities: Array, collapse: float | None, logistic: bool, smooth: bool
    ) -> None:
        self.levels, stripe = np.unique(building.level, return_inverse=True)
        if len(self.levels) > max(len(stripe) / 2, 1):
            raise InputError(f"{building.name}: the levels do not form stripes. Use the cloud method, or round them.")
        self._member = 1.0 * (stripe[:, None] == np.arange(len(self.levels)))
        self._fallen = collapses(building.rows, collapse)
        self._ln_demand = np.log(np.where(self._fallen, 1, numbers_of(building.rows, "demand")))
        self._ln_capacities, self._logistic, self._smooth = ln_capacities, logistic and self._fallen.any(), smooth
        reached = np.mean(self._ln_demand[:, None, None] >= ln_capacities - 1e-12, axis=2)
        self._failed = np.where(self._fallen[:, None], 1, reached).T
        self.whole, self.counted = self.lump(np.ones((1, len(stripe)))), self._count(np.ones((1, len(stripe))))
        if self._logistic and np.isnan(self.whole.probability).all():
            raise InputError(f'{building.name}: the collapses cannot identify a logistic curve. Use "frequency".')
        _warn_of_stopped_records(building, self._failed[-1] == 1)

    def _count(self, times: Array) -> _Lumped:
        runs = np.repeat((times @ self._member)[:, None], len(self._failed), axis=1)
        return _Lumped(
            np.minimum((times[:, None] * self._failed) @ self._member / np.where(runs, runs, np.nan), 1), runs
        )

    def lump(self, times: Array) -> _Lumped:
        """The lumped fragility, with each run taken `times` (problem, run) over."""
        counted = self._count(times)
        if not self._smooth:
            return counted
        runs = counted.runs[:, 0]
        standing, total, square = (times * ~self._fallen * self._ln_demand**power @ self._member for power in (0, 1, 2))
        with np.errstate(divide="ignore", invalid="ignore"):
            mean, fallen = total / standing, 1 - standing / runs
            sigma = np.sqrt((square - total * mean) / (standing - 1))
            # A stripe with under two distinct demands has no sigma, and its failures are counted.
            share = np.nan_to_num((counted.probability - fallen[:, None]) / (1 - fallen[:, None]), nan=1)
            smooth = sum(ndtr((mean[:, None] - c[:, None]) / sigma[:, None]) for c in self._ln_capacities.T)
        reached = np.where(((standing > 1) & (sigma > 1e-6))[:, None], smooth / self._ln_capacities.shape[1], share)
        if self._logistic:
            design = with_intercept(self.levels)
            fallen = expit(binomial_regression(design, runs - standing, standing, "logit").parameters @ design.T)
        return _Lumped(np.clip(fallen[:, None] + (1 - fallen[:, None]) * reached, 0, 1), counted.runs)


def _warn_of_stopped_records(building: Building, failed: Array) -> None:
    if "record" not in building.rows:
        return
    runs = pd.DataFrame({"record": building.rows["record"].to_numpy(), "level": building.level, "failed": failed})
    last = runs.sort_values("level").groupby("record").last()
    everywhere = (runs["level"] == runs["level"].min()).sum() == len(last)
    if everywhere and (stopped := (last["failed"] & (last["level"] < runs["level"].max())).sum()):
        warn(
            f"{building.name}: {stopped} records stop after failing, so the higher stripes hold only the survivors "
            "and the curve is too strong. Add their rows there, marked as collapsed."
        )


def _fit(
    building: Building, data: _Counts | _Runs, states: list[str], estimator: Estimator, plan: Resampling
) -> ClassFit:
    ln_levels, whole = np.log(data.levels), data.whole
    design = with_intercept(ln_levels)

    def solve(lumped: _Lumped) -> Array:
        found = estimator(design, *(part.reshape(-1, len(design)) for part in lumped))
        return as_lognormal(*found.T).reshape(-1, len(states), 2)

    # Whatever the method, stripes that could not pin down a likelihood cannot pin down a curve.
    probability, runs = np.nan_to_num(whole.probability[0]), whole.runs[0]
    check = binomial_regression(design, probability * runs, (1 - probability) * runs)
    errors = np.sqrt(np.abs(np.linalg.pinv(check.information)[:, 1, 1]))
    extrapolated = isinstance(data, _Runs) and estimator is not _likelihood  # demands tell more than counts
    problems = [
        slope_problem(s, 0 if extrapolated else e, building.name)
        for s, e in zip(check.parameters[:, 1], errors, strict=True)
    ]
    estimate = np.where(np.array([bool(problem) for problem in problems])[:, None], np.nan, solve(whole)[0])
    problems = [
        problem or "fewer than two stripes have a probability between 0 and 1. Add stripes." for problem in problems
    ]

    predicted = ndtr((ln_levels - estimate[:, :1]) / estimate[:, 1:])
    observed = pd.DataFrame(
        {
            "damage_state": np.repeat(states, len(design)),
            "level": np.tile(data.levels, len(states)),
            "count": runs.ravel(),
        }
        | {"observed": data.counted.probability.ravel(), "predicted": predicted.ravel()}
    )
    largest = np.nan_to_num(data.counted.probability[0]).max(axis=1)
    fit = ClassFit(building.name, building.im, estimate, problems, details={"lumped_max": largest}, observed=observed)
    for state in np.flatnonzero((largest < 0.5) & np.isfinite(estimate[:, 0])):
        warn(
            f"{building.name} {states[state]}: at most {largest[state]:.0%} of a stripe fails, so the median is extrapolated."
        )
    if plan.plan == "none":
        return fit

    if len(design) <= FEW_STRIPES and np.isfinite(estimate).any():
        warn(
            f"{building.name}: with only {len(design)} stripes, a bootstrap is an unreliable guide to the uncertainty."
        )
    warn_of_few_records(building, int(np.median(runs[runs > 0])))
    if isinstance(data, _Runs) and plan.plan != "parametric":
        drawn = plan.of_records(building, lambda times: solve(data.lump(times)), striped=True)
    else:
        chance = np.nan_to_num(predicted if plan.plan == "parametric" else probability)

        def draw(rng: np.random.Generator, count: int) -> Array:
            return rng.binomial(runs.astype(int), chance, (count, *runs.shape)) / np.where(runs, runs, np.nan)

        def refit(lumped: Array) -> Array:
            return solve(_Lumped(lumped, np.broadcast_to(runs, lumped.shape)))

        drawn = {plan.plan: resample(draw, refit, plan.count, plan.seed, runs.size)}
    relative = pd.DataFrame(drawn[plan.plan][..., 1] / estimate[:, 1] - 1)
    return replace(
        fit, resamples=drawn, details={**fit.details, "beta_rmse": np.sqrt((relative**2).mean().to_numpy())}
    )  # Eq. 10
