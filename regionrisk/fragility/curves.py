"""Lognormal fragility curves of one building class, and sets of classes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, owens_t

from regionrisk.arrays import Array
from regionrisk.errors import InputError, blame, name_rows, refuse_rows, require_columns, source_of
from regionrisk.intensity import Measure
from regionrisk.shaking.sites import numbers_of

COLUMNS = ("taxonomy", "im", "damage_state", "median", "beta")


def nested(exceedance: Array) -> Array:
    """Where curves cross, raise each state's exceedance (the last axis) to that of any worse state."""
    return np.maximum.accumulate(exceedance[..., ::-1], axis=-1)[..., ::-1]


def state_probabilities(exceedance: Array) -> Array:
    """Turn P(state >= 1), ..., P(state >= n) on the last axis into P(state = 0), ..., P(state = n)."""
    ones = np.ones_like(exceedance[..., :1])
    return np.concatenate([ones, exceedance], axis=-1) - np.concatenate([exceedance, 0 * ones], axis=-1)


def _bivariate_normal(h: Array, k: Array, rho: Array) -> Array:
    """P(X < h and Y < k) for standard normals: Owen (1956), Ann Math Stat 27:1075."""
    h, k = (np.where(np.abs(limit) < 1e-12, 1e-12, limit) for limit in (h, k))
    rest = np.sqrt(1 - rho**2)
    halves = (ndtr(a) / 2 - owens_t(a, (b - rho * a) / (a * rest)) for a, b in ((h, k), (k, h)))
    return sum(halves) - (h * k < 0) / 2


class LognormalCurves:
    """P(state >= k | im) = Phi(ln(im / medians[k]) / betas[k]), for the states above none.

    `betas` may be one number for all states.

    >>> LognormalCurves("PGA", medians=[0.2, 0.4], betas=0.5).exceedance(0.2).round(3)
    array([0.5  , 0.083])
    """

    def __init__(self, im: str | Measure, medians: ArrayLike, betas: ArrayLike) -> None:
        self.im, self.medians = Measure.parse(im), np.array(medians, float, ndmin=1)
        if np.size(betas) not in (1, len(self.medians)):
            raise InputError("give one beta, or one for each median.")
        self.betas = np.broadcast_to(np.array(betas, float), self.medians.shape)
        if not (np.all(self.medians > 0) and np.all((self.betas > 0) & np.isfinite(self.betas))):
            raise InputError("every median and beta must be a number above zero. Medians are in g, not ln g.")
        if np.any(np.diff(self.medians[np.isfinite(self.medians)]) < 0):
            raise InputError(f"the medians {self.medians.tolist()} fall. List damage states in rising order.")

    def __len__(self) -> int:
        return len(self.medians)

    def __repr__(self) -> str:
        return f"LognormalCurves({self.im.name!r}, {self.medians.tolist()}, {self.betas.tolist()})"

    @property
    def may_cross(self) -> bool:
        return bool(np.ptp(self.betas))

    def exceedance(self, im: ArrayLike) -> Array:
        """P(state >= k) at intensities in g, with the states along a new last axis."""
        with np.errstate(divide="ignore"):
            return nested(self.separate(np.log(im)))

    def separate(self, ln_im: Array, sigma: ArrayLike = 0.0) -> Array:
        """Each curve on its own, crossings and all, averaged over ln IM ~ Normal(ln_im, sigma)."""
        spread = np.sqrt(self.betas**2 + np.square(sigma)[..., None])
        return ndtr((ln_im[..., None] - np.log(self.medians)) / spread)

    def averaged(self, mean: Array, sigma: Array) -> Array:
        """The exceedance averaged over ln IM ~ Normal(mean, sigma), in closed form.

        Where curves cross, a state follows the highest of its own and the worse states' curves. Each change of
        curve, at ln IM = x, swaps one bivariate normal probability P(ln IM > x and the curve is reached) for another.
        """
        result = self.separate(mean, sigma)
        if not self.may_cross:
            return result
        ln_medians, betas, sigma = np.log(self.medians), self.betas, np.maximum(sigma, 1e-9)

        def beyond(x: float, curve: int) -> Array:
            spread = np.hypot(betas[curve], sigma)
            return _bivariate_normal((mean - x) / sigma, (mean - ln_medians[curve]) / spread, sigma / spread)

        for state in range(len(self)):
            rivals = state + np.flatnonzero(np.isfinite(ln_medians[state:]))
            top = rivals[betas[rivals].argmax()] if len(rivals) else state  # the highest at low shaking
            result[..., state] = result[..., top]
            while len(steeper := rivals[betas[rivals] < betas[top]]):
                meet = (ln_medians[steeper] * betas[top] - ln_medians[top] * betas[steeper]) / (
                    betas[top] - betas[steeper]
                )
                result[..., state] += beyond(meet.min(), steeper[meet.argmin()]) - beyond(meet.min(), top)
                top = steeper[meet.argmin()]
        return nested(np.clip(result, 0, 1))

    def draw_states(self, ln_im: Array, rng: np.random.Generator) -> Array:
        """One damage state for each float32 ln IM: the worst whose capacity, at a drawn quantile, is reached."""
        quantile = rng.standard_normal(ln_im.shape, np.float32)
        states, reached = np.zeros(ln_im.shape, np.int8), np.zeros(ln_im.shape, bool)
        latest = None
        for ln_median, beta in zip(np.log(self.medians[::-1]).tolist(), self.betas[::-1].tolist(), strict=True):
            if beta != latest:
                demand, latest = ln_im - beta * quantile, beta
            reached |= demand >= ln_median
            states += reached
        return states


@dataclass(frozen=True, eq=False)
class FragilitySet(Mapping[str, LognormalCurves]):
    """Curves by taxonomy, each class in its own measure. `states` names the damage states above none."""

    classes: Mapping[str, LognormalCurves]
    states: Sequence[str]
    name: str = "fragility"

    def __post_init__(self) -> None:
        if not self.classes or not 0 < len(self.states) < 100:
            raise InputError(f"{self.name}: give at least one class, and from 1 to 99 damage states.")
        for taxonomy, curves in self.items():
            if len(curves) != len(self.states):
                raise InputError(f"{self.name}: give {taxonomy!r} one curve for each of {list(self.states)}.")

    def __getitem__(self, taxonomy: str) -> LognormalCurves:
        return self.classes[taxonomy]

    def __iter__(self) -> Iterator[str]:
        return iter(self.classes)

    def __len__(self) -> int:
        return len(self.classes)

    @classmethod
    def from_frame(cls, table: pd.DataFrame, name: str | None = None) -> "FragilitySet":
        """Build a set from the columns taxonomy, im, damage_state, median (in g) and beta."""
        require_columns(table, *COLUMNS)
        for column in COLUMNS:
            refuse_rows(table, table[column].isna(), f"{column} is blank. Fill it in.")
        table = table.assign(median=numbers_of(table, "median"), beta=numbers_of(table, "beta"))
        table = table.astype({"taxonomy": "str", "damage_state": "str"})
        repeated = table.duplicated(["taxonomy", "damage_state"])
        refuse_rows(table, repeated, "this class already has this damage state. Keep one row for each.")
        classes: dict[str, LognormalCurves] = {}
        states: list[str] = []
        for taxonomy, rows in table.groupby("taxonomy", sort=False):
            states = states or list(rows["damage_state"])
            with blame(f"{name_rows(table, table['taxonomy'] == taxonomy)} (class {taxonomy!r})"):
                if (own := list(rows["damage_state"])) != states:
                    raise InputError(f"the states are {own}. Give every class the same ones, in order: {states}.")
                if len(ims := {Measure.parse(im) for im in rows["im"]}) > 1:
                    raise InputError("the states use different measures. Give each class one im.")
                classes[taxonomy] = LognormalCurves(ims.pop(), rows["median"], rows["beta"])
        return cls(classes, tuple(states), name or source_of(table, "fragility"))

    def to_frame(self) -> pd.DataFrame:
        """One row for each class and state, as `from_frame` takes."""
        rows = [
            (taxonomy, curves.im.name, *curve)
            for taxonomy, curves in self.items()
            for curve in zip(self.states, curves.medians, curves.betas, strict=True)
        ]
        return pd.DataFrame(rows, columns=list(COLUMNS))
