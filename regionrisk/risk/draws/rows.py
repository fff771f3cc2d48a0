"""Drawing damage and loss row by row. Given the shaking, buildings are independent: Selva et al. (2013), Eq. 3."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from regionrisk.core.arrays import Array
from regionrisk.core.compiled import compiled
from regionrisk.core.measures import Measure
from regionrisk.fragility.curves import Curves, TabulatedCurves, draw_tabulated, state_probabilities
from regionrisk.fragility.fractions import draw_shares, thinned_shares, thinning
from regionrisk.risk.draws.totals import SharedDraws, Totals
from regionrisk.risk.portfolio.classes import Share
from regionrisk.risk.portfolio.portfolio import Cohort, Portfolio
from regionrisk.risk.portfolio.responses import Response


class DrawnCurves(Protocol):
    """The curves that some rows have in each realisation of a block. Both methods take (row, realisation) ln IM."""

    def draw_states(self, ln_im: Array, rng: np.random.Generator) -> Array: ...

    def at(self, ln_im: Array) -> Array: ...


class UncertainCurves(Protocol):
    """Curves that differ from one realisation to the next."""

    def drawn(self, rows: Array, shared: SharedDraws) -> DrawnCurves: ...


@dataclass(frozen=True, eq=False)
class PossibleModels:
    """The (model, knot, state) exceedances of a class's possible true models, one of which holds in each realisation.

    Classes with the same `lottery` draw the same place among their models.
    """

    im: Measure
    knots: Array
    tables: Array
    lottery: int

    def drawn(self, rows: Array, shared: SharedDraws) -> DrawnCurves:
        return _DrawnModels(self, shared.models(self.lottery, len(self.tables)))


class _DrawnModels(NamedTuple):
    """The models that a block's realisations have drawn."""

    possible: PossibleModels
    chosen: Array

    def draw_states(self, ln_im: Array, rng: np.random.Generator) -> Array:
        return draw_tabulated(ln_im, rng, self.possible.knots, self.possible.tables, self.chosen)

    def at(self, ln_im: Array) -> Array:
        possible = self.possible
        curves = [TabulatedCurves(possible.im, possible.knots, table) for table in possible.tables[self.chosen]]
        return np.stack([one.at(levels) for one, levels in zip(curves, ln_im.T, strict=True)], axis=1)


Variant = Mapping[Response, Curves | UncertainCurves]  # other curves to stand in for a response's own


class RowBatch:
    """The same `fraction` of each of a cohort's rows, with all that is needed to draw them.

    They all have one unit, or all more, or all less.
    """

    def __init__(
        self, portfolio: Portfolio, cohort: Cohort, fraction: float, site: Array, measures: Sequence[Measure]
    ) -> None:
        rows = cohort.rows
        self._shares = cohort.shares
        self._rows = rows
        self._measures = measures
        self._site = site[rows]
        self._group = portfolio.group[rows]
        self._count = fraction * portfolio.count[rows]
        self._units = fraction * portfolio.units[rows]
        self._exposed = np.ascontiguousarray(fraction * portfolio.accounts.exposed[:, rows])

    def add(
        self, fields: Array, variant: Variant, rng: np.random.Generator, shared: SharedDraws, totals: Totals
    ) -> None:
        """Add these rows to the totals, under (site, measure, realisation) `fields` of ln IM."""
        for share in self._shares:
            response = share.response
            taken = self._taken(share, shared)
            if response.curves:
                ln_im = self._ln_im(fields, response.curves.im)
                curves = variant.get(response, response.curves)
                drawn: DrawnCurves = curves if isinstance(curves, Curves) else curves.drawn(self._rows, shared)
                if error := response.error:
                    drawn = error.on(drawn, shared.class_error(error.number))
                self._add_states(drawn, ln_im, response, taken, rng, shared, totals)
            for term, function in response.functions.items():
                ln_im = self._ln_im(fields, function.im)
                self._add_ratio(term, function.draw(ln_im, self._units, rng), taken, totals)

    def _ln_im(self, fields: Array, im: Measure) -> Array:
        """As (row, realisation). Taking whole lines of a matrix is twice as quick as indexing two axes."""
        _, measures, width = fields.shape
        measure = self._measures.index(im)
        if not fields.flags.c_contiguous:
            return fields[self._site, measure]
        return fields.reshape(-1, width).take(self._site * measures + measure, axis=0)

    def _taken(self, share: Share, shared: SharedDraws) -> Array | None:
        """Where, of (row, realisation), a row is of this class. None means always."""
        if len(self._shares) == 1:
            return None
        chance = shared.class_chances(int(self._rows[0]), len(self._site))
        return (share.low <= chance) & (chance < share.high)

    def _add_ratio(self, term: int, ratio: Array, taken: Array | None, totals: Totals) -> None:
        loss = ratio * self._exposed[term][:, None]
        np.add.at(totals.consequences[term], self._group, loss if taken is None else loss * taken)

    def _add_states(
        self,
        curves: DrawnCurves,
        ln_im: Array,
        response: Response,
        taken: Array | None,
        rng: np.random.Generator,
        shared: SharedDraws,
        totals: Totals,
    ) -> None:
        factors = shared.ratio_factors(response.covs)
        ratios = response.ratios * factors  # (realisation, term, state)
        added = {term: collapse.added * factors[:, term, -1] for term, collapse in response.collapses.items()}
        if (self._units == 1).all():
            states = curves.draw_states(ln_im, rng)
            if taken is not None:
                states[~taken] = -1
            add_buildings(states, self._group, self._count, self._exposed, ratios, *totals)
            if added:
                excess = self._excess_collapses(1.0 * (states == ratios.shape[2] - 1), response.collapse_share, rng)
                for term, by_collapse in added.items():
                    self._add_ratio(term, by_collapse * excess, None, totals)
            return

        probabilities = state_probabilities(curves.at(ln_im))  # (row, realisation, state)
        shares = draw_shares(probabilities, np.maximum(self._units, 1), rng)
        is_fraction = (self._units < 1).all()
        presence = rng.random(ln_im.shape) if is_fraction else None
        excess = self._excess_collapses(shares[..., -1], response.collapse_share, rng) if added else np.zeros(())
        for term in np.flatnonzero(response.ratios.any(axis=1)).tolist():
            ratio = np.sum(shares * ratios[:, term], axis=2) + added.get(term, 0) * excess
            if presence is not None:
                mean = np.sum(probabilities * ratios[:, term], axis=2)
                squares = response.ratio_products()[:, term, term] * factors[:, term] ** 2
                variance = np.maximum(np.sum(probabilities * squares, axis=2) - mean**2, 0)
                ratio *= thinning(mean, variance, self._units, presence)
            self._add_ratio(term, ratio, taken, totals)
        if presence is not None:
            shares = thinned_shares(probabilities, shares, self._units, presence)
        if taken is not None:
            shares *= taken[..., None]
        np.add.at(totals.counts, self._group, shares.transpose(0, 2, 1) * self._count[:, None, None])

    def _excess_collapses(self, in_worst_state: Array, chance: float, rng: np.random.Generator) -> Array:
        """The (row, realisation) share of the buildings that collapse, less the share that is expected to."""
        buildings = np.maximum(np.round(in_worst_state * self._units[:, None]), 1).astype(np.int64)
        return in_worst_state * (rng.binomial(buildings, chance) / buildings - chance)


def row_batches(portfolio: Portfolio, chosen: Array, site: Array, measures: Sequence[Measure]) -> list[RowBatch]:
    """The rows in the mask `chosen`. `site` gives each row's place in the fields."""
    batches = []
    for cohort in portfolio.cohorts(chosen):
        parts = [(cohort.shares, 1.0)]
        if len(cohort.shares) > 1 and not cohort.by_chance:
            parts = [([share], share.weight) for share in cohort.shares]
        for shares, fraction in parts:
            size = np.sign(fraction * portfolio.units[cohort.rows] - 1)
            for one_size in np.unique(size):
                alike = Cohort(cohort.rows[size == one_size], shares, cohort.by_chance)
                batches.append(RowBatch(portfolio, alike, fraction, site, measures))
    return batches


@compiled()
def add_buildings(
    states: Array, group: Array, count: Array, exposed: Array, ratios: Array, consequences: Array, counts: Array
) -> None:
    """Add rows of one building, each in its (row, realisation) state. A state of -1 adds nothing."""
    by_lane = np.ascontiguousarray(ratios.transpose(1, 2, 0))
    # Every state is visited, with a weight of 0 or 1, so that the innermost loops have no branch and run on vectors.
    for row in range(len(states)):
        into = group[row]
        for state in range(counts.shape[1]):
            buildings = count[row]
            for lane in range(states.shape[1]):
                counts[into, state, lane] += buildings if states[row, lane] == state else 0.0
            for term in range(len(exposed)):
                worth = exposed[term, row]
                for lane in range(states.shape[1]):
                    loss = worth * by_lane[term, state, lane]
                    consequences[term, into, lane] += loss if states[row, lane] == state else 0.0
