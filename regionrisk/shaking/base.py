"""What every source of shaking offers: estimates at sites, and draws of correlated fields."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np

from regionrisk.arrays import Array
from regionrisk.intensity import Measure, Measures, parse_measures
from regionrisk.shaking.kriging import Estimate
from regionrisk.shaking.sampling import Sampler, stream
from regionrisk.shaking.sites import Sites

if TYPE_CHECKING:
    import xarray as xr


class Shaking(ABC):
    """The distribution of shaking over a region."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Where this shaking comes from, as plain values for a result's provenance."""

    @abstractmethod
    def _check(self, sites: Sites, measures: Sequence[Measure]) -> None:
        """Raise if the measures cannot be given at the sites, and warn of what is doubtful."""

    @abstractmethod
    def _estimate(self, sites: Sites, measures: Sequence[Measure]) -> Estimate: ...

    @abstractmethod
    def _sampler(self, sites: Sites, measures: Sequence[Measure], estimate: Estimate) -> Sampler: ...

    def at(self, sites: gpd.GeoDataFrame | Sites, ims: Measures) -> "LocalShaking":
        """Check some measures and sites, and bind them to this shaking. Nothing is computed yet."""
        local = LocalShaking(self, Sites.of(sites), parse_measures(ims))
        self._check(local.sites, local.measures)
        return local

    def sample(self, sites: gpd.GeoDataFrame, ims: Measures, realizations: int, *, seed: int = 0) -> "xr.DataArray":
        """Draw correlated fields in g, with the dimensions (realization, site, im), and keep them all."""
        import xarray as xr

        local = self.at(sites, ims)
        blocks = stream(local.sampler(), realizations, seed)
        values = np.empty((realizations, len(local.sites), len(local.measures)), np.float32)
        for rows, block in blocks:
            values[rows] = block
        coords = {
            "realization": np.arange(realizations),
            "site": np.arange(len(local.sites)),
            "im": [im.name for im in local.measures],
            "lon": ("site", local.sites.lon),
            "lat": ("site", local.sites.lat),
        }
        attrs = {"units": "g", "seed": seed, **{key: str(value) for key, value in self.describe().items()}}
        return xr.DataArray(values, coords, ("realization", "site", "im"), "intensity", attrs)


class LocalShaking:
    """Some measures of a `Shaking` at some sites."""

    def __init__(self, shaking: Shaking, sites: Sites, measures: tuple[Measure, ...]) -> None:
        self.shaking, self.sites, self.measures = shaking, sites, measures
        self._estimate: Estimate | None = None

    def estimate(self) -> Estimate:
        if self._estimate is None:
            self._estimate = self.shaking._estimate(self.sites, self.measures)
        return self._estimate

    def sampler(self) -> Sampler:
        return self.shaking._sampler(self.sites, self.measures, self.estimate())

    def columns(self) -> dict[str, Array]:
        """`<im>_median` in g and `<im>_sigma_ln`, for each measure."""
        mean, sigma = self.estimate()
        columns: dict[str, Array] = {}
        for m, im in enumerate(self.measures):
            columns |= {f"{im.column}_median": np.exp(mean[:, m]), f"{im.column}_sigma_ln": sigma[:, m]}
        return columns
