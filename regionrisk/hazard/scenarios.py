"""Disaggregation: which magnitudes and distances bring a level of shaking to one site."""

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, softmax

from regionrisk.arrays import Array
from regionrisk.errors import InputError, refuse_rows, require_columns, warn
from regionrisk.hazard.curves import HazardCurves
from regionrisk.hazard.model import EventHazard
from regionrisk.intensity import Measure, Measures, period_weights
from regionrisk.shaking.correlation import between_events
from regionrisk.shaking.models import Models
from regionrisk.shaking.rupture import Rupture
from regionrisk.shaking.sites import Sites, numbers_of
from regionrisk.shaking.sphere import KM_PER_DEGREE


class Scenarios(ABC):
    """The earthquakes that can shake one site, each with a `magnitude` and a `distance`, its Rjb in km."""

    def __init__(self, hazard: EventHazard, site: Sites) -> None:
        self._hazard, self._site = hazard, site
        ruptures = [branch.prior.rupture for branch in hazard.branches]
        self.magnitude = np.array([rupture.magnitude for rupture in ruptures])
        self.distance = np.concatenate([rupture.distance("rjb", site.vectors) for rupture in ruptures])
        self._rates = np.array([branch.rate for branch in hazard.branches])
        self._known: dict[Measure, Array] = {}

    def moments(self, im: Measure) -> Array:
        """Each scenario's mean and sigma of ln IM."""
        if im not in self._known:
            self._known[im] = self._hazard.moments(self._site, [im])[:, :, 0, 0]
        return self._known[im]

    def correlation(self, first: Measure, second: Measure) -> float:
        """Between two measures in one earthquake, by Baker and Jayaram (2008)."""
        periods, weights = period_weights([first, second])
        _, tau, phi = self._hazard.branches[self._rates.argmax()].prior.predict(self._site, periods)
        loadings = weights * np.hypot(tau, phi)
        covariance = loadings @ between_events(periods) @ loadings.T
        return float(min(covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]), 1))

    @abstractmethod
    def shares(self, im: Measure, levels: Array) -> Array:
        """The (level, scenario) probabilities, given that the measure takes each level."""

    @property
    def span(self) -> tuple[float, float]:
        """The levels in g between which the shares are known."""
        return 0, np.inf


class SiteHazard(Scenarios):
    """The events of an `EventHazard`, as one site sees them."""

    def __init__(self, hazard: EventHazard, lon: float, lat: float, vs30: float) -> None:
        super().__init__(hazard, Sites.one(lon, lat, vs30))

    def shares(self, im: Measure, levels: Array, exceeding: bool = False) -> Array:
        mean, sigma = self.moments(im)
        z = (np.log(levels)[:, None] - mean) / sigma
        return softmax(np.log(self._rates) + (log_ndtr(-z) if exceeding else -(z**2) / 2 - np.log(sigma)), axis=1)

    def curves(self, ims: Measures) -> list[HazardCurves]:
        return self._hazard.curves(self._site, ims)

    def disaggregate(
        self, im: str | Measure, levels: ArrayLike, *, magnitude_step: float = 0.25, distance_step_km: float = 10.0
    ) -> pd.DataFrame:
        """For each level and bin, by its centre: the share of the `exceedance` of the level, and of its `occurrence`."""
        im, levels = Measure.parse(im), np.array(levels, float, ndmin=1)
        steps = {"magnitude": magnitude_step, "distance": distance_step_km}
        bins = {
            name: np.tile((np.floor(getattr(self, name) / step + 1e-9) + 0.5) * step, len(levels))
            for name, step in steps.items()
        }
        shares = {"exceedance": self.shares(im, levels, True).ravel(), "occurrence": self.shares(im, levels).ravel()}
        table = pd.DataFrame({"im": im.name, "level": np.repeat(levels, len(self._rates))} | bins | shares)
        return table.groupby(["im", "level", *steps], as_index=False).sum()


class BinnedScenarios(Scenarios):
    """Scenarios from a table of `magnitude` and `distance`, with a model for their shaking at a Vs30.

    With `level` and `rate`, the table is a disaggregation of exceedance in the measure `im`. The difference of
    adjacent levels then gives the occurrence between them. With neither, each row has a fixed `weight`, by default 1.
    Each scenario is a point `depth` km down, at its distance from the site along the ground.
    """

    def __init__(
        self, table: pd.DataFrame, model: Models, *, vs30: float, rake: float | None = None, depth: float = 10.0
    ) -> None:
        require_columns(table, "magnitude", "distance", *(["rate"] if "level" in table else []))
        columns = {name: numbers_of(table, name, 1.0) for name in ("magnitude", "distance", "level")}
        numbers = pd.DataFrame(columns | {"rate": numbers_of(table, "rate" if "level" in table else "weight", 1.0)})
        refuse_rows(table, ~(numbers >= 0).all(axis=1).to_numpy(), "a number is blank or negative. Correct it.")
        rates = numbers[numbers["rate"] > 0].pivot_table(
            "rate", "level", ["magnitude", "distance"], "sum", fill_value=0
        )
        if rates.empty:
            raise InputError("the disaggregation is zero everywhere. Give one at a level that the site can reach.")
        self._im = {Measure.parse(im) for im in table["im"].unique()} if "im" in table else set()
        self._ln_levels, self._shares = np.log(rates.index.to_numpy()), rates.to_numpy()
        self._span = (rates.index[0], rates.index[-1]) if "level" in table else (0, np.inf)
        if len(rates) > 1:
            self._ln_levels = (self._ln_levels[1:] + self._ln_levels[:-1]) / 2
            self._shares = np.maximum(-np.diff(self._shares, axis=0), 0)
            if not self._shares.sum(axis=1).all():
                raise InputError("the disaggregation's rates do not fall as the level rises. Check each file's level.")
        elif "level" in table:
            warn("the disaggregation has one level, so its exceedance stands in for the occurrence at every level.")

        points = [(km / KM_PER_DEGREE, 0.0, depth) for _, km in rates.columns]
        ruptures = [
            Rupture(m, rake, point, np.tile(point, (4, 1))) for (m, _), point in zip(rates.columns, points, strict=True)
        ]
        hazard = EventHazard(pd.DataFrame({"rupture": ruptures, "rate": 1.0}), model, max_distance_km=np.inf)
        super().__init__(hazard, Sites.one(0, 0, vs30))

    @property
    def span(self) -> tuple[float, float]:
        return self._span

    def shares(self, im: Measure, levels: Array) -> Array:
        if self._im - {im}:
            raise InputError(f"the disaggregation is of {', '.join(map(str, self._im))}. Give one of {im} alone.")
        known = self._shares / self._shares.sum(axis=1, keepdims=True)
        shares = np.column_stack([np.interp(np.log(levels), self._ln_levels, column) for column in known.T])
        return shares[:, [branch.event for branch in self._hazard.branches]] * self._rates
