"""Damage and loss in one earthquake."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from regionrisk.arrays import Array
from regionrisk.blocks import map_blocks, spans
from regionrisk.errors import listing, warn
from regionrisk.fragility.sets import FragilitySet
from regionrisk.intensity import Measure
from regionrisk.inventory.attach import ShakenBuildings
from regionrisk.inventory.buildings import Unmatched, tally
from regionrisk.inventory.zones import Zoning
from regionrisk.risk.damage import Damage, integrate_damage
from regionrisk.risk.portfolio import BuildingClass, Portfolio, Ratios
from regionrisk.risk.totals import Tally, Totals
from regionrisk.shaking.base import Shaking
from regionrisk.shaking.columns import with_columns
from regionrisk.shaking.sampling import Block, in_g, plan_blocks

QUANTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95}
FieldSink = Callable[[slice, Array], None]


@dataclass(frozen=True, eq=False)
class ScenarioResult:
    """`buildings` and `zones` are the inputs with result columns added.

    `totals` has a row for each realisation, with the portfolio's `n_ds0` ... and `loss`. `summary` holds the
    headline figures as plain values.
    """

    buildings: gpd.GeoDataFrame
    zones: gpd.GeoDataFrame | None
    totals: pd.DataFrame
    summary: dict[str, Any]


def scenario_loss(
    buildings: gpd.GeoDataFrame,
    shaking: Shaking,
    fragility: FragilitySet,
    *,
    ratios: Ratios | None = None,
    zones: gpd.GeoDataFrame | None = None,
    zone_id: str | None = None,
    realizations: int = 1000,
    seed: int = 0,
    unmatched: Unmatched = "error",
) -> ScenarioResult:
    """Damage and, given `ratios`, loss: exact for each building, and sampled for the range of totals.

    `ratios` has the loss ratio of each damage state above none, for all classes or by taxonomy.
    """
    scenario = Scenario(buildings, shaking, fragility, ratios, zones, zone_id, unmatched)
    return scenario.run(realizations, seed)


class Scenario:
    """A scenario whose inputs are checked and matched. `ims` are measures to give beside the fragility's."""

    def __init__(
        self,
        buildings: gpd.GeoDataFrame,
        shaking: Shaking,
        fragility: FragilitySet,
        ratios: Ratios | None,
        zones: gpd.GeoDataFrame | None,
        zone_id: str | None,
        unmatched: Unmatched,
        ims: Iterable[str | Measure] = (),
    ) -> None:
        self._portfolio = Portfolio(buildings, fragility, ratios)
        self.shaken = ShakenBuildings(buildings, shaking, [*self._portfolio.measures(), *ims], unmatched)
        self._portfolio.leave_out_unmatched(self.shaken.status)
        self._zoning = None if zones is None else Zoning(buildings, zones, zone_id)
        self._ok, self._site = self.shaken.status.ok, np.cumsum(self.shaken.shaken) - 1
        # Totals are kept for the zones that hold buildings, and for the buildings in none.
        zone = np.zeros(len(buildings), int) if self._zoning is None else self._zoning.index
        self._held, self._group = np.unique(zone, return_inverse=True)

    def run(self, realizations: int, seed: int, keep_fields: FieldSink | None = None) -> ScenarioResult:
        """`keep_fields` is given each block of the fields that the totals come from."""
        columns = self._exact()
        by_group, totals = self._sampled(realizations, seed, keep_fields)
        zones = None if self._zoning is None else self._zone_table(self._zoning, columns, by_group)
        summary = self._summary(columns, totals)
        zone = {} if self._zoning is None else {"zone": self._zoning.labels()}
        added = zone | self.shaken.columns() | columns | {"status": self.shaken.status.labels}
        return ScenarioResult(with_columns(self.shaken.buildings, added), zones, totals, summary)

    @property
    def _states(self) -> range:
        return range(len(self._portfolio.fragility.states) + 1)

    def _exact(self) -> dict[str, Array]:
        portfolio, local = self._portfolio, self.shaken.local
        units, _ = portfolio.units, local.estimate
        parts = [
            kind._replace(rows=kind.rows[part])
            for kind in portfolio.classes(self._ok)
            for part in spans(len(kind.rows), 4096)
        ]

        def integrate(kind: BuildingClass) -> Damage:
            at = self._site[kind.rows], local.measures.index(kind.curves.im)
            return integrate_damage(kind, local.marginal(*at), units[kind.rows])

        probabilities = np.full((len(self._states), len(units)), np.nan)
        ratio, ratio_std = np.full((2, len(units)), np.nan)
        crossing: dict[str, float] = {}
        for damage, kind in zip(map_blocks(integrate, parts, "Integrating damage"), parts, strict=True):
            probabilities[:, kind.rows] = damage.probabilities.T
            ratio[kind.rows], ratio_std[kind.rows] = damage.ratio, damage.ratio_std
            crossing[kind.taxonomy] = max(crossing.get(kind.taxonomy, 0), damage.crossing)
        if crossed := [taxonomy for taxonomy, moved in crossing.items() if moved > 1e-4]:
            warn(
                f"{portfolio.fragility.name}: the curves of {listing(crossed)} cross. A state is taken to be "
                f"reached whenever a worse one is, which moves a probability of up to {max(crossing.values()):.2g}."
            )
        columns = {f"p_ds{state}": probabilities[state] for state in self._states}
        if portfolio.has_loss:
            value = portfolio.value
            columns |= {"loss_mean": value * ratio, "loss_std": value * ratio_std, "loss_ratio": ratio}
        return columns

    def _sampled(self, realizations: int, seed: int, keep_fields: FieldSink | None) -> tuple[Totals, pd.DataFrame]:
        local = self.shaken.local
        sampler = local.sampler()
        blocks = plan_blocks(realizations, sampler.width, seed)
        count = Tally(self._portfolio, self._ok, local.measures, self._site, self._group)

        def realise(block: Block) -> tuple[Totals, Array | None]:
            rng = block.generator()
            fields = sampler.draw(rng, block.realizations.start)
            loss, counts = (total[..., : block.size] for total in count(fields, rng))
            return Totals(loss, counts), in_g(fields[..., : block.size]) if keep_fields else None

        by_group, counts = count.empty(realizations, np.float32), np.empty((len(self._states), realizations))
        for (part, fields), (rows, _) in zip(map_blocks(realise, blocks, "Sampling damage"), blocks, strict=True):
            by_group.loss[:, rows], by_group.counts[..., rows] = part
            counts[:, rows] = part.counts.sum(axis=0)
            if keep_fields and fields is not None:
                keep_fields(rows, fields)
        totals = pd.DataFrame({f"n_ds{state}": counts[state] for state in self._states}).rename_axis("realization")
        return by_group, totals.assign(loss=by_group.loss.sum(axis=0)) if self._portfolio.has_loss else totals

    def _zone_table(self, zoning: Zoning, columns: dict[str, Array], sampled: Totals) -> gpd.GeoDataFrame:
        def by_zone(values: Array) -> Array:
            full = np.zeros(len(zoning.zones) + 1)
            full[self._held] = values
            return full[:-1]

        def quantiles(name: str, values: Array) -> dict[str, Array]:
            found = np.quantile(values, list(QUANTILES.values()), axis=1)
            return {f"{name}_{label}": by_zone(row) for label, row in zip(QUANTILES, found, strict=True)}

        portfolio = self._portfolio
        results = {f"n_ds{k}": zoning.sum(columns[f"p_ds{k}"] * portfolio.count) for k in self._states}
        if portfolio.has_loss:
            loss, value = zoning.sum(columns["loss_mean"]), zoning.sum(portfolio.value * self._ok)
            results |= {"loss_mean": loss, "loss_std": by_zone(_std(sampled.loss))}
            results |= quantiles("loss", sampled.loss) | {"loss_ratio": loss / np.where(value, value, np.nan)}
        for state in self._states:
            results |= quantiles(f"n_ds{state}", sampled.counts[:, state])
        return zoning.table(self._ok, results)

    def _summary(self, columns: dict[str, Array], totals: pd.DataFrame) -> dict[str, Any]:
        portfolio, buildings = self._portfolio, self.shaken.buildings

        def expected(rows: Array) -> dict[str, Any]:
            counts = [float(columns[f"p_ds{k}"][rows] @ portfolio.count[rows]) for k in self._states]
            loss = {"loss": {"mean": float(columns["loss_mean"][rows].sum())}} if portfolio.has_loss else {}
            return tally(buildings, rows) | {"damage_counts": counts} | loss

        summary = expected(self._ok)
        summary["damage_states"] = ["none", *portfolio.fragility.states]
        for label, level in QUANTILES.items():
            summary[f"damage_counts_{label}"] = totals.filter(like="n_ds").quantile(level).tolist()
        if portfolio.has_loss:
            summary["loss"]["std"] = float(_std(totals["loss"].to_numpy()))
            summary["loss"] |= {label: float(totals["loss"].quantile(q)) for label, q in QUANTILES.items()}
        if self._zoning is not None:
            summary["unassigned"] = expected(self._ok & (self._zoning.index == len(self._zoning.zones)))
        return summary | {"left_out": tally(buildings, ~self._ok)}


def _std(values: Array) -> Array:
    """The standard deviation along the last axis, which one realisation cannot give."""
    return values.std(axis=-1, ddof=1) if values.shape[-1] > 1 else np.full(values.shape[:-1], np.nan)
