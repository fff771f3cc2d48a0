"""A fragility in another intensity measure, at one site: Suzuki and Iervolino (2020), EESD 49:607, Eqs. 2-6."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from regionrisk.core.arrays import Array
from regionrisk.core.errors import InputError, listing, warn
from regionrisk.core.marginal import Marginal
from regionrisk.core.measures import Measure
from regionrisk.fragility.conversion.response import LEAST_DISTANCE_KM, Regression, Response
from regionrisk.fragility.curves import Curves, TabulatedCurves
from regionrisk.fragility.frames.reading import SUMMARY
from regionrisk.fragility.frames.transitions import NOT_ESTIMABLE
from regionrisk.fragility.sets import FragilitySet, warn_if_state_dependent
from regionrisk.hazard.disaggregation import Scenarios

LEVELS = np.geomspace(0.001, 100, 231)  # a curve in a less telling measure can be far flatter
_OUTSIDE = 0.2  # the share of a curve's rise that may rest on extrapolation without a warning
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(40)


@dataclass(frozen=True, eq=False)
class Conversion:
    """The tabulated `fragility`, and a `table` of its lognormal summaries, each with its `largest_error`."""

    fragility: FragilitySet
    table: pd.DataFrame


class _Given:
    """ln IM1 in each scenario, given each level of IM2 (Eq. 6). `share` and `mean` have the shape (level, scenario)."""

    def __init__(self, scenarios: Scenarios, im: Measure, target: Measure) -> None:
        mean, sigma = scenarios.moments(im)
        target_mean, target_sigma = scenarios.moments(target)
        rho = scenarios.correlation(im, target)
        self.share = scenarios.shares(target, LEVELS)
        self.mean = mean + rho * sigma * (np.log(LEVELS)[:, None] - target_mean) / target_sigma
        self.sigma = np.maximum(sigma * np.sqrt(1 - rho**2), 1e-9)
        self.magnitude = scenarios.magnitude
        self.distance = np.maximum(scenarios.distance, LEAST_DISTANCE_KM)

    def of_curves(self, curves: Curves) -> Array:
        """Eq. 4: the (level, state) exceedance."""
        exceedance = []
        for share, mean in zip(self.share, self.mean, strict=True):
            matters = share > 1e-9
            shaking = Marginal(share[matters, None], mean[matters, None], self.sigma[matters, None])
            exceedance.append(curves.expected(shaking)[0])
        return np.array(exceedance)

    def _line(self, coefficients: Sequence[float]) -> tuple[Array, Array]:
        """A regression's value at the mean of ln IM1, and its change with one sigma of ln IM1."""
        intercept, by_im, by_target, by_magnitude, by_distance = np.pad(coefficients, (0, 5 - len(coefficients)))
        rest = by_target * np.log(LEVELS)[:, None] + by_magnitude * self.magnitude + by_distance * np.log(self.distance)
        return intercept + by_im * self.mean + rest, by_im * self.sigma

    def of_regression(self, regression: Regression) -> Array:
        """Eqs. 2, 3 or 4, with Eqs. 8-10: each scenario's probability of failure."""
        centre, slope = self._line(regression.coefficients)
        margin = centre - np.log(regression.threshold)
        failing = ndtr(margin / np.hypot(regression.sigma, slope))
        if regression.collapse:
            logit, steepness = self._line(regression.collapse)
            for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
                p_collapse = expit(logit + steepness * node)
                p_below_threshold = ndtr(-(margin + slope * node) / regression.sigma)
                failing += weight * p_collapse * p_below_threshold
        return failing

    def outside(self, name: str, low: float, high: float) -> Array:
        """At each level, the probability that a predictor is outside a range."""
        if name == "level":
            beyond = ndtr((np.log(low) - self.mean) / self.sigma) + ndtr((self.mean - np.log(high)) / self.sigma)
        else:
            predictors = {"target_level": LEVELS[:, None], "magnitude": self.magnitude, "distance": self.distance}
            values = predictors[name]
            beyond = (values < low) | (values > high)
        return np.sum(self.share * beyond, axis=1)


def convert_fragility(
    source: FragilitySet | Response | Sequence[Response], target: str | Measure, scenarios: Scenarios
) -> Conversion:
    """Convert curves (Eq. 4) or response regressions (Eqs. 2-4) to the measure `target`.

    The result holds for the site of `scenarios`, and for no place with other hazard or soil.
    """
    target = Measure.parse(target)
    if isinstance(source, FragilitySet):
        warn_if_state_dependent(source, "a conversion")
        states = tuple(source.states)
        measures = {curves.im for curves in source.values()}
        given = {im: _Given(scenarios, im, target) for im in measures}
        tables = {taxonomy: given[curves.im].of_curves(curves) for taxonomy, curves in source.items()}
    else:
        responses = [source] if isinstance(source, Response) else source
        states = tuple(responses[0].regressions)
        tables = {response.taxonomy: _of_response(response, target, scenarios) for response in responses}
    converted = {name: TabulatedCurves(target, LEVELS, np.clip(p, 0, 1)) for name, p in tables.items()}
    doubts = source.doubts if isinstance(source, FragilitySet) else ()
    fitted_under = source.fitted_under if isinstance(source, FragilitySet) else ()
    fragility = FragilitySet(converted, states, "converted", doubts=doubts, fitted_under=fitted_under)

    low, high = scenarios.span_in(target)
    outside_span = (low > LEVELS) | (high < LEVELS)
    beyond = [name for name, exceedance in tables.items() if _rise_in(outside_span, exceedance) > _OUTSIDE]
    if beyond:
        warn(
            f"the curves of {listing(beyond)} rise beyond the disaggregated levels, {low:.3g} to {high:.3g} g, where "
            "the nearest level's scenarios stand in. Add levels."
        )
    rows = []
    for name, curves in fragility.items():
        rows += _summary(name, curves, states)
    return Conversion(fragility, pd.DataFrame(rows))


def _rise_in(weight: Array, exceedance: Array) -> float:
    """The largest share of a curve's rise that happens at levels with this weight."""
    rise = np.abs(np.gradient(exceedance, axis=0))
    return float(np.max(weight @ rise / np.maximum(rise.sum(axis=0), 1e-12)))


def _of_response(response: Response, target: Measure, scenarios: Scenarios) -> Array:
    """The (level, state) exceedance of one building, with a warning if it extrapolates the regressions."""
    if Measure.parse(response.target) != target:
        raise InputError(f"the regression's second measure is {response.target}, not {target}. Fit it on {target}.")
    given = _Given(scenarios, Measure.parse(response.im), target)
    by_state = []
    for regression in response.regressions.values():
        by_state.append(np.sum(given.share * given.of_regression(regression), axis=1))
    table = np.column_stack(by_state)
    for name, (low, high) in response.ranges.items():
        share = _rise_in(given.outside(name, low, high), table)
        if share > _OUTSIDE:
            warn(
                f"{response.taxonomy}: {share:.0%} of the converted curve rests on a {name} outside the regression's "
                f"data, {low:.3g} to {high:.3g}. Add analyses there."
            )
    return table


def _summary(taxonomy: str, curves: Curves, states: Sequence[str]) -> list[dict[str, object]]:
    """A class's rows of `Conversion.table`."""
    assert isinstance(curves, TabulatedCurves)
    rows: list[dict[str, object]] = []
    for state, (median, beta), tabulated in zip(states, curves.summary(), curves.probabilities.T, strict=True):
        error = np.abs(ndtr(np.log(LEVELS / median) / beta) - tabulated).max()
        numbers = {"median": median, "beta": beta, "largest_error": error}
        if np.isnan(error):
            numbers = dict.fromkeys(numbers, np.nan)
            status = f"{NOT_ESTIMABLE}: it does not reach 50% by 100 g"
        else:
            status = SUMMARY if error > 0.01 else "ok"
        rows.append({"taxonomy": taxonomy, "im": curves.im.name, "damage_state": state} | numbers | {"status": status})
    return rows
