"""The shaking that a model expects from a rupture, before any recording."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from regionrisk.arrays import Array
from regionrisk.errors import InputError, warn
from regionrisk.intensity import Measure
from regionrisk.shaking.correlation import Correlation
from regionrisk.shaking.models.base import GroundMotionModel, Prediction, covers
from regionrisk.shaking.rupture import Rupture
from regionrisk.shaking.sites import Sites
from regionrisk.shaking.sphere import unit_vectors

FAR_KM = 1000.0  # sites that are all farther than this from the rupture are misplaced
DISTANCES = ("rjb", "rrup", "rx", "rhypo", "repi")


@dataclass(frozen=True)
class Prior:
    """ln SA(T, s) = mean(T, s) + tau(T, s) H(T) + phi(T, s) W(T, s), with H shared by all sites."""

    rupture: Rupture
    model: GroundMotionModel
    correlation: Correlation

    def input(self, name: str, sites: Sites) -> Any:
        """One of the inputs that models may require."""
        if name in DISTANCES:
            return self.rupture.distance(name, sites.vectors)[:, None]
        if name in ("vs30", "backarc", "lon", "lat"):
            return getattr(sites, name)[:, None]
        return self.rupture.hypocentre[2] if name == "hypo_depth" else getattr(self.rupture, name)

    def predict(self, sites: Sites, periods: Array) -> Prediction:
        """The model at `sites`. `tau` and `phi` have one row if they are the same at all of them."""
        inputs = {name: self.input(name, sites) for name in self.model.requires}
        mean, tau, phi = self.model.predict(inputs, periods)
        return Prediction(mean, np.atleast_2d(tau), np.atleast_2d(phi))

    def covers(self, periods: Array) -> Array:
        return covers(self.model, periods) & (periods <= self.correlation.longest_period)

    def check_measures(self, measures: Sequence[Measure]) -> None:
        for im in measures:
            if len(im.periods) > 1 and not self.correlation.cross_period:
                raise InputError(
                    f"{im} needs correlation across periods, which {self.correlation.name} does not give. "
                    'Use correlation = "LothBaker2013".'
                )
            if not self.covers(np.array(im.periods)).all():
                low, high = self.model.period_range
                needs = " to ".join(f"{period:g}" for period in sorted({im.periods[0], im.periods[-1]}))
                raise InputError(
                    f"{im} needs SA at {needs} s, and {self.model.name} with {self.correlation.name} gives "
                    f"{low:g} to {min(high, self.correlation.longest_period):g} s. Choose another measure "
                    "or model: coefficients are never extrapolated."
                )

    def check_sites(self, sites: Sites) -> Array:
        """Refuse misplaced sites, and warn of extrapolation. Returns which sites are in the model's reach."""
        self._check_placed(sites)
        if "backarc" in self.model.requires and sites.behind_arc is None:
            warn(f"{sites.source}: with no backarc column, {self.model.name} takes every site to be in the forearc.")
        in_reach = np.ones(len(sites), bool)
        for name, (low, high) in self.model.limits.items():
            values = self.input(name, sites)
            outside = np.ravel((values < low) | (values > high))
            if name in DISTANCES:
                in_reach &= ~outside
            if outside.any():
                subject = (
                    f"{sites.source}: at {outside.sum():,} of {len(sites):,} sites {name} is"
                    if np.ndim(values)
                    else f"the {name} of {values:g} is"
                )
                warn(f"{subject} outside the range of {self.model.name}, {low:g} to {high:g}: it is extrapolated.")
        return in_reach

    def _check_placed(self, sites: Sites) -> None:
        km = self.rupture.distance("rhypo", sites.vectors)
        far = km > FAR_KM
        swapped = (self.rupture.distance("rhypo", unit_vectors(sites.lat[far], sites.lon[far])) <= FAR_KM / 2).sum()
        if swapped:
            raise InputError(
                f"{sites.source}: {swapped:,} of {len(sites):,} sites are over {FAR_KM:,.0f} km from the hypocentre, "
                "and would be near it with longitude and latitude swapped. Swap them, here or in the rupture."
            )
        remedy = "Check the CRS, the signs of the coordinates, and that the rupture is the right one."
        if len(sites) and km.min() > FAR_KM / 4:
            problem = f"{sites.source}: the nearest site is {km.min():,.0f} km from the hypocentre. {remedy}"
            if far.all():
                raise InputError(problem)
            warn(problem)
