"""How a class of buildings turns shaking into damage and loss: in expectation, and draw by draw.

A row of n units shares one shaking X, and its units take damage independently: Selva et al. (2013), Eqs. 1-5. So
the mean square of its loss ratio r is E[E[r|X]**2] + E[Var[r|X]] / n.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numba import njit

from regionrisk.arrays import Array
from regionrisk.fragility.curves import Curves, TabulatedCurves, draw_tabulated, state_probabilities
from regionrisk.fragility.vulnerability import Vulnerability
from regionrisk.intensity import Measure
from regionrisk.shaking.marginal import Marginal


class Totals(NamedTuple):
    """The `loss` (group, realisation) and the `counts` (group, state, realisation) of buildings."""

    loss: Array
    counts: Array


class Rows(NamedTuple):
    """Rows to add to totals. `taken` (row, realisation) says where each counts, and is empty if all always do."""

    group: Array
    buildings: Array
    value: Array
    units: Array
    taken: Array


class KnownState(Curves):
    """One state out of `states` above none, whatever the shaking: that of a building that has been inspected."""

    def __init__(self, im: Measure, state: int, states: int) -> None:
        self.im, self._state, self._reached = im, state, 1.0 * (np.arange(states) < state)

    def __len__(self) -> int:
        return len(self._reached)

    def at(self, ln_im: Array) -> Array:
        return np.broadcast_to(self._reached, (*np.shape(ln_im), len(self)))

    def expected(self, shaking: Marginal) -> Array:
        return self.at(shaking.mean[0])

    def crossing(self, shaking: Marginal) -> float:
        return 0.0

    def draw_states(self, ln_im: Array, rng: np.random.Generator) -> Array:
        return np.full(ln_im.shape, self._state, np.int8)


@dataclass(frozen=True, eq=False)
class ByStates:
    """Damage states from curves, each with a loss ratio, undamaged first."""

    curves: Curves
    ratios: Array

    @property
    def im(self) -> Measure:
        return self.curves.im

    def expected(self, shaking: Marginal) -> tuple[Array | None, Array]:
        """The exceedance of each state, and the loss ratio."""
        exceedance = self.curves.expected(shaking)
        return exceedance, exceedance @ np.diff(self.ratios)

    def mean_square(self, shaking: Marginal, exceedance: Array, units: Array) -> Array:
        alone = exceedance @ np.diff(self.ratios**2)
        if (units == 1).all() or not self.ratios.any():
            return alone
        shared = shaking.expect(lambda x: (self.curves.at(x) @ np.diff(self.ratios))[..., None] ** 2)[:, 0]
        return shared + (alone - shared) / units

    def for_block(self, rng: np.random.Generator, width: int) -> "ByStates":
        return self

    def _states(self, ln_im: Array, rng: np.random.Generator) -> Array:
        return self.curves.draw_states(ln_im, rng)

    def _exceedance(self, ln_im: Array) -> Array:
        return self.curves.at(ln_im)

    def add(self, ln_im: Array, rows: Rows, rng: np.random.Generator, totals: Totals) -> None:
        if (rows.units == 1).all():
            _add_states(
                self._states(ln_im, rng), rows.taken, rows.group, rows.buildings, rows.value, self.ratios, *totals
            )
            return
        shares = (
            rng.multinomial(rows.units[:, None], state_probabilities(self._exceedance(ln_im)))
            / rows.units[:, None, None]
        )
        if len(rows.taken):
            shares *= rows.taken[..., None]
        np.add.at(totals.loss, rows.group, shares @ self.ratios * rows.value[:, None])
        np.add.at(totals.counts, rows.group, shares.transpose(0, 2, 1) * rows.buildings[:, None, None])


@dataclass(frozen=True, eq=False)
class ByDrawnModel(ByStates):
    """States from one of some (model, knot, state) `tables`, drawn anew for each realisation."""

    curves: TabulatedCurves
    tables: Array
    chosen: Array | None = None

    def for_block(self, rng: np.random.Generator, width: int) -> "ByDrawnModel":
        return replace(self, chosen=rng.integers(len(self.tables), size=width))

    def _states(self, ln_im: Array, rng: np.random.Generator) -> Array:
        return draw_tabulated(ln_im, rng, self.curves.knots, self.tables, np.asarray(self.chosen))

    def _exceedance(self, ln_im: Array) -> Array:
        lanes = zip(self.tables[self.chosen], ln_im.T, strict=True)
        return np.stack([TabulatedCurves(self.im, self.curves.knots, table).at(x) for table, x in lanes], axis=1)


@dataclass(frozen=True, eq=False)
class ByVulnerability:
    """Loss with no damage states."""

    function: Vulnerability

    @property
    def im(self) -> Measure:
        return self.function.im

    def expected(self, shaking: Marginal) -> tuple[Array | None, Array]:
        return None, self.function.expected(shaking)

    def mean_square(self, shaking: Marginal, exceedance: Array, units: Array) -> Array:
        def moments(ln_im: Array) -> Array:
            mean, variance = self.function.moments(ln_im)
            return np.stack([mean, mean**2, variance], axis=-1)

        mean, square, variance = shaking.expect(moments).T
        # The spread about the quadrature's own mean, so that its error at the first level cancels.
        return self.function.expected(shaking) ** 2 + square - mean**2 + variance / units

    def for_block(self, rng: np.random.Generator, width: int) -> "ByVulnerability":
        return self

    def add(self, ln_im: Array, rows: Rows, rng: np.random.Generator, totals: Totals) -> None:
        loss = self.function.draw(ln_im, rows.units, rng) * rows.value[:, None]
        np.add.at(totals.loss, rows.group, loss * rows.taken if len(rows.taken) else loss)


Response = ByStates | ByVulnerability


@njit(cache=True, nogil=True)
def _add_states(
    states: Array, taken: Array, group: Array, count: Array, value: Array, ratios: Array, loss: Array, counts: Array
) -> None:
    for row in range(len(states)):
        into, buildings, worth = group[row], count[row], value[row]
        for lane in range(states.shape[1]):
            if not len(taken) or taken[row, lane]:
                state = states[row, lane]
                loss[into, lane] += worth * ratios[state]
                counts[into, state, lane] += buildings
