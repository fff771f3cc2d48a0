"""How a mean loss varies with the true fragility model: Selva et al. (2013), Eqs. 12-15."""

import re
from typing import Any, Literal

import numpy as np
from numba import njit

from regionrisk.arrays import Array
from regionrisk.blocks import map_blocks
from regionrisk.errors import InputError, choose
from regionrisk.fragility.bcm import CombinedCurves, CombinedModel
from regionrisk.fragility.curves import TabulatedCurves
from regionrisk.fragility.dirichlet import RANKS, at_quantile
from regionrisk.risk.expected import QUANTILES, Exposure
from regionrisk.risk.portfolio import Part, Portfolio
from regionrisk.risk.responses import ByDrawnModel, ByStates
from regionrisk.risk.totals import Variant

Sampling = Literal["shared", "independent"]
MOST_DRAWS = 100_000


def slug(name: str) -> str:
    return re.sub(r"\W+", "_", name.lower()).strip("_")


class RivalSpread:
    """The mean loss, or the AEL, under each rival and at levels of confidence. Its columns start with `name`.

    With `shared` sampling, each draw is one true model for a class, at one quantile for every level and site. With
    `independent`, it is one for each building. With no loss ratios, the "loss" is the number of damaged buildings.
    """

    def __init__(
        self, portfolio: Portfolio, exposure: Exposure, name: str, sampling: Sampling, draws: int, seed: int
    ) -> None:
        model = portfolio.fragility
        assert isinstance(model, CombinedModel)
        if not 1 < draws <= MOST_DRAWS:
            raise InputError(f"bcm_draws is {draws}. Give from 2 to {MOST_DRAWS:,}.")
        self._portfolio, self._model, self._exposure, self._name = portfolio, model, exposure, name
        self._shared = choose(sampling, {"shared": True, "independent": False}, "bcm_sampling")
        parts = [part for part in portfolio.parts() if isinstance(part.response, ByStates)]
        ratios = {part.name: part.response.ratios for part in parts if isinstance(part.response, ByStates)}
        self._of_loss = any(own.any() for own in ratios.values())
        self._ratios = {name: own if self._of_loss else 1.0 * (np.arange(len(own)) > 0) for name, own in ratios.items()}
        self._worth = portfolio.value if self._of_loss else portfolio.count
        self._name = name if self._of_loss else "damaged"

        tables = map_blocks(lambda name: self._curves(name).ranked(self._ratios[name]), list(ratios), "Ranking models")
        self._tables = dict(zip(ratios, tables, strict=True))
        rng = np.random.default_rng([seed, 1])
        self._ranks = {name: ((rng.permutation(draws) + 0.5) * RANKS / draws).astype(np.uint8) for name in ratios}

        self._by_row, self._by_group = (
            portfolio.blank(len(QUANTILES) + len(model.rivals)),
            np.zeros((portfolio.groups, draws)),
        )
        found = map_blocks(
            lambda job: self._spread(*job), list(zip(parts, rng.spawn(len(parts)), strict=True)), "Drawing models"
        )
        for (by_row, groups, by_group), part in zip(found, parts, strict=True):
            self._by_row[:, part.rows] += by_row
            self._by_group[groups] += by_group

    def _curves(self, name: str) -> CombinedCurves:
        curves = self._model[name]
        assert isinstance(curves, CombinedCurves)
        return curves

    def _spread(self, part: Part, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        (shaking, place), steps = self._exposure(part), np.diff(self._ratios[part.name])
        worth, ranks = part.weight * self._worth[part.rows], self._ranks[part.name]
        if part.inspected:  # the same under every model
            known = self._ratios[part.name][self._portfolio.observed[part.rows]]
            by_rank, rivals = np.repeat(known[:, None], RANKS, axis=1), [known] * len(self._model.rivals)
        else:
            by_rank = (shaking.on_levels(self._curves(part.name).knots) @ (self._tables[part.name] @ steps).T)[place]
            rivals = [(rival[part.name].expected(shaking) @ steps)[place] for rival in self._model.rivals]
        if not self._shared:  # the buildings of one row average out
            mean = by_rank.mean(axis=1, keepdims=True)
            by_rank = mean + (by_rank - mean) / np.sqrt(self._portfolio.units[part.rows])[:, None]
            ranks = rng.integers(RANKS, size=(len(worth), len(ranks)), dtype=np.uint8)
        groups, group = np.unique(self._portfolio.group[part.rows], return_inverse=True)
        by_group = np.zeros((len(groups), ranks.shape[-1]))
        _add_draws(by_rank, np.atleast_2d(ranks), worth, group, by_group)
        return worth * np.array([*(at_quantile(by_rank.T, q) for q in QUANTILES.values()), *rivals]), groups, by_group

    def _labels(self) -> list[str]:
        slugs = [slug(rival.name) for rival in self._model.rivals]
        distinct = all(slugs) and len({*slugs, *QUANTILES, "ratio"}) == len(slugs) + len(QUANTILES) + 1
        return slugs if distinct else [f"model_{number}" for number in range(1, len(slugs) + 1)]

    def columns(self) -> dict[str, Array]:
        return {
            f"{self._name}_{label}": row for label, row in zip([*QUANTILES, *self._labels()], self._by_row, strict=True)
        }

    def zone_columns(self) -> dict[str, Array]:
        if not (zoning := self._portfolio.zoning):
            return {}
        quantiles = map(self._portfolio.by_zone, np.quantile(self._by_group, list(QUANTILES.values()), axis=1))
        return dict(zip(self.columns(), [*quantiles, *map(zoning.sum, self._by_row[len(QUANTILES) :])], strict=True))

    def summary(self) -> dict[str, Any]:
        totals, own = self._by_group.sum(axis=0), np.nansum(self._by_row[len(QUANTILES) :], axis=1)
        models = zip(self._model.rivals, self._labels(), self._model.weights, own.tolist(), strict=True)
        return {
            "of": self._name,
            **{label: float(np.quantile(totals, q)) for label, q in QUANTILES.items()},
            "sampling": "shared" if self._shared else "independent",
            "draws": len(totals),
            "models": [
                {"name": m.name, "label": label, "weight": w, self._name: total} for m, label, w, total in models
            ],
        }

    def variants(self) -> dict[str, Variant]:
        """Curves to realise beside the mean's: each rival's and, if they are shared, the true models whose mean loss
        is at each quantile (Eq. 12), and one drawn anew in each realisation (Eq. 13).
        """
        if not self._of_loss:
            return {}
        found: dict[str, Variant] = {
            label: {name: ByStates(rival[name], ratios) for name, ratios in self._ratios.items()}
            for label, rival in zip(self._labels(), self._model.rivals, strict=True)
        }
        if self._shared:
            order = np.argsort(self._by_group.sum(axis=0))
            for label, quantile in QUANTILES.items():
                found[f"bcm_{label}"] = {
                    name: self._drawn(name, order[int(quantile * len(order))]) for name in self._ratios
                }
            found["bcm_all"] = {
                name: ByDrawnModel(self._curves(name), r, self._tables[name]) for name, r in self._ratios.items()
            }
        return found

    def _drawn(self, name: str, draw: int) -> ByStates:
        curves = self._curves(name)
        return ByStates(
            TabulatedCurves(curves.im, curves.knots, self._tables[name][self._ranks[name][draw]]), self._ratios[name]
        )


def rival_spread(
    portfolio: Portfolio, exposure: Exposure, name: str, sampling: Sampling, draws: int, seed: int
) -> RivalSpread | None:
    combined = isinstance(portfolio.fragility, CombinedModel)
    return RivalSpread(portfolio, exposure, name, sampling, draws, seed) if combined else None


@njit(cache=True, nogil=True)
def _add_draws(by_rank: Array, ranks: Array, worth: Array, group: Array, totals: Array) -> None:
    for row in range(len(worth)):
        own, into = row if len(ranks) > 1 else 0, group[row]
        for draw in range(ranks.shape[1]):
            totals[into, draw] += worth[row] * by_rank[row, ranks[own, draw]]
