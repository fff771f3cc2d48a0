"""Running the realisations block by block: draw fields, draw damage, keep the totals, and drop the fields."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from regionrisk.core.arrays import Array
from regionrisk.core.errors import InputError
from regionrisk.core.measures import Measure
from regionrisk.fragility.curves import Curves
from regionrisk.parallel.blocks import farm_blocks
from regionrisk.risk.draws.crowds import summed_rows
from regionrisk.risk.draws.lone import with_nugget_in_curves
from regionrisk.risk.draws.pools import Scatter
from regionrisk.risk.draws.rows import Variant, row_batches
from regionrisk.risk.draws.summing import BlockMoments, Summing
from regionrisk.risk.draws.totals import SharedDraws, Totals
from regionrisk.risk.portfolio.portfolio import Portfolio, SiteIndex
from regionrisk.shaking.kinds.base import MOST_VALUES
from regionrisk.shaking.sampling.blocks import Block, Sampler, block_bytes, in_g, plan_blocks

FieldSink = Callable[[slice, Array], None]


class Fields(NamedTuple):
    """So many `realizations` of some `measures` from a `sampler`, with the `sites` of the rows and places in them.

    `curves` are any that were learned with the fields. They stand in for the portfolio's own, row by row.
    """

    sampler: Sampler
    measures: Sequence[Measure]
    sites: SiteIndex
    realizations: int
    curves: Variant | None = None


class Realised(NamedTuple):
    """The totals `by_group`, the portfolio's (state, realisation) `counts`, and its (term, realisation) consequences
    under each of the `variants`.

    If it was asked for, `spread_std` has the standard deviations of the (quantity, input row) consequences of spread
    rows, and of the (quantity, place) ones.
    """

    by_group: Totals
    counts: Array
    variants: dict[str, Array]
    spread_std: tuple[Array, Array] | None


class BlockResult(NamedTuple):
    totals: Totals
    variants: dict[str, Array]
    scatter: tuple[Scatter, Scatter] | None
    intensities: Array | None


class BlockWork:
    """Turns a block into totals, summed in float64. It holds all that a worker needs, and nothing else.

    A sum has one set of curves for all realisations, so where there are sums, `variants` lacks any that draws its own.
    """

    def __init__(
        self, portfolio: Portfolio, fields: Fields, variants: Mapping[str, Variant], keeps_fields: bool, with_std: bool
    ) -> None:
        self._sampler = fields.sampler
        self._keeps_fields = keeps_fields
        self._with_std = with_std
        self._shape = (len(portfolio.accounts.terms), portfolio.groups, len(portfolio.states))
        self.variants = dict(variants)

        self._own = fields.curves or {}
        crowded = summed_rows(portfolio, fields.sites.of_row) & (not self._own)
        alone = portfolio.status.ok & ~crowded & (portfolio.pool < 0)
        self._batches = row_batches(portfolio, alone, fields.sites.of_row, fields.measures)
        self._summing = None
        if (portfolio.status.ok & ~alone).any():
            self.variants = {label: variant for label, variant in variants.items() if not _draws_models(variant)}
            every: dict[str | None, Variant] = {None: {}}
            every.update(self.variants.items())
            self._summing = Summing(portfolio, crowded, fields.sites, fields.measures, every)
        elif not (self._own or variants or keeps_fields):
            self._sampler, self._own = with_nugget_in_curves(
                portfolio, fields.sampler, fields.sites.of_row, fields.measures
            )

    def __call__(self, block: Block, shared: SharedDraws | None = None) -> BlockResult:
        """A tile is given what it `shared` with the others."""
        rng = block.generator()
        fields = self._sampler.draw(rng, block.realizations.start)
        shared = shared or SharedDraws(int(rng.integers(2**62)), fields.shape[2], block.realizations.start)
        moments = BlockMoments({}, None)
        if self._summing:
            moments = self._summing.moments(fields, shared, block.size if self._with_std else None)
        before_damage = rng.bit_generator.state

        def totals_under(label: str | None) -> Totals:
            rng.bit_generator.state = before_damage  # common numbers, so that variants differ by their curves alone
            totals = Totals.zeros(*self._shape, shared.width)
            for batch in self._batches:
                batch.add(fields, self.variants[label] if label else self._own, rng, shared, totals)
            if self._summing:
                self._summing.add(moments.by_variant[label], rng, shared, totals)
            return totals.first(block.size)

        variants = {label: totals_under(label).consequences.sum(axis=1) for label in self.variants}
        intensities = in_g(fields[..., : block.size]) if self._keeps_fields else None
        return BlockResult(totals_under(None), variants, moments.scatter, intensities)


def _draws_models(variant: Variant) -> bool:
    return not all(isinstance(curves, Curves) for curves in variant.values())


def check_totals_fit(portfolio: Portfolio, realizations: int) -> None:
    values_of_a_zone = 2 * max(len(portfolio.accounts.terms), 1) + len(portfolio.states)
    if realizations * portfolio.groups * values_of_a_zone > MOST_VALUES:
        raise InputError(
            f"the totals of {portfolio.groups:,} zones in {realizations:,} realizations would take over 8 GB. "
            "Use fewer of either."
        )


def realise(
    portfolio: Portfolio,
    fields: Fields,
    variants: Mapping[str, Variant],
    seed: int,
    *,
    keep_fields: FieldSink | None = None,
    with_std: bool = False,
) -> Realised:
    """Run every block. `keep_fields` is given each block's intensities, and `with_std` asks for `spread_std`."""
    realizations = fields.realizations
    terms = len(portfolio.accounts.terms)
    states = len(portfolio.states)
    check_totals_fit(portfolio, realizations)
    work = BlockWork(portfolio, fields, variants, keep_fields is not None, with_std)
    blocks = plan_blocks(realizations, fields.sampler.width, seed)
    sites = int(np.concatenate(fields.sites).max()) + 1
    size = block_bytes(sites, len(fields.measures), fields.sampler.width)

    consequences = np.empty((terms, portfolio.groups, realizations))
    counts_by_group = np.empty((portfolio.groups, states, realizations), np.float32)
    counts = np.empty((states, realizations))
    under_variants = {label: np.empty((terms, realizations)) for label in work.variants}
    scatter: tuple[Scatter, Scatter] | None = None
    for result, block in zip(farm_blocks(work, blocks, "Sampling damage", size), blocks, strict=True):
        span = block.realizations
        consequences[..., span] = result.totals.consequences
        counts_by_group[..., span] = result.totals.counts
        counts[:, span] = result.totals.counts.sum(axis=0)
        for label, values in result.variants.items():
            under_variants[label][:, span] = values
        if keep_fields and result.intensities is not None:
            keep_fields(span, result.intensities)
        scatter = Scatter.added(scatter, result.scatter)
    spread_std = (scatter[0].std(realizations), scatter[1].std(realizations)) if scatter else None
    return Realised(Totals(consequences, counts_by_group), counts, under_variants, spread_std)
