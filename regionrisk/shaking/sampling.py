"""Correlated fields, conditioned by Matheron's rule and drawn in blocks of realisations.

A field is the exact conditional mean plus a draw of the predictor's error. By Matheron's rule that error is
an unconditioned draw less the kriging of its own values at the stations. The kriged part lies in the span of
the stations' kernels, so it is taken off at the stations alone, exactly, and the Vecchia sweep carries it
from there to the sites. That needs no sites x recordings matrix either.
"""

from collections.abc import Iterator
from numbers import Integral
from typing import NamedTuple, Protocol

import numpy as np
from numba import njit

from regionrisk.arrays import Array
from regionrisk.blocks import map_blocks, spans
from regionrisk.errors import InputError
from regionrisk.shaking.correlation import root
from regionrisk.shaking.kriging import Kriging
from regionrisk.shaking.sites import Sites
from regionrisk.shaking.sphere import distances_km, distinct
from regionrisk.shaking.vecchia import Factor, cholesky, coarse_to_fine

_BLOCK_VALUES = 2**26  # the most float32 values in one array of a block, unless the block is already narrow
_RANK_TOLERANCE = 1e-4  # of the largest loading


class Sampler(Protocol):
    """A source of ln IM fields, `width` realisations at a time."""

    width: int

    def draw(self, rng: np.random.Generator, first: int) -> Array:
        """Float32 ln IM with the shape (site, measure, width), for the realisations from `first` on."""


class Block(NamedTuple):
    """Some consecutive realisations, with the seed that is theirs alone."""

    realizations: slice
    seed: np.random.SeedSequence

    @property
    def size(self) -> int:
        return int(self.realizations.stop - self.realizations.start)

    def generator(self) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(self.seed))


def plan_blocks(realizations: int, width: int, seed: int) -> list[Block]:
    """Blocks depend on the problem and the seed only, so any number of workers gives the same numbers."""
    if not all(isinstance(number, Integral) for number in (realizations, seed)) or realizations < 1 or seed < 0:
        raise InputError(
            f"give 1 or more realizations and a seed of 0 or more, as integers, not {realizations} and {seed}."
        )
    return [
        Block(rows, np.random.SeedSequence(seed, spawn_key=(index,)))
        for index, rows in enumerate(spans(realizations, width))
    ]


def in_g(ln_im: Array) -> Array:
    """Turn a (site, measure, realisation) draw into intensities with the axes (realisation, site, measure)."""
    return np.exp(ln_im.transpose(2, 0, 1), order="C")


def stream(sampler: Sampler, realizations: int, seed: int) -> Iterator[tuple[slice, Array]]:
    """Yield each block's realisations and its intensities, as `in_g` gives them."""

    def draw(block: Block) -> tuple[slice, Array]:
        return block.realizations, in_g(sampler.draw(block.generator(), block.realizations.start)[..., : block.size])

    return map_blocks(draw, plan_blocks(realizations, sampler.width, seed), "Drawing fields")


class _Projection(NamedTuple):
    """Loadings on periods, as a few components: loading = share[site, component] . basis[component, period].

    Where sigma is the same at all sites, a measure is one component however many periods it averages.
    """

    basis: Array
    share: Array
    measure: Array

    @classmethod
    def of(cls, loadings: Iterator[Array]) -> "_Projection":
        bases, shares = [], []
        for loading in loadings:
            directions = np.linalg.eigh(loading.T @ loading)[1].T
            share = loading @ directions.T
            matters = np.abs(share).max(axis=0) >= _RANK_TOLERANCE * np.abs(share).max()
            bases.append(directions[matters])
            shares.append(share[:, matters].astype(np.float32))
        measure = np.repeat(np.arange(len(bases)), [len(basis) for basis in bases])
        return cls(np.vstack(bases), np.hstack(shares), measure)

    def add(self, components: Array, point: Array, fields: Array) -> None:
        """Add to each site's fields the components at its point."""
        _add(components, point, self.share, self.measure, fields)


class FieldSampler:
    """Draws of a `Kriging`'s measures at some sites, about their conditional `mean`."""

    def __init__(self, kriging: Kriging, sites: Sites, mean: Array) -> None:
        self._kriging, self._mean = kriging, mean.astype(np.float32)
        _, tau, phi = kriging.prior.predict(sites, kriging.needed)
        self._tau, self._phi = _Projection.of(kriging.loadings(tau)), _Projection.of(kriging.loadings(phi))

        # The stations come first, then the other distinct points from coarse to fine.
        stations = kriging.recordings.vectors
        given, vectors = len(stations), np.vstack([stations, sites.vectors])
        first, point = distinct(vectors)
        order = np.append(np.arange(given), given + coarse_to_fine(vectors[first[given:]]))
        self._point = np.argsort(order)[point[given:]]

        terms = kriging.true.within
        ranges = sorted({float(r) for term in terms for r in term.ranges[kriging.needed_at] if r})
        self._factor = Factor.of(vectors[first[order]], given, ranges)
        km = distances_km(stations, stations)
        self._at_stations = {r: cholesky(km, r) for term in terms for r in set(term.ranges) if r}

        basis = self._phi.basis
        main_period = np.abs(basis).argmax(axis=1)
        self._mixing = [root(basis @ term.matrix @ basis.T) for term in terms]
        self._kernels = [np.array([ranges.index(r) if r else -1 for r in t.ranges[main_period]]) for t in terms]
        self._roots = [root(kriging.true.between), *(root(term.matrix) for term in terms)]

        self._shape = (len(first), len(basis))
        values = max(len(first), len(sites)) * len(basis)
        self.width = next((width for width in (32, 16) if values * width <= _BLOCK_VALUES), 8)

    def draw(self, rng: np.random.Generator, first: int) -> Array:
        between, within = self._station_errors(rng)
        fields = np.repeat(self._mean[..., None], self.width, axis=2)
        self._tau.add((self._tau.basis @ between).astype(np.float32)[None], np.zeros_like(self._point), fields)

        components = np.empty((*self._shape, self.width), np.float32)
        given = self._factor.given
        for at_stations, mixing, kernels in zip(within, self._mixing, self._kernels, strict=True):
            components[:given] = self._phi.basis @ at_stations
            rng.standard_normal(out=components[given:], dtype=np.float32)
            self._factor.sweep(components, mixing, kernels)
            self._phi.add(components, self._point, fields)
        return fields

    def _station_errors(self, rng: np.random.Generator) -> tuple[Array, list[Array]]:
        """Draw H (period, lane) and each term's W (point, period, lane), less their kriged parts."""
        kriging, recordings = self._kriging, self._kriging.recordings
        shape = (len(recordings.vectors), len(kriging.periods), self.width)
        where = recordings.point, kriging.recorded_at
        between = self._roots[0] @ rng.standard_normal(shape[1:])
        within = [
            self._across_stations(mixing @ rng.standard_normal(shape), term.ranges)
            for mixing, term in zip(self._roots[1:], kriging.true.within, strict=True)
        ]
        tau, phi, noise = recordings.tau[:, None], recordings.phi[:, None], recordings.noise[:, None]
        recorded = tau * between[where[1]] + phi * sum(field[where] for field in within)
        pull = kriging.precision @ (recorded + noise * rng.standard_normal(recorded.shape))

        between -= kriging.assumed.between[:, where[1]] @ (tau * pull)
        scattered = np.zeros(shape)
        scattered[where] = phi * pull
        for field, term in zip(within, kriging.assumed.within, strict=True):
            half = self._across_stations(term.matrix @ scattered, term.ranges, transposed=True)
            field -= self._across_stations(half, term.ranges)
        return between, within

    def _across_stations(self, values: Array, ranges: Array, *, transposed: bool = False) -> Array:
        """Multiply each period's values, in place, by the Cholesky factor of its kernel among the stations."""
        for range_km in set(ranges) - {0}:
            lower, periods = self._at_stations[range_km], ranges == range_km
            values[:, periods] = np.tensordot(lower.T if transposed else lower, values[:, periods], axes=1)
        return values


@njit(cache=True, nogil=True)
def _add(components: Array, point: Array, share: Array, measure: Array, fields: Array) -> None:
    for site in range(len(point)):
        source, row = point[site], site if len(share) > 1 else 0
        for c, m in enumerate(measure):
            weight = share[row, c]
            for lane in range(fields.shape[2]):
                fields[site, m, lane] += weight * components[source, c, lane]
