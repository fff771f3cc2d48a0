"""The few combinations of periods that some measures need, so that Sa_avg costs one field a kernel, and not ten."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from regionrisk.core.arrays import Array
from regionrisk.core.compiled import compiled

_RANK_TOLERANCE = 1e-4  # of the largest loading
_LEAST_CORRELATION = 0.999  # of any site's residual with what stands for it


class Projection(NamedTuple):
    """Loadings on periods, as a few components: loading = share[site, component] . basis[component, period].

    `measure` says which measure each component belongs to. Where sigma is the same at all sites, `share` has one row,
    and a measure is one component however many periods it averages.
    """

    basis: Array
    share: Array
    measure: Array

    @classmethod
    def of(cls, loadings: Iterable[Array], correlation: Array | None = None) -> "Projection":
        """From each measure's (site, period) loadings, which have one row if they are the same at all sites.

        Given the periods' `correlation`, components that hardly matter are dropped, and the variance is kept exact.
        """
        parts = []
        for loading in loadings:
            basis, share = _principal_components(loading)
            if correlation is not None and len(basis) > 1:
                basis, share = _fewest_components(loading, basis, correlation)
            parts.append((basis, share))
        return cls._joined(parts)

    def for_others(self, loadings: Iterable[Array], correlation: Array) -> "Projection":
        """The loadings of other sites, on the same components."""
        bases = [self.basis[self.measure == measure] for measure in range(self.measure.max() + 1)]
        return self._joined(
            [(basis, _shares(loading, basis, correlation)[0]) for basis, loading in zip(bases, loadings, strict=True)]
        )

    @classmethod
    def _joined(cls, parts: list[tuple[Array, Array]]) -> "Projection":
        rows = max(len(share) for _, share in parts)
        shares = np.hstack([np.broadcast_to(share, (rows, share.shape[1])) for _, share in parts])
        measure = np.repeat(np.arange(len(parts)), [len(basis) for basis, _ in parts])
        return cls(np.vstack([basis for basis, _ in parts]), np.ascontiguousarray(shares), measure)

    def add(self, components: Array, point: Array, fields: Array) -> None:
        """Add to the (site, measure, realisation) fields the (point, component, realisation) at each site's point."""
        _add(components, point, self.share, self.measure, fields)

    def sigma(self, correlation: Array) -> Array:
        """The (site, measure) standard deviation that a residual with this matrix across periods brings."""
        covariance = self.basis @ correlation @ self.basis.T * (self.measure[:, None] == self.measure)
        by_component = self.share @ covariance * self.share
        return np.sqrt(by_component @ np.eye(self.measure.max() + 1)[self.measure])


def _principal_components(loading: Array) -> tuple[Array, Array]:
    """The (component, period) directions that matter in one measure's loadings, and the (site, component) shares."""
    _, eigenvectors = np.linalg.eigh(loading.T @ loading)
    directions = eigenvectors.T  # from the least to the largest
    directions *= np.where(directions.sum(axis=1, keepdims=True) < 0, -1, 1)  # the same sign on any machine
    share = loading @ directions.T
    matters = np.abs(share).max(axis=0) > _RANK_TOLERANCE * np.abs(share).max()
    matters[-1] = True
    return directions[matters], share[:, matters].astype(np.float32)


def _fewest_components(loading: Array, basis: Array, correlation: Array) -> tuple[Array, Array]:
    for count in range(1, len(basis) + 1):
        share, likeness = _shares(loading, basis[-count:], correlation)
        if likeness.min() >= _LEAST_CORRELATION:
            break
    return basis[-count:], share


def _shares(loading: Array, basis: Array, correlation: Array) -> tuple[Array, Array]:
    """Each site's regression on the components, scaled up to its own variance, and its correlation with that."""
    cross = loading @ (correlation @ basis.T)
    share = cross @ np.linalg.pinv(basis @ correlation @ basis.T)
    explained = np.sum(share * cross, axis=1) + 1e-20
    likeness = np.sqrt(explained / (np.sum(loading @ correlation * loading, axis=1) + 1e-20))
    return (share / likeness[:, None]).astype(np.float32), likeness


@compiled()
def _add(components: Array, point: Array, share: Array, measure: Array, fields: Array) -> None:
    """The loop of `Projection.add`."""
    for site in range(len(point)):
        source = point[site]
        if source < 0:
            continue
        row = site if len(share) > 1 else 0
        for component, m in enumerate(measure):
            weight = share[row, component]
            for realization in range(fields.shape[2]):
                fields[site, m, realization] += weight * components[source, component, realization]
