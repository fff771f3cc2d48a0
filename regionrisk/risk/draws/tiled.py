"""The realisations of a large portfolio, tile by tile. A task holds one tile's rows, and runs through many blocks."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from regionrisk.core.arrays import Array
from regionrisk.parallel.blocks import farm_tasks, spans
from regionrisk.risk.draws.realisations import BlockWork, Fields, Realised, check_totals_fit
from regionrisk.risk.draws.rows import Variant
from regionrisk.risk.draws.totals import SharedDraws, Totals
from regionrisk.risk.portfolio.inputs import Sampling
from regionrisk.risk.portfolio.portfolio import Portfolio, SiteIndex
from regionrisk.shaking.kinds.base import LocalShaking
from regionrisk.shaking.sampling import tiles
from regionrisk.shaking.sampling.blocks import Block, block_bytes, plan_blocks

_BLOCKS_A_TASK = 32
_TILES, _SHARED = 2**20, 2**21  # keys of random numbers, beyond those of any shock or model


class _TileTotals(NamedTuple):
    """By the tile's own `groups`, and the (term, realisation) consequences under each variant."""

    groups: Array
    totals: Totals
    variants: dict[str, Array]


def realise_in_tiles(
    portfolio: Portfolio, local: LocalShaking, site: Array, variants: Mapping[str, Variant], sampling: Sampling
) -> Realised | None:
    """`site` is each row's. None if the sites are too few to be worth it, or if the rows or the shaking forbid it."""
    if len(local.sites) <= 2 * tiles.MOST_SITES or portfolio.places:
        return None
    sites_of_tile = tiles.cut_into_tiles(local.sites.vectors)
    field = local.tiled(sites_of_tile)
    if field is None:
        return None
    check_totals_fit(portfolio, sampling.realizations)
    rows_of_tile, place = _rows_by_tile(portfolio, site, sites_of_tile)

    def tasks(blocks: Sequence[Block]) -> Iterator[partial[_TileTotals]]:
        for number, (sampler, rows) in enumerate(zip(field(blocks), rows_of_tile, strict=True)):
            if len(rows):
                own, groups = portfolio.take(rows)
                fields = Fields(sampler, local.measures, SiteIndex(place[site[rows]], np.empty(0, int)), 0)
                yield partial(_run_tile, BlockWork(own, fields, variants, False, False), groups, number, blocks)

    shape = (len(portfolio.accounts.terms), portfolio.groups, len(portfolio.states), sampling.realizations)
    by_group = Totals.zeros(*shape)
    under_variants = {label: np.zeros((shape[0], sampling.realizations)) for label in variants}
    every_block = plan_blocks(sampling.realizations, tiles.WIDTH, sampling.seed)
    size = 3 * block_bytes(tiles.MOST_SITES, len(local.measures), tiles.WIDTH)
    total = sum(len(rows) > 0 for rows in rows_of_tile)
    for some in spans(len(every_block), _BLOCKS_A_TASK):
        blocks = every_block[some]
        span = slice(blocks[0].realizations.start, blocks[-1].realizations.stop)
        for groups, totals, of_variants in farm_tasks(tasks(blocks), total, "Sampling damage", size):
            by_group.consequences[:, groups, span] += totals.consequences
            by_group.counts[groups, :, span] += totals.counts
            # A variant that one tile cannot draw is lacking for all.
            under_variants = {label: values for label, values in under_variants.items() if label in of_variants}
            for label, values in under_variants.items():
                values[:, span] += of_variants[label]
    return Realised(by_group, by_group.counts.sum(axis=0), under_variants, None)


def _rows_by_tile(portfolio: Portfolio, site: Array, sites_of_tile: Sequence[Array]) -> tuple[list[Array], Array]:
    """The counted rows of each tile, and each site's place in its tile."""
    tile = np.empty(sum(len(sites) for sites in sites_of_tile), np.uint16)
    place = np.empty(len(tile), np.int32)
    for number, sites in enumerate(sites_of_tile):
        tile[sites] = number
        place[sites] = np.arange(len(sites))
    tile_of_row = np.where(portfolio.status.ok, tile[site], len(sites_of_tile))
    rows = np.argsort(tile_of_row, kind="stable").astype(np.int32)
    return np.split(rows, np.cumsum(np.bincount(tile_of_row, minlength=len(sites_of_tile))))[
        : len(sites_of_tile)
    ], place


def _run_tile(work: BlockWork, groups: Array, number: int, blocks: Sequence[Block]) -> _TileTotals:
    results = []
    for block in blocks:
        seed = int(block.keyed(_SHARED).generator().integers(2**62))
        shared = SharedDraws(seed, tiles.WIDTH, block.realizations.start, (number,))
        results.append(work(block.keyed(_TILES, number), shared))
    consequences = np.concatenate([result.totals.consequences for result in results], axis=-1)
    counts = np.concatenate([result.totals.counts for result in results], axis=-1)
    variants = {label: np.hstack([result.variants[label] for result in results]) for label in work.variants}
    return _TileTotals(groups, Totals(consequences, counts), variants)
