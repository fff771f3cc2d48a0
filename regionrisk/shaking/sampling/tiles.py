"""A large field in tiles, so that nothing holds a realisation of every site.

A skeleton of the field is drawn first, for the whole region: sparse inside the tiles, and ever denser towards their
borders. Given that, tiles are all but independent, and each is drawn alone, with its own factor and random numbers.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from regionrisk.core.arrays import Array
from regionrisk.core.sites import Sites
from regionrisk.core.sphere import RADIUS_KM, distinct
from regionrisk.parallel.blocks import map_blocks
from regionrisk.shaking.prior.correlation import Term
from regionrisk.shaking.sampling.blocks import Block
from regionrisk.shaking.sampling.fields import Anchors, SiteTerms, at_one_point
from regionrisk.shaking.sampling.loadings import Loadings
from regionrisk.shaking.sampling.projection import Projection
from regionrisk.shaking.sampling.within import Given, WithinEvent, cells_of

WIDTH = 32  # realisations in a block
MOST_SITES = 65_536  # of a tile
_FINEST_KM = 0.2  # the skeleton's spacing at a border
_REACH = 2.5  # at each spacing, a point is in the skeleton if another tile is within so many spacings
_LOOKED_AT = 16  # neighbours
# So much of the skeleton's values is held at once, and past that it is drawn again for the next tiles. The allowance
# grows with the sites, so that the number of draws does not.
_HELD_BYTES = 250e6
_SITES_TO_HOLD_THEM = 2_500_000


def cut_into_tiles(vectors: Array) -> list[Array]:
    """Each tile's sites, by halving across the longest side. Sites at one point stay together."""
    tiles = []
    pending = [np.arange(len(vectors), dtype=np.int32)]
    while pending:
        sites = pending.pop()
        along = vectors[sites, np.ptp(vectors[sites[:: len(sites) // 4096 + 1]], axis=0).argmax()]
        middle = np.median(along)
        is_low = along < middle if along.min() < middle else along <= middle
        if len(sites) <= MOST_SITES or is_low.all():
            tiles.append(sites)
        else:
            pending += [sites[~is_low], sites[is_low]]
    return tiles


class _Drawn(NamedTuple):
    """The skeleton in one block: the (period, realisation) H, and each term's (point, component, realisation) values."""

    between: Array
    within: list[Array]


@dataclass(eq=False)
class TileSampler:
    """A tile, with the part of the skeleton that is `drawn` about it in each block.

    Its factor is made where it is first drawn. The `lone` sites may leave their nugget to the caller.
    """

    vectors: Array
    site_terms: SiteTerms
    terms: Sequence[Term]
    given: Given
    drawn: dict[int, _Drawn]
    lone: Array | None = None
    width: int = WIDTH

    @cached_property
    def _within(self) -> WithinEvent:
        within = WithinEvent(self.vectors, self.terms, self.site_terms.phi.basis, self.given)
        return within if self.lone is None else within.leaving_nugget(self.lone)

    def leaving_nugget(self, sites: Array) -> "TileSampler":
        return replace(self, lone=sites)

    @cached_property
    def nugget_left(self) -> Array:
        return self.site_terms.nugget_left(self.terms, self._within)

    def draw(self, rng: np.random.Generator, first: int) -> Array:
        between, within = self.drawn[first]
        return self.site_terms.fields(between, self._within.draw(rng, WIDTH, within))


class Skeleton:
    """Of a Gaussian field with a (site, measure) `mean`, whose `loadings` can be had at any sites."""

    def __init__(
        self, sites: Sites, mean: Array, loadings: Callable[[Sites], Loadings], tiles: Sequence[Array]
    ) -> None:
        self._sites = sites.without_ids()
        self._mean = mean
        self._loadings = loadings
        self._tiles = tiles
        thinned = [tile[_first_in_cells(sites.vectors[tile], _FINEST_KM)] for tile in tiles]
        bones = _bones(sites.vectors, thinned)

        of_sample = loadings(sites[np.union1d(bones, np.arange(0, len(sites), len(sites) // 20_000 + 1))])
        self._covariance = of_sample.covariance
        self._phi = Projection.of(of_sample.phi, at_one_point(self._covariance))
        self._anchors = Anchors(of_sample, self._phi.basis)
        self._stations = self._anchors.given.stations
        every = np.vstack([self._anchors.given.vectors, sites.vectors[bones]])
        self._vectors = every[distinct(every)[0]]
        self._within = WithinEvent(
            self._vectors, self._covariance.within, self._phi.basis, self._anchors.given, merge=False
        )

        tree = KDTree(self._vectors)
        counted = np.arange(1, min(_LOOKED_AT, len(self._vectors)) + 1)
        self._about = [np.unique(tree.query(sites.vectors[some], counted)[1]) for some in thinned]

    def samplers(self, blocks: Sequence[Block]) -> Iterator[TileSampler]:
        """One for each tile in turn, for these blocks."""
        bytes_a_point = 2 * len(self._covariance.within) * len(self._phi.basis) * WIDTH * len(blocks)
        held_bytes = _HELD_BYTES * max(len(self._sites) / _SITES_TO_HOLD_THEM, 1)
        bytes_of_tile = [len(about) * bytes_a_point for about in self._about]
        batch_of_tile = np.cumsum(bytes_of_tile) // held_bytes
        firsts = [block.realizations.start for block in blocks]
        for batch in np.unique(batch_of_tile):
            numbers = np.flatnonzero(batch_of_tile == batch)
            points = np.unique(np.concatenate([self._about[number] for number in numbers]))
            drawn = list(map_blocks(partial(self._draw, points), blocks, "Drawing the skeleton"))
            for number in numbers.tolist():
                own = np.searchsorted(points, self._about[number])
                yield self._sampler(number, dict(zip(firsts, [_part(one, own) for one in drawn], strict=True)))

    def _draw(self, points: Array, block: Block) -> _Drawn:
        """At some of its points, in half precision. Of the nugget, only the stations' is kept."""
        rng = block.generator()
        between, at_stations = self._anchors.draw(rng, WIDTH)
        within = []
        for term, (components, point) in zip(
            self._covariance.within, self._within.draw(rng, WIDTH, at_stations), strict=True
        ):
            kept = points[points < self._stations] if term.is_nugget else points
            within.append(components[point[kept]].astype(np.float16))
        return _Drawn(between, within)

    def _sampler(self, number: int, drawn: dict[int, _Drawn]) -> TileSampler:
        tile = self._tiles[number]
        sites = self._sites[tile]
        loadings = self._loadings(sites)
        tau = Projection.of(loadings.tau, self._covariance.between)
        phi = self._phi.for_others(loadings.phi, at_one_point(self._covariance))
        about = self._about[number]
        given = Given(self._vectors[about], int(np.sum(about < self._stations)))
        site_terms = SiteTerms(self._mean[tile].astype(np.float32), tau, phi)
        return TileSampler(sites.vectors, site_terms, self._covariance.within, given, drawn)


def _part(drawn: _Drawn, own: Array) -> _Drawn:
    """At some of its points. The stations come first, and the nugget has only those."""
    return _Drawn(drawn.between, [values[own[own < len(values)]] for values in drawn.within])


def _first_in_cells(vectors: Array, cell_km: float) -> Array:
    return np.flatnonzero(~pd.Index(cells_of(vectors, cell_km)).duplicated())


def _bones(vectors: Array, thinned: list[Array]) -> Array:
    """The sites of the skeleton, from each tile's at the finest spacing."""
    chosen = [sites[:1] for sites in thinned]
    spacing_km = _FINEST_KM
    while len(thinned) > 1 and spacing_km < 100:
        sites = np.concatenate(thinned)
        tile = np.repeat(np.arange(len(thinned)), [len(own) for own in thinned])
        tree = KDTree(vectors[sites], balanced_tree=False)
        for number, own in enumerate(thinned):
            _, near = tree.query(vectors[own], _LOOKED_AT, distance_upper_bound=_REACH * spacing_km / RADIUS_KM)
            is_foreign = (near < len(tile)) & (tile[np.minimum(near, len(tile) - 1)] != number)
            chosen.append(own[is_foreign.any(axis=1)])
        spacing_km *= 2
        thinned = [own[_first_in_cells(vectors[own], spacing_km)] for own in thinned]
    return np.unique(np.concatenate(chosen))
