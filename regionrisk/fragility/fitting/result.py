"""What every fit returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from regionrisk.core.arrays import Array
from regionrisk.core.errors import InputError, blame, listing, warn
from regionrisk.core.measures import Measure
from regionrisk.fragility.curves import LEVELS, Curves, TabulatedCurves
from regionrisk.fragility.frames.reading import SUMMARY, lognormal_curves, prior_doubts
from regionrisk.fragility.frames.transitions import NOT_ESTIMABLE
from regionrisk.fragility.provenance import Description, FittedUnder, as_columns, descriptions
from regionrisk.fragility.sets import FragilitySet
from regionrisk.shaking.kinds.base import Shaking

CURVE = ["taxonomy", "damage_state"]
COLUMNS = ["taxonomy", "im", "damage_state", "median", "beta"]


def lognormal_exceedance(ln_im: Array, parameters: Array) -> Array:
    """From (..., state, 2) ln medians and betas, the (..., level, state) exceedance at values of ln IM."""
    return ndtr((ln_im[:, None] - parameters[..., None, :, 0]) / parameters[..., None, :, 1])


@dataclass(frozen=True, eq=False)
class ClassFit:
    """The fit of one class. Parameters are (ln median, beta) on the last axis, NaN where there is no fit.

    `estimate` and `errors` have the shape (state, 2), and each procedure's `resamples` (resample, state, 2).
    The first procedure gives the intervals. `problems` says why each state has no estimate.

    If the curves are not lognormal, the parameters only summarise them. The curves themselves are then `tabulated`,
    and each procedure's `tabulated_resamples`, which are (resample, level, state) exceedances at `LEVELS`.
    """

    taxonomy: str
    im: Measure
    estimate: Array
    problems: Sequence[str]
    errors: Array | None = None
    resamples: Mapping[str, Array] = field(default_factory=dict)
    details: Mapping[str, Any] = field(default_factory=dict)
    observed: pd.DataFrame | None = None
    tabulated: TabulatedCurves | None = None
    tabulated_resamples: Mapping[str, Array] = field(default_factory=dict)

    def curves(self, parameters: Array) -> Curves:
        """This class's lognormal curves, from (state, 2) ln medians and betas."""
        with blame(f"class {self.taxonomy!r}"):
            return lognormal_curves(self.im, pd.Series(np.exp(parameters[:, 0])), pd.Series(parameters[:, 1]))


@dataclass(frozen=True, eq=False)
class Fit:
    """Fitted curves with their estimation uncertainty.

    `fragility` is what a scenario takes. `table` has a row for each class and state, with standard errors and
    90% intervals. `resamples` has every resampled curve, blank where there was no finite fit. `observed` sets
    the data beside the curves. `members` holds the buildings' own fits, if classes were combined from them.
    `shaking` is the field that a joint fit found with its curves.

    Where the `status` is "lognormal summary", a median and a beta only describe a curve of another shape. The curves
    themselves are in `fragility` and in `resamples_tabulated()`. `shapes` holds the latter, for each such class and
    procedure, as (resample, level, state) exceedances.
    """

    method: str
    fragility: FragilitySet
    table: pd.DataFrame
    resamples: pd.DataFrame
    observed: pd.DataFrame
    members: "Fit | None" = None
    shaking: Shaking | None = None
    shapes: Mapping[tuple[str, str], Array] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, method: str, states: Sequence[str], fits: Sequence[ClassFit], members: "Fit | None" = None) -> "Fit":
        """Gather the fits of the classes, and warn of what they could not estimate."""
        table = pd.concat([class_table(fit, states) for fit in fits], ignore_index=True)
        _check_estimates(table)
        _warn_of_failed_resamples(table)

        classes: dict[str, Curves] = {}
        shapes: dict[tuple[str, str], Array] = {}
        for fit in fits:
            if np.isfinite(fit.estimate).any():
                classes[fit.taxonomy] = fit.tabulated or fit.curves(fit.estimate)
            if fit.tabulated:
                for procedure, drawn in fit.tabulated_resamples.items():
                    shapes[fit.taxonomy, procedure] = drawn
        observed = [fit.observed.assign(taxonomy=fit.taxonomy) for fit in fits if fit.observed is not None]
        return cls(
            method,
            FragilitySet(classes, tuple(states), f"{method} fit", doubts=prior_doubts(table)),
            table,
            _all_resamples(fits, states, table),
            _stack(observed, [*CURVE, "level", "count", "observed", "predicted"]),
            members,
            shapes=shapes,
        )

    def under(self, shaking: Shaking | Sequence[Description]) -> Self:
        """The same fit, whose curves and tables record its method and the shaking that it was fitted under."""
        described = descriptions(shaking) if isinstance(shaking, Shaking) else shaking
        record = (FittedUnder.of(self.method, described),)
        return replace(
            self,
            fragility=replace(self.fragility, fitted_under=record),
            table=self.table.assign(**as_columns(record)),
            resamples=self.resamples.assign(**as_columns(record)),
        )

    def resamples_tabulated(self) -> pd.DataFrame:
        """`resamples`, with each curve's `probability` at every `level` in place of its median and beta."""
        curves = self.resamples.reset_index(drop=True)
        probability = np.empty((len(curves), len(LEVELS)))
        for (taxonomy, procedure), rows in curves.groupby(["taxonomy", "procedure"], sort=False):
            if (taxonomy, procedure) in self.shapes:
                state = pd.Index(self.fragility.states).get_indexer(rows["damage_state"])
                probability[rows.index] = self.shapes[taxonomy, procedure][rows["resample"].to_numpy(int), :, state]
            else:
                parameters = np.column_stack([np.log(rows["median"]), rows["beta"]])
                probability[rows.index] = lognormal_exceedance(np.log(LEVELS), parameters).T
        labels = curves.drop(columns=["median", "beta", "status"], errors="ignore")
        repeated = labels.loc[labels.index.repeat(len(LEVELS))].reset_index(drop=True)
        return repeated.assign(level=np.tile(LEVELS, len(curves)), probability=probability.ravel())


def slope_problem(slope: float, error: float, name: str) -> str:
    """Why a slope of damage against shaking gives no curve, or '' if it gives one."""
    if np.isnan(slope):
        return (
            "the curve is not identifiable, because damaged and undamaged cases do not overlap in intensity, or all "
            "have the same. Add cases over a wider and closer range of intensities."
        )
    if slope < error:
        return (
            "damage does not rise measurably with the shaking. Check the order of the states, and widen the range of "
            "intensities."
        )
    if slope < 3 * error:
        warn(f"class {name!r}: damage rises only weakly with the shaking, so its beta is poorly known.")
    return ""


def _check_estimates(table: pd.DataFrame) -> None:
    """Warn of the curves that have no estimate, or refuse the fit if none has one."""
    failed = table[table["median"].isna()]
    reasons = []
    for status, rows in failed.groupby("status", sort=False):
        names = rows["taxonomy"] + " " + rows["damage_state"]
        reasons.append(f"{listing(names, 12)}: {status}")
    if len(failed) == len(table):
        raise InputError("the data cannot identify a fit. " + "\n".join(reasons))
    for reason in reasons:
        warn(reason)


def _warn_of_failed_resamples(table: pd.DataFrame) -> None:
    counts = [
        f"{row.taxonomy} {row.damage_state} ({row.resamples_failed} of {row.resamples})"
        for row in table[table["resamples_failed"] > 0].itertuples()
    ]
    if counts:
        warn(
            f"some resamples have no finite fit: {listing(counts)}. The intervals leave them out, so are too narrow.",
            rank="serious",
        )


def _stack(frames: Sequence[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    if not frames:
        return pd.DataFrame(columns=columns)
    return pd.concat(frames, ignore_index=True)[columns]


def _normal_interval(estimate: Array, errors: Array) -> Array:
    """The (end, state, 2) 5% and 95% ends that standard errors give: normal in ln median and in ln beta."""
    margin = ndtri([0.05, 0.95])[:, None, None] * errors
    ln_medians = estimate[:, 0] + margin[..., 0]
    betas = estimate[:, 1] * np.exp(margin[..., 1] / estimate[:, 1])
    return np.stack([ln_medians, betas], axis=-1)


def class_table(fit: ClassFit, states: Sequence[str]) -> pd.DataFrame:
    """One class's rows of `Fit.table`. Errors and intervals come from its resamples, if it has any."""
    estimated = np.isfinite(fit.estimate.sum(axis=1))
    errors = np.full(fit.estimate.shape, np.nan) if fit.errors is None else fit.errors.copy()
    ends = _normal_interval(fit.estimate, errors)
    resamples = 0
    failures = np.zeros(len(states), int)
    if fit.resamples:
        drawn = next(iter(fit.resamples.values()))
        resamples = len(drawn)
        for state in np.flatnonzero(estimated):
            finite = np.isfinite(drawn[:, state].sum(axis=1))
            kept = drawn[finite, state]
            failures[state] = resamples - len(kept)
            enough = len(kept) > max(resamples / 2, 1)
            errors[state] = kept.std(axis=0, ddof=1) if enough else np.nan
            ends[:, state] = np.quantile(kept, [0.05, 0.95], axis=0) if enough else np.nan
    with np.errstate(over="ignore"):
        numbers = {
            "median": np.exp(fit.estimate[:, 0]),
            "beta": fit.estimate[:, 1],
            "ln_median_se": errors[:, 0],
            "beta_se": errors[:, 1],
            "median_q05": np.exp(ends[0, :, 0]),
            "median_q95": np.exp(ends[1, :, 0]),
            "beta_q05": ends[0, :, 1],
            "beta_q95": ends[1, :, 1],
        }
    fitted_status = SUMMARY if fit.tabulated else "ok"
    status = [
        fitted_status if has_estimate else f"{NOT_ESTIMABLE}: {problem}"
        for has_estimate, problem in zip(estimated, fit.problems, strict=True)
    ]
    return pd.DataFrame(
        {"taxonomy": fit.taxonomy, "im": fit.im.name, "damage_state": list(states)}
        | {name: np.where(estimated, values, np.nan) for name, values in numbers.items()}
        | {"status": status, "resamples": resamples, "resamples_failed": failures}
        | dict(fit.details)
    )


def _all_resamples(fits: Sequence[ClassFit], states: Sequence[str], table: pd.DataFrame) -> pd.DataFrame:
    """`Fit.resamples`, with the columns of `table` that mark a curve as a summary or as resting on the prior."""
    frames = []
    for fit in fits:
        frames += [_resamples(fit, states, procedure) for procedure in fit.resamples]
    resamples = _stack(frames, ["procedure", "resample", *COLUMNS])
    marks = []
    if any(fit.tabulated for fit in fits):
        marks.append("status")
    if "rests_on_prior" in table:
        marks.append("rests_on_prior")
    if not marks:
        return resamples
    return resamples.join(table.set_index(CURVE)[marks], on=CURVE)


def _resamples(fit: ClassFit, states: Sequence[str], procedure: str) -> pd.DataFrame:
    """A row for each resample of each state that has an estimate."""
    estimated = np.isfinite(fit.estimate.sum(axis=1))
    drawn = fit.resamples[procedure][:, estimated]
    with np.errstate(over="ignore"):
        medians = np.exp(drawn[..., 0].ravel())
    return pd.DataFrame(
        {
            "procedure": procedure,
            "taxonomy": fit.taxonomy,
            "im": fit.im.name,
            "resample": np.repeat(np.arange(len(drawn)), estimated.sum()),
            "damage_state": np.tile(np.array(states)[estimated], len(drawn)),
            "median": medians,
            "beta": drawn[..., 1].ravel(),
        }
    )


def observed_fractions(
    ln_im: Array, counts: Array, reached: Array, predicted: Array, states: Sequence[str], bins: int = 10
) -> pd.DataFrame:
    """The fraction that reached each state, and the mean prediction, in bins of about equal count.

    `reached` and `predicted` have the shape (row, state). The bins are for showing a fit, and no part of it.
    """
    bin_of_row = _equal_count_bins(ln_im, counts, bins)

    def sum_by_bin(values: Array) -> Array:
        """From (row, column) values to their (bin, column) sums over buildings."""
        return pd.DataFrame(values * counts[:, None]).groupby(bin_of_row).sum().to_numpy()

    in_bin = sum_by_bin(np.ones((len(ln_im), 1)))
    filled = in_bin[:, 0] > 0

    def mean_by_bin(values: Array) -> Array:
        return sum_by_bin(values)[filled] / in_bin[filled]

    return pd.DataFrame(
        {
            "damage_state": np.repeat(states, filled.sum()),
            "level": np.tile(np.exp(mean_by_bin(ln_im[:, None])[:, 0]), len(states)),
            "count": np.tile(in_bin[filled, 0], len(states)),
            "observed": mean_by_bin(reached.astype(float)).T.ravel(),
            "predicted": mean_by_bin(predicted).T.ravel(),
        }
    )


def _equal_count_bins(ln_im: Array, counts: Array, bins: int) -> Array:
    """Each row's bin. Rows at one level stay together, and a few levels have a bin each."""
    levels, level_of_row = np.unique(ln_im, return_inverse=True)
    if len(levels) <= bins:
        return level_of_row
    at_level = np.bincount(level_of_row, counts)
    share_below = (np.cumsum(at_level) - at_level / 2) / counts.sum()
    return (share_below * bins).astype(int)[level_of_row]
