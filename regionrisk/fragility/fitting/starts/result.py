"""The fits from each initial state, put together as one."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from regionrisk.core.errors import InputError, RegionriskWarning, blame, listing, warn
from regionrisk.core.measures import Measure
from regionrisk.fragility.curves import Curves, LognormalCurves
from regionrisk.fragility.fitting.result import ClassFit, Fit, class_table
from regionrisk.fragility.frames.transitions import UNDAMAGED
from regionrisk.fragility.sets import StateDependentSet


@dataclass(frozen=True, eq=False)
class StateDependentFit(Fit):
    """A fit whose tables have `from_state`. `by_start` has the plain fit from each state that gave any curve."""

    by_start: Mapping[str, Fit] = field(kw_only=True, repr=False)

    @property
    def undamaged(self) -> Fit:
        return self.by_start[UNDAMAGED]

    def resamples_tabulated(self) -> pd.DataFrame:
        return stack_starts({start: fit.resamples_tabulated() for start, fit in self.by_start.items()})


def stack_starts(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One table from those of each initial state, with `from_state` before `damage_state`."""
    labelled = [table.assign(from_state=start) for start, table in tables.items()]
    filled = [table for table in labelled if len(table)]
    stacked = pd.concat(filled or labelled, ignore_index=True)
    from_state = stacked.pop("from_state")
    stacked.insert(list(stacked.columns).index("damage_state"), "from_state", from_state)
    return stacked


@contextmanager
def naming_start(states: Sequence[str], start: int) -> Iterator[None]:
    """Say which initial state an error or a warning is about."""
    prefix = f"from {states[start - 1]}" if start else "from undamaged"
    with warnings.catch_warnings(record=True, action="always") as caught, blame(prefix):
        yield
    for warning in caught:
        if issubclass(warning.category, RegionriskWarning):
            warn(f"{prefix}: {warning.message}")
        else:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)


def join_starts(method: str, states: Sequence[str], fits: Sequence[Sequence[ClassFit]]) -> StateDependentFit:
    """Gather `fits[k]`, those of the classes that have data from state k. The worst state has no entry."""
    if UNDAMAGED in states:
        raise InputError(f"{UNDAMAGED!r} names the undamaged state in from_state. Rename that damage state.")
    if not fits[0]:
        raise InputError("no row starts undamaged, and state-dependent curves begin there. Add such rows.")
    measures: dict[str, Measure] = {}
    for from_one_state in fits:
        measures |= {fit.taxonomy: fit.im for fit in from_one_state}

    by_start = {}
    tables = {}
    for start, name in enumerate([UNDAMAGED, *states[:-1]]):
        worse = states[start:]
        fitted = {fit.taxonomy: fit for fit in fits[start]}
        classes = [fitted.get(taxonomy) or _without_data(taxonomy, im, worse) for taxonomy, im in measures.items()]
        if start == 0 or any(np.isfinite(fit.estimate).any() for fit in classes):
            with naming_start(states, start):
                by_start[name] = Fit.of(method, worse, classes)
        tables[name] = pd.concat([class_table(fit, worse) for fit in classes], ignore_index=True)

    table = stack_starts(tables)
    doubts = _missing_transitions(table)
    for doubt in doubts:
        warn(doubt)
    undamaged = by_start[UNDAMAGED].fragility
    damaged = {taxonomy: _damaged_curves(taxonomy, measures[taxonomy], states, by_start) for taxonomy in undamaged}
    return StateDependentFit(
        method,
        StateDependentSet(undamaged.classes, tuple(states), undamaged.name, doubts=doubts, damaged=damaged),
        table,
        stack_starts({start: fit.resamples for start, fit in by_start.items()}),
        stack_starts({start: fit.observed for start, fit in by_start.items()}),
        by_start=by_start,
    )


def _without_data(taxonomy: str, im: Measure, states: Sequence[str]) -> ClassFit:
    problem = "no building of this class starts in this state. Add some, or merge the state with a neighbour."
    return ClassFit(taxonomy, im, np.full((len(states), 2), np.nan), [problem] * len(states))


def _missing_transitions(table: pd.DataFrame) -> list[str]:
    """What to say of the transitions from a damaged state that have no curve."""
    missing = table[table["median"].isna() & (table["from_state"] != UNDAMAGED)]
    if missing.empty:
        return []
    names = missing["taxonomy"] + " from " + missing["from_state"] + " to " + missing["damage_state"]
    return [
        f"the data give no curve for {listing(names, 12)}. No building makes such a step, so the damage of a "
        "sequence is too low. Add data, or merge states."
    ]


def _damaged_curves(taxonomy: str, im: Measure, states: Sequence[str], by_start: Mapping[str, Fit]) -> list[Curves]:
    """A class's curves from each damaged state. Where there is no fit, no worse state is ever reached."""
    curves = []
    for start, name in enumerate(states[:-1], 1):
        if name in by_start and taxonomy in by_start[name].fragility:
            curves.append(by_start[name].fragility[taxonomy])
        else:
            curves.append(LognormalCurves(im, np.full(len(states) - start, np.inf), 1.0))
    return curves
