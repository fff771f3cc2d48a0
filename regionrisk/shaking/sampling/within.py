"""The residual within an event: a sum of terms, each correlated in space by its own kernel."""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
import pandas as pd

from regionrisk.core.arrays import Array
from regionrisk.core.sphere import RADIUS_KM, distinct
from regionrisk.shaking.prior.correlation import Term, root
from regionrisk.shaking.sampling.normals import fill_normal
from regionrisk.shaking.sampling.ordering import coarse_to_fine
from regionrisk.shaking.sampling.vecchia import NUGGET, Factor

MERGED_FROM = 5000  # points
_CELLS_A_RANGE = 200  # of the shortest kernel: 100 m for Loth and Baker


class Given(NamedTuple):
    """Unit `vectors` at which the field is given. The first `stations` of them have a given nugget too."""

    vectors: Array
    stations: int

    @classmethod
    def none(cls) -> "Given":
        return cls(np.empty((0, 3)), 0)


class _Points(NamedTuple):
    """Where a term is drawn: its `factor`, the number of points, and each site's `point`, or -1 if it takes none."""

    factor: Factor
    size: int
    point: Array


class WithinEvent:
    """Fields of the components `basis` . W at some sites' unit vectors.

    The smooth kernels change little in 100 m. So among many points, if a nugget tells them apart, those kernels are
    drawn once for each cell of that size, at the centre of its points.
    """

    def __init__(
        self, vectors: Array, terms: Sequence[Term], basis: Array, given: Given | None = None, *, merge: bool = True
    ) -> None:
        given = given or Given.none()
        # In each term, a component takes the range of the period that weighs most in it.
        main_period = np.abs(basis).argmax(axis=1)
        ranges_by_term = [term.ranges[main_period] for term in terms]
        ranges_km = sorted(set(np.concatenate(ranges_by_term)) - {0})
        self._kernels = [_kernel_indices(ranges, ranges_km) for ranges in ranges_by_term]
        self._mixing = [root(basis @ term.matrix @ basis.T) for term in terms]
        self._components = len(basis)

        merge = merge and len(vectors) >= MERGED_FROM and bool(ranges_km) and any(term.is_nugget for term in terms)
        places = (
            _cell_centres(vectors, ranges_km[0] / _CELLS_A_RANGE, given.vectors[: given.stations]) if merge else vectors
        )
        smooth = _ordered(places, given.vectors, ranges_km)
        nugget = smooth
        if merge or given.stations < len(given.vectors):
            first, point = distinct(np.vstack([given.vectors[: given.stations], vectors]))
            nugget = _Points(Factor.independent(len(first), given.stations), len(first), point[given.stations :])
        self._points = [nugget if term.is_nugget else smooth for term in terms]
        self._own_nugget = None if nugget is smooth else nugget
        self.lacks_nugget = np.zeros(len(vectors), bool)

    def leaving_nugget(self, sites: Array) -> "WithinEvent":
        """The same, but with no nugget at those of some sites that share theirs with no other site or station."""
        if self._own_nugget is None:  # too few sites for it to be worth while
            return self
        factor, size, point = self._own_nugget
        is_shared = np.bincount(point, minlength=size) > 1
        is_shared[: factor.given] = True
        is_drawn = np.ones(size, bool)
        is_drawn[point[sites]] = is_shared[point[sites]]

        number = np.where(is_drawn, np.cumsum(is_drawn) - 1, -1)
        size = int(is_drawn.sum())
        fewer = _Points(Factor.independent(size, factor.given), size, number[point])
        within = copy(self)
        within._points = [fewer if points is self._own_nugget else points for points in self._points]
        within.lacks_nugget = fewer.point < 0
        return within

    def draw(self, rng: np.random.Generator, width: int, given: Sequence[Array] = ()) -> Iterator[tuple[Array, Array]]:
        """Yield each term's (point, component, realisation) field, and each site's point. The next overwrites it.

        `given` holds each term's values at the given points, which the field passes through.
        """
        room = np.empty((max(points.size for points in self._points), self._components, width), np.float32)
        for term, (factor, count, point) in enumerate(self._points):
            components = room[:count]
            if factor.given:
                components[: factor.given] = given[term]
            fill_normal(components[factor.given :], rng)
            factor.sweep(components, self._mixing[term], self._kernels[term])
            yield components, point


def _ordered(vectors: Array, given: Array, ranges_km: list[float]) -> _Points:
    """The given points come first, and then the other distinct ones from coarse to fine."""
    every = np.vstack([given, vectors])
    first, point = distinct(every)
    order = np.append(np.arange(len(given)), len(given) + coarse_to_fine(every[first[len(given) :]]))
    factor = Factor.of(every[first[order]], len(given), ranges_km)
    return _Points(factor, len(first), np.argsort(order)[point[len(given) :]])


def cells_of(vectors: Array, cell_km: float) -> Array:
    """A code for the cube of this size that each point is in. Cubes 2**21 apart share theirs."""
    code = np.zeros(len(vectors), np.int64)
    for axis in vectors.T:
        code = code << 21 | np.floor(axis * (RADIUS_KM / cell_km)).astype(np.int64) & (2**21 - 1)
    return code


def _cell_centres(vectors: Array, cell_km: float, stations: Array) -> Array:
    """Each point at the centre of those in its cell. Those that share one with a station stay where they are."""
    code = cells_of(vectors, cell_km)
    cell, _ = pd.factorize(code)
    sums = np.column_stack([np.bincount(cell, axis) for axis in vectors.T])
    centres = (sums / np.linalg.norm(sums, axis=1, keepdims=True))[cell]
    stays = np.isin(code, cells_of(stations, cell_km)) | (np.bincount(cell) == 1)[cell]
    centres[stays] = vectors[stays]
    return centres


def _kernel_indices(ranges_km: Array, factored: list[float]) -> Array:
    """The place of each range among those `factored`. A range of zero is the nugget."""
    return np.array([factored.index(range_km) if range_km else NUGGET for range_km in ranges_km])
