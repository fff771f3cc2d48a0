"""What inspected buildings tell of the shaking, and where more inspections would tell the most."""

import numpy as np
import pandas as pd

from regionrisk.arrays import Array
from regionrisk.blocks import map_blocks
from regionrisk.errors import InputError, name_rows, warn
from regionrisk.fragility.curves import state_probabilities
from regionrisk.inventory.attach import ShakenBuildings
from regionrisk.risk.portfolio import Part, Portfolio
from regionrisk.shaking.base import Shaking
from regionrisk.shaking.marginal import Marginal
from regionrisk.shaking.propagation import Cavity, Propagation, gaussian_at
from regionrisk.shaking.updated import UpdatedShaking

MORE_INSPECTIONS = 10
_LEAST_CHANCE = 1e-6  # added to that of every observed state, so that one which the curves rule out moves nothing
_NUDGE = 0.01


class Inspections:
    """The inspected rows of a portfolio, checked. Their curves are taken as true, and may have any shape."""

    def __init__(self, portfolio: Portfolio, shaken: ShakenBuildings, shaking: Shaking) -> None:
        self._portfolio, self._shaking, measures = portfolio, shaking, shaken.local.measures
        self.rows = portfolio.status.ok & (portfolio.observed >= 0)
        self._used = self.rows & (portfolio.count > 0)
        if not self._used.any():
            raise InputError("update needs buildings with an observed state, and none has one. Fill in damage.")
        self._parts = [part for part in portfolio.parts() if part.inspected]
        measure = np.full(len(self.rows), -1)
        for part in self._parts:
            if not np.isin(measure[part.rows], [-1, at := measures.index(part.response.im)]).all():
                raise InputError(
                    f"{part.name!r} shares a taxonomy with a class in another measure, so an observed state cannot "
                    "update either. Map each inspected taxonomy to classes of one measure."
                )
            measure[part.rows] = at
        self._local, self._measure = gaussian_at(shaking, shaken.sites[self._used], measures), measure[self._used]

    def _ln_chances(self, cavity: Cavity) -> Array:
        """Of each observed state, with the cavity's mean nudged down, as it is, and nudged up."""
        portfolio, place, (mean, variance) = self._portfolio, np.cumsum(self._used) - 1, cavity
        fragility = portfolio.fragility
        assert fragility

        def one(part: Part) -> tuple[Array, Array]:
            at, state = place[part.rows[self._used[part.rows]]], portfolio.observed[part.rows[0]]
            nudged = Marginal.normal((mean[at] + _NUDGE * np.c_[-1:2]).ravel(), np.tile(np.sqrt(variance[at]), 3))
            return at, part.weight * state_probabilities(fragility[part.name].expected(nudged))[:, state].reshape(3, -1)

        chances = np.full((3, len(mean)), _LEAST_CHANCE)
        for at, chance in map_blocks(one, self._parts, "Weighing inspections"):
            chances[:, at] += chance
        return np.log(chances)

    def update(self) -> UpdatedShaking:
        field = Propagation(self._local, self._measure, self._portfolio.count[self._used])
        cavity = field.prior

        def sweep(damping: float) -> float:
            nonlocal cavity
            low, middle, high = self._ln_chances(cavity := cavity.towards(field.cavity, damping))
            return field.sweep(cavity, (high - low) / (2 * _NUDGE), (2 * middle - low - high) / _NUDGE**2)

        field.settle(
            sweep, "The update", "Check that the curves suit the survey, or fit them to it by the joint method."
        )
        ruled_out = self._used.copy()
        ruled_out[self._used] = self._ln_chances(field.cavity)[1] < np.log(2 * _LEAST_CHANCE)
        if ruled_out.any():
            warn(
                f"{name_rows(self._portfolio.buildings, ruled_out)}: the curves all but rule out the observed state. "
                "These keep it, and tell nothing of the shaking. Check their grades and their curves."
            )
        return UpdatedShaking(self._shaking, field)

    def zone_columns(self, counts: Array) -> dict[str, Array]:
        portfolio = self._portfolio
        if not (zoning := portfolio.zoning):
            return {}
        value = portfolio.by_zone(self._values(counts))
        rank = pd.Series(value).where(value > 0).rank(ascending=False, method="first").to_numpy()
        return {
            "inspected": zoning.sum(portfolio.count * self.rows),
            "inspection_value": value,
            "inspection_rank": rank,
        }

    def _values(self, counts: Array) -> Array:
        """For each group, the share of the variance of the sum of all damage states that more inspections remove.

        They are drawn at random from the group's other buildings, and the sum is regressed on their mean state,
        over the realisations of `counts` (group, state, realisation).
        """
        portfolio, (groups, states, realizations) = self._portfolio, counts.shape
        known = np.zeros((groups, states))
        np.add.at(known, (portfolio.group[self.rows], portfolio.observed[self.rows]), portfolio.count[self.rows])
        left = np.bincount(portfolio.group, portfolio.count * (portfolio.status.ok & ~self.rows), groups)
        total, square = (
            np.einsum("gsr,s->gr", counts, power) - (known @ power)[:, None]
            for power in np.arange(states, dtype=float) ** np.c_[1:3]
        )
        size, taken = np.maximum(left, 1)[:, None], np.clip(left, 1, MORE_INSPECTIONS)
        mean, whole = total / size, total.sum(axis=0) - total.sum(axis=0).mean()
        noise = np.mean(square / size - mean**2, axis=1) / taken * (size[:, 0] - taken) / np.maximum(left - 1, 1)
        covariance, scale = mean @ whole / realizations, (mean.var(axis=1) + noise) * whole.var()
        return np.where(left > 0, covariance**2 / np.maximum(scale, 1e-12), 0)
