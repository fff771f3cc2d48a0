"""Many equally likely curves that count as one rival model: Selva et al. (2013), end of section 2."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np
import pandas as pd

from regionrisk.core.errors import InputError, blame, listing, refuse_rows, require_columns, warn
from regionrisk.fragility.curves import LEVELS, Curves, LognormalCurves, TabulatedCurves
from regionrisk.fragility.fitting.result import Fit
from regionrisk.fragility.frames.reading import KEYS, SUMMARY, prior_doubts
from regionrisk.fragility.frames.transitions import starts_damaged
from regionrisk.fragility.sets import FragilitySet


@dataclass(frozen=True, eq=False)
class Ensemble(FragilitySet):
    """Equally likely curves for each class, such as a fit's resamples, that count as one model.

    Taken as a plain set, its curves are the members' mean.
    """

    members: Mapping[str, Sequence[Curves]] = field(default_factory=dict)

    @classmethod
    def from_frame(cls, table: pd.DataFrame, name: str | None = None) -> "Ensemble":
        """From the columns of a lognormal or a tabulated set, and `resample`.

        Those are the columns of `Fit.resamples` and of `Fit.resamples_tabulated()`.
        """
        return cls._of_table(table, name or "ensemble")

    @classmethod
    def of_fit(cls, fit: Fit) -> "Ensemble":
        table = fit.resamples_tabulated() if fit.shapes else fit.resamples
        estimated = set(fit.resamples["damage_state"])
        return cls._of_table(table, fit.fragility.name, [state for state in fit.fragility.states if state in estimated])

    @classmethod
    def _of_table(cls, table: pd.DataFrame, name: str, states: Sequence[str] | None = None) -> "Ensemble":
        tabulated = "probability" in table and "median" not in table
        numbers = ["level", "probability"] if tabulated else ["median", "beta"]
        require_columns(table, *KEYS, *numbers, "resample")
        from_damaged = starts_damaged(table)
        if from_damaged.any():
            warn(f"{name}: an ensemble uses only the curves of undamaged buildings, so it is not state-dependent.")
            table = table[~from_damaged]
        if "procedure" in table:
            drawn = table["procedure"][table["procedure"] != "estimate"]
            table = table[table["procedure"].isin(drawn[:1])]  # only the first procedure
        if table.empty:
            raise InputError(f"{name} has no resamples. Fit again with resampling.")
        labels = ["taxonomy", "damage_state", "resample"]
        if tabulated:
            labels.append("level")
        for column in labels:
            refuse_rows(table, table[column].isna(), f"{column} is blank. Fill it in.")
        refuse_rows(table, table.duplicated(labels), "the row is repeated. Keep one.")
        states = states or _states_in_order(table, name)

        members = {}
        lost = 0
        for taxonomy, rows in table.groupby("taxonomy", sort=False):
            with blame(f"{name} (class {taxonomy!r})"):
                curves = _tabulated_members(rows, states) if tabulated else _lognormal_members(rows, states)
            lost += rows["resample"].nunique() - len(curves)
            if curves:
                members[taxonomy] = curves
        if lost:
            warn(f"{name}: {lost:,} resamples have no finite fit, and are left out of the ensemble.")
        _warn_of_missing_states(table, states, name)
        if "status" in table and table["status"].astype("str").str.lower().str.startswith(SUMMARY).any():
            warn(
                f"{name}: these resamples are lognormal summaries of curves that are not lognormal. For the curves "
                "themselves, use resamples_tabulated.csv, or the fit's resamples_tabulated()."
            )
        means = {taxonomy: _mean(curves) for taxonomy, curves in members.items()}
        return cls(means, tuple(states), name, members=members, doubts=prior_doubts(table))


def _states_in_order(table: pd.DataFrame, name: str) -> list[str]:
    """The states of all classes, each of which may lack some."""
    order: TopologicalSorter[str] = TopologicalSorter()
    steps = set()
    for _, rows in table.groupby("taxonomy")["damage_state"]:
        listed = rows.unique()
        order.add(listed[0])
        steps |= set(pairwise(listed))
    for milder, worse in steps:
        order.add(worse, milder)
    problem = f"{name}: the classes do not show one order of the damage states. List them all, in rising order."
    try:
        states = list(order.static_order())
    except CycleError:
        raise InputError(problem) from None
    if not steps.issuperset(pairwise(states)):
        raise InputError(problem)
    return states


def _warn_of_missing_states(table: pd.DataFrame, states: Sequence[str], name: str) -> None:
    missing = []
    for taxonomy, rows in table.groupby("taxonomy", sort=False)["damage_state"]:
        listed = set(rows.unique())
        missing += [f"{taxonomy} {state}" for state in states if state not in listed]
    if missing:
        warn(
            f"{name}: there is no curve for {listing(missing)}. Buildings that would take such a state are counted "
            "in the state below, so damage and loss are too low."
        )


def _lognormal_members(rows: pd.DataFrame, states: Sequence[str]) -> list[Curves]:
    """The curves of each of a class's resamples that has a finite fit."""
    wide = rows.pivot(index="resample", columns="damage_state", values=["median", "beta"]).astype(float).dropna()
    medians = wide["median"].reindex(columns=states)
    betas = wide["beta"].reindex(columns=states).fillna(1)
    # A resample's curves may be out of order, which is a crossing like any other.
    rising = medians.iloc[:, ::-1].cummin(axis=1).iloc[:, ::-1].fillna(np.inf)
    im = rows["im"].iloc[0]
    return [LognormalCurves(im, *pair) for pair in zip(rising.to_numpy(), betas.to_numpy(), strict=True)]


def _tabulated_members(rows: pd.DataFrame, states: Sequence[str]) -> list[Curves]:
    wide = rows.pivot(index=["resample", "level"], columns="damage_state", values="probability").astype(float)
    members: list[Curves] = []
    for resample, table in wide.sort_index().groupby("resample"):
        blank = table.isna().to_numpy()
        if blank.all(axis=0).any():
            continue
        if blank.any():
            raise InputError(f"resample {resample:g} lacks some probabilities. Give each state one at every level.")
        levels = table.index.get_level_values("level")
        members.append(TabulatedCurves(rows["im"].iloc[0], levels, table.reindex(columns=states, fill_value=0)))
    return members


def _mean(members: Sequence[Curves]) -> TabulatedCurves:
    own_levels = [curves.levels for curves in members if isinstance(curves, TabulatedCurves)]
    levels = np.unique(np.concatenate(own_levels)) if own_levels else LEVELS
    return TabulatedCurves(members[0].im, levels, np.mean([curves.exceedance(levels) for curves in members], axis=0))
