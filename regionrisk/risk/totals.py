"""Damage and loss totals in each realisation of the field: Selva et al. (2013), Eqs. 1-5.

Given the shaking, buildings take their damage states independently.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import njit

from regionrisk.arrays import Array
from regionrisk.blocks import spans
from regionrisk.fragility.curves import state_probabilities
from regionrisk.intensity import Measure
from regionrisk.risk.portfolio import BuildingClass, Portfolio

_BATCH_ROWS = 4096  # keeps a batch's arrays in the processor's cache


class Totals(NamedTuple):
    """The `loss` (group, realisation) and the `counts` (group, state, realisation) of buildings."""

    loss: Array
    counts: Array


class _Batch(NamedTuple):
    """Rows of one class. `units` is None if each row is damaged as a whole."""

    kind: BuildingClass
    measure: int
    site: Array
    group: Array
    buildings: Array
    value: Array
    units: Array | None


class Tally:
    """Turns fields into totals by group. `site` and `group` give each row's place in the two."""

    def __init__(self, portfolio: Portfolio, ok: Array, measures: Sequence[Measure], site: Array, group: Array) -> None:
        self._shape = (int(group.max()) + 1, len(portfolio.fragility.states) + 1)
        self._batches = []
        units = portfolio.units
        for kind in portfolio.classes(ok):
            single = units[kind.rows] == 1
            for members, whole in ((kind.rows[single], True), (kind.rows[~single], False)):
                for part in spans(len(members), _BATCH_ROWS):
                    rows = members[part]
                    columns = site[rows], group[rows], portfolio.count[rows], portfolio.value[rows]
                    measure = measures.index(kind.curves.im)
                    self._batches.append(_Batch(kind, measure, *columns, None if whole else units[rows]))

    def empty(self, realizations: int, counts_type: type = np.float64) -> Totals:
        return Totals(np.zeros((self._shape[0], realizations)), np.zeros((*self._shape, realizations), counts_type))

    def __call__(self, fields: Array, rng: np.random.Generator) -> Totals:
        """The totals under (site, measure, realisation) fields of ln IM, summed in float64."""
        totals = self.empty(fields.shape[2])
        for batch in self._batches:
            ln_im, curves = fields[batch.site, batch.measure], batch.kind.curves
            if batch.units is None:
                states = curves.draw_states(ln_im, rng)
                _add_states(states, batch.group, batch.buildings, batch.value, batch.kind.ratios, *totals)
            else:
                drawn = rng.multinomial(batch.units[:, None], state_probabilities(curves.at(ln_im)))
                shares = drawn / batch.units[:, None, None]
                np.add.at(totals.loss, batch.group, shares @ batch.kind.ratios * batch.value[:, None])
                np.add.at(totals.counts, batch.group, shares.transpose(0, 2, 1) * batch.buildings[:, None, None])
        return totals


@njit(cache=True, nogil=True)
def _add_states(
    states: Array, group: Array, count: Array, value: Array, ratios: Array, loss: Array, counts: Array
) -> None:
    for row in range(len(states)):
        into, buildings, worth = group[row], count[row], value[row]
        for lane in range(states.shape[1]):
            state = states[row, lane]
            loss[into, lane] += worth * ratios[state]
            counts[into, state, lane] += buildings
