"""Losses event by event, from correlated fields: the event loss table, and losses at return periods."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from regionrisk.arrays import Array
from regionrisk.errors import listing, warn
from regionrisk.hazard.catalogue import EventSampler
from regionrisk.hazard.model import EventHazard
from regionrisk.risk.portfolio import Portfolio
from regionrisk.risk.totals import Variant, realise
from regionrisk.shaking.sites import Sites

RETURN_PERIODS = (50, 100, 200, 475, 1000, 2475)
_CURVE_PERIODS = np.geomspace(1, 100_000, 101).round(2)


def loss_at(loss: Array, rate: Array, return_periods: Sequence[float] | Array) -> Array:
    """The largest loss that is reached or passed at least once in each return period, on average.

    >>> loss_at(np.array([100.0, 100.0]), np.array([0.01, 0.01]), [20, 200])
    array([  0., 100.])
    """
    order = np.argsort(-loss)
    return np.append(loss[order], 0)[np.searchsorted(np.cumsum(rate[order]) * (1 + 1e-9), 1 / np.array(return_periods))]


def label(return_period: float) -> str:
    return f"rp{return_period:.10g}".replace(".", "p")


class EventLosses:
    def __init__(
        self,
        portfolio: Portfolio,
        hazard: EventHazard,
        sites: Sites,
        variants: Mapping[str, Variant],
        realizations: int,
        seed: int,
    ) -> None:
        ok, measures = portfolio.status.ok, tuple(portfolio.measures())
        sampler = EventSampler(hazard, sites[ok], measures, realizations, seed)
        sampled = realise(portfolio, sampler, measures, np.cumsum(ok) - 1, variants, len(sampler.rate), seed)
        self._portfolio, self._hazard, self._rate, self._by_group = (
            portfolio,
            hazard,
            sampler.rate,
            sampled.by_group.loss,
        )
        self._event = np.array([branch.event for branch in hazard.branches])[sampler.branch]
        self._loss, self._variants = self._by_group.sum(axis=0), sampled.variants

    def table(self) -> pd.DataFrame:
        """A row for each event that was drawn. `rate` is what it stands for, so that rate x loss_mean sums to the AEL."""
        sums = pd.DataFrame(self._rate[:, None] * self._loss[:, None] ** [0, 1, 2]).groupby(self._event)
        events, fields = sums.size().index, sums.size().to_numpy()
        rate, total, square = sums.sum().to_numpy().T
        ruptures, given = [self._hazard.ruptures[event] for event in events], self._hazard.events
        variance = (
            np.maximum(square / rate - (total / rate) ** 2, 0) * fields / np.where(fields > 1, fields - 1, np.nan)
        )
        return pd.DataFrame(
            {
                "id": given["id"].to_numpy()[events] if "id" in given else events,
                "magnitude": [r.magnitude for r in ruptures],
            }
            | dict(zip(("lon", "lat", "depth"), np.array([r.hypocentre for r in ruptures]).T, strict=True))
            | {"rate": rate, "event_rate": self._hazard.rates[events], "fields": fields}
            | {"loss_mean": total / rate, "loss_std": np.sqrt(variance)}
        )

    def curves(self, return_periods: Sequence[float]) -> pd.DataFrame:
        """The portfolio's curve, with a blank `zone` and a column for each variant, and then each zone's."""
        periods = np.union1d(_CURVE_PERIODS, return_periods)
        losses = {"loss": self._loss} | {f"loss_{name}": loss for name, loss in self._variants.items()}
        parts = [{"zone": None} | {name: loss_at(loss, self._rate, periods) for name, loss in losses.items()}]
        if zoning := self._portfolio.zoning:
            held = np.unique(zoning.index)
            parts += [
                {"zone": zoning.ids.iloc[zone], "loss": loss_at(loss, self._rate, periods)}
                for zone, loss in zip(held[held < len(zoning.zones)], self._by_group, strict=False)
            ]
        table = pd.concat([pd.DataFrame({"return_period": periods} | part) for part in parts], ignore_index=True)
        return table[["zone", "return_period", *losses]]

    def zone_columns(self, return_periods: Sequence[float]) -> dict[str, Array]:
        losses = np.array([loss_at(loss, self._rate, return_periods) for loss in self._by_group]).T
        return {
            f"loss_{label(period)}": self._portfolio.by_zone(row)
            for period, row in zip(return_periods, losses, strict=True)
        }

    def summary(self, return_periods: Sequence[float]) -> dict[str, Any]:
        terms, losses = self._rate * self._loss, loss_at(self._loss, self._rate, return_periods)
        if thin := [
            period for period, loss in zip(return_periods, losses, strict=True) if 0 < (self._loss >= loss).sum() < 10
        ]:
            warn(f"fewer than 10 fields reach the loss at {listing(thin)} years, so it is rough. Raise realizations.")
        return {
            "realizations": len(terms),
            # From the differences of neighbours, which are mostly of one event or of like ones.
            "ael_by_events": {
                "mean": float(terms.sum()),
                "standard_error": float(np.sqrt(np.sum(np.diff(terms) ** 2) / 2)),
            },
            "return_period_losses": {
                f"{period:.10g}": float(loss) for period, loss in zip(return_periods, losses, strict=True)
            },
        }
