"""Correlated fields about a given mean, from loadings on the between-event and within-event residuals.

    ln IM(site) = mean(site) + tau(site) . H + phi(site) . W(site)

H and W are standard normals by period. H is shared by all sites. W is a sum of terms, each correlated in space by its
own kernel. Only the few combinations of periods that the measures use, the components, are drawn.
"""

from collections.abc import Iterable, Sequence
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from regionrisk.core.arrays import Array
from regionrisk.core.sites import Sites
from regionrisk.shaking.prior.correlation import Covariance, Term, root
from regionrisk.shaking.sampling.loadings import Loadings
from regionrisk.shaking.sampling.matheron import StationErrors
from regionrisk.shaking.sampling.projection import Projection
from regionrisk.shaking.sampling.within import Given, WithinEvent

_BLOCK_VALUES = 2**26  # the most float32 values in one array of a block, unless the block is already narrow


def block_width(values_per_realization: int) -> int:
    """How many realisations are drawn at once."""
    for width in (32, 16):
        if values_per_realization * width <= _BLOCK_VALUES:
            return width
    return 8


def at_one_point(covariance: Covariance) -> Array:
    """The correlation of W across periods."""
    return np.sum([term.matrix for term in covariance.within], axis=0)


class Anchors:
    """What a field is drawn from: H, and W at the stations. Where there are any, both are less their kriged parts."""

    def __init__(self, loadings: Loadings, basis: Array) -> None:
        self._between_root = root(loadings.covariance.between)
        self._basis = basis
        self._stations = StationErrors(loadings.kriging) if loadings.kriging else None
        self.given = Given(self._stations.vectors, len(self._stations.vectors)) if self._stations else Given.none()

    def draw(self, rng: np.random.Generator, width: int) -> tuple[Array, list[Array]]:
        """The (period, realisation) H, and each term's (station, component, realisation) values."""
        between = self._between_root @ rng.standard_normal((len(self._between_root), width))
        if not self._stations:
            return between, []
        between, at_stations = self._stations.draw(rng, between)
        return between, [self._basis @ values for values in at_stations]


class SiteTerms(NamedTuple):
    """Some sites' (site, measure) `mean` of ln IM in float32, and their loadings on H and on W."""

    mean: Array
    tau: Projection
    phi: Projection

    def fields(self, between: Array, within: Iterable[tuple[Array, Array]]) -> Array:
        """From H, and from each term's components with the point of each site that takes it."""
        fields = np.repeat(self.mean[..., None], between.shape[1], axis=2)
        # H is added as a field of one point, which all sites share.
        self.tau.add((self.tau.basis @ between).astype(np.float32)[None], np.zeros(len(fields), np.intp), fields)
        for components, point in within:
            self.phi.add(components, point, fields)
        return fields

    def nugget_left(self, terms: Sequence[Term], within: WithinEvent) -> Array:
        """The (site, measure) standard deviation of the nugget that draws from `within` lack."""
        nugget = np.sum([term.matrix * term.is_nugget for term in terms], axis=0)
        return self.phi.sigma(nugget) * within.lacks_nugget[:, None]


class FieldSampler:
    """Draws of mean + tau . H + phi . W, for a (site, measure) mean. The last `smooth` sites take no nugget."""

    def __init__(self, sites: Sites, mean: Array, loadings: Loadings, smooth: int = 0) -> None:
        covariance = loadings.covariance
        phi = Projection.of(loadings.phi, at_one_point(covariance))
        self._site_terms = SiteTerms(mean.astype(np.float32), Projection.of(loadings.tau, covariance.between), phi)
        self._anchors = Anchors(loadings, phi.basis)
        self._within = WithinEvent(sites.vectors, covariance.within, phi.basis, self._anchors.given)
        self._terms = covariance.within
        self._sites_by_term = [len(sites) - smooth if term.is_nugget else len(sites) for term in covariance.within]
        self.width = block_width((len(sites) + self._anchors.given.stations) * len(phi.basis))

    def leaving_nugget(self, sites: Array) -> "FieldSampler":
        """One that may leave the nugget of some sites to its caller. `nugget_left` says what it leaves."""
        sampler = copy(self)
        sampler._within = self._within.leaving_nugget(sites)
        return sampler

    @cached_property
    def nugget_left(self) -> Array:
        return self._site_terms.nugget_left(self._terms, self._within)

    def draw(self, rng: np.random.Generator, first: int) -> Array:
        between, at_stations = self._anchors.draw(rng, self.width)
        terms = zip(self._within.draw(rng, self.width, at_stations), self._sites_by_term, strict=True)
        return self._site_terms.fields(between, ((components, point[:count]) for (components, point), count in terms))
