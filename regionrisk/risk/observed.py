"""Predicted damage beside the damage that was observed."""

from collections.abc import Iterator

import geopandas as gpd
import numpy as np
import pandas as pd

from regionrisk.core.arrays import Array
from regionrisk.core.columns import with_columns
from regionrisk.core.errors import InputError, name_rows, require_columns, source_of, warn
from regionrisk.core.quantities import FIRST_OR_WORSE
from regionrisk.inventory.buildings import counts_of
from regionrisk.inventory.grades import DamageStates
from regionrisk.inventory.states import observed_states
from regionrisk.parallel.blocks import spans

_ROWS_AT_ONCE = 65_536
_ROUNDING = 0.02  # how far from 1 the probabilities of a stored row may sum
_UNNOTICED = 1e-4  # how far from 1 they may sum on average over the rows, with no warning


def compare_damage(buildings: pd.DataFrame, by: str, *, damage_states: DamageStates | None = None) -> pd.DataFrame:
    """Count a scenario's surveyed buildings in each damage state, as `observed` and as `predicted`.

    The column `damage` holds the survey's grades, and `damage_states` says which of the fragility's states each
    grade is. The result has a row for each `group`, a value of the column `by`, and each `damage_state`, from 0
    for undamaged. Only buildings with both a grade and a prediction count.
    """
    require_columns(buildings, by, "p_ds0")
    predicted = _state_probabilities(buildings)  # (row, state)
    states = np.arange(predicted.shape[1])
    state_names = buildings.attrs.get("damage_states", [f"state {state}" for state in states[1:]])
    observed_state = observed_states(buildings, damage_states, state_names)  # -1 where there is no grade
    observed = observed_state[:, None] == states  # (row, state)

    is_surveyed = observed_state >= 0
    is_predicted = ~np.isnan(predicted[:, 0])
    is_left_out = is_surveyed & ~is_predicted
    if is_left_out.any():
        warn(
            f"{name_rows(buildings, is_left_out)}: these surveyed buildings have no predicted damage, so the "
            "comparison leaves them out. To include them, give them shaking and a fragility."
        )

    is_compared = is_surveyed & is_predicted
    counts = counts_of(buildings)[is_compared]
    groups = buildings[by].to_numpy()[is_compared]
    totals = {
        "observed": _buildings_by_group(observed[is_compared], counts, groups),
        "predicted": _buildings_by_group(predicted[is_compared], counts, groups),
    }
    return pd.DataFrame(totals).rename_axis(["group", "damage_state"]).reset_index()


class Residuals:
    """Observed less predicted damage, over the rows of a scenario's `buildings` that have both.

    The scenario must not have been updated with the same survey.
    """

    def __init__(self, buildings: gpd.GeoDataFrame, damage_states: DamageStates | None) -> None:
        state_names = buildings.attrs["damage_states"]
        observed_state = observed_states(buildings, damage_states, state_names)  # -1 where there is no grade
        self._buildings = buildings
        self._states = range(len(state_names) + 1)
        self._observed = np.where(buildings["p_ds0"].notna(), observed_state, -1)

    def _compared(self) -> Iterator[tuple[Array, Array]]:
        """Yield some rows at a time, with the (state, row) share of each one's count: observed, less predicted."""
        predicted = [self._buildings[f"p_ds{state}"].to_numpy() for state in self._states]
        for span in spans(len(self._observed), _ROWS_AT_ONCE):
            rows = span.start + np.flatnonzero(self._observed[span] >= 0)
            yield rows, np.array([(self._observed[rows] == state) - predicted[state][rows] for state in self._states])

    def building_layer(self) -> gpd.GeoDataFrame:
        """The buildings, with each one's observed state less its mean predicted state."""
        residual = np.full(len(self._buildings), np.nan)
        for rows, shares in self._compared():
            residual[rows] = np.array(self._states) @ shares
        return with_columns(self._buildings, {"state_residual": residual}, copy=False)

    def zone_layer(self, zones: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
        """The zones, with the totals of their compared rows. Those of a zone that has none are empty."""
        labels = pd.Index(zones["zone"].convert_dtypes())
        counts = counts_of(self._buildings)
        totals = np.zeros((1 + len(self._states), len(zones)))
        for rows, shares in self._compared():
            code, own_labels = pd.factorize(self._buildings["zone"].iloc[rows])
            zone = np.append(labels.get_indexer(own_labels), -1)[code]  # a row in no zone has -1
            for total, values in zip(totals, [counts[rows], *shares * counts[rows]], strict=True):
                total += np.bincount(zone + 1, values, len(zones) + 1)[1:]

        surveyed = totals[0]
        in_states = np.where(surveyed > 0, totals[1:], np.nan)  # (state, zone)
        columns = {"buildings_surveyed": surveyed, "state_residual": np.array(self._states) @ in_states / surveyed}
        for state in self._states:
            columns[f"n_ds{state}_residual"] = in_states[state]
        for state in self._states[FIRST_OR_WORSE:]:
            columns[f"n_ds{state}_or_worse_residual"] = in_states[state:].sum(axis=0)
        return with_columns(zones, columns)


def _buildings_by_group(shares: Array, counts: Array, groups: Array) -> pd.Series:
    """The number of buildings by group and state, from the (row, state) shares of each row's count."""
    by_row = pd.DataFrame(shares * counts[:, None])
    by_group = by_row.groupby(groups, dropna=False).sum()
    return by_group.stack()


def _state_probabilities(buildings: pd.DataFrame) -> Array:
    """The (row, state) probabilities in the scenario's columns `p_ds0`, `p_ds1` and so on."""
    state_names = buildings.attrs.get("damage_states")
    if not state_names:
        return _stored_probabilities(buildings)
    columns = [f"p_ds{state}" for state in range(len(state_names) + 1)]
    require_columns(buildings, *columns)
    return buildings[columns].to_numpy(float)


def _stored_probabilities(buildings: pd.DataFrame) -> Array:
    """The (row, state) probabilities of a table that was read back from a file, and so has no list of its states.

    They are the longest run of columns from `p_ds0` that sums to 1. A later one, such as `p_ds3` beside a
    fragility that ends at state 2, is the user's own.
    """
    columns: list[str] = []
    while (column := f"p_ds{len(columns)}") in buildings and pd.api.types.is_numeric_dtype(buildings[column]):
        columns.append(column)
    for count in range(len(columns), 1, -1):
        probabilities = buildings[columns[:count]].to_numpy(float)
        is_predicted = ~np.isnan(probabilities[:, 0])
        totals = probabilities[is_predicted].sum(axis=1)
        if not np.allclose(totals, 1, rtol=0, atol=_ROUNDING):
            continue
        if len(totals) and abs(totals.mean() - 1) > _UNNOTICED:
            warn(
                f"{source_of(buildings)}: p_ds0 to {columns[count - 1]} sum to {totals.mean():.4f} on average, not 1. "
                "Unless they were rounded, check that there is one such column for each damage state."
            )
        return probabilities
    raise InputError(
        f"{source_of(buildings)}: p_ds0, p_ds1 and so on do not sum to 1. Give a scenario's buildings, with all of them."
    )
