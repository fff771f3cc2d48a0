"""The rows of a table of curves: what each holds, and between which two damage states."""

from itertools import combinations

import pandas as pd

from regionrisk.core.errors import InputError, blame, name_rows, nfc, refuse_rows, source_of
from regionrisk.core.measures import Measure

NOT_ESTIMABLE = "not estimable"
UNDAMAGED = "none"
CERTAIN_MEDIAN = 1e-6  # in g: a median below this says that the state is already reached
CERTAIN_PROBABILITY = 1 - 1e-6


def starts_damaged(table: pd.DataFrame) -> pd.Series:
    """Which rows have a `from_state` other than none, DS0, 0 or a blank."""
    if "from_state" not in table:
        return pd.Series(False, table.index)
    labels = table["from_state"].astype("str").str.strip().str.lower()
    return table["from_state"].notna() & ~labels.isin(["none", "ds0", "0", "0.0", ""])


def is_tabulated(table: pd.DataFrame) -> bool:
    return "probability" in table and "median" not in table


def number_columns(table: pd.DataFrame) -> list[str]:
    return ["level", "probability"] if is_tabulated(table) else ["median", "beta"]


def status_of(table: pd.DataFrame) -> pd.Series:
    return table.get("status", pd.Series("", table.index)).astype("str").str.lower()


def has_no_curve(table: pd.DataFrame) -> pd.Series:
    """Which rows are marked as not estimable, and have no numbers."""
    return status_of(table).str.startswith(NOT_ESTIMABLE) & table[number_columns(table)].isna().all(axis=1)


def checked_transitions(table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The rows that lead to a worse state, numbered in `start` and `end` (0 is undamaged), and the states' names."""
    states = _states_of(table)
    table = table.assign(start=_starts(table, states), end=_ends(table, states))
    table = _worsening(table, states)
    for _, rows in table.groupby("taxonomy", sort=False):
        _check_transitions(rows, states)
    return table, states


def _states_of(table: pd.DataFrame) -> list[str]:
    """The damage states, in the order of the first class that has the most curves from undamaged."""
    undamaged = table[~starts_damaged(table)]
    if undamaged.empty:
        raise InputError(f"{source_of(table, 'the fragility')}: no row has the from_state none or DS0. Add those rows.")
    by_class = [list(rows["damage_state"].unique()) for _, rows in undamaged.groupby("taxonomy", sort=False)]
    return max(by_class, key=len)


def _label(state: object) -> str:
    """A state's name as it is compared. A column of numbers may hold 1.0 for 1."""
    return nfc(str(state)).strip().lower().removesuffix(".0")


def _starts(table: pd.DataFrame, states: list[str]) -> pd.Series:
    """The number of each row's first state. Where the states have words for names, DS1 or 1 is the mildest."""
    numbers = {_label(state): number for number, state in enumerate(states, 1)}
    if not any(letter.isdigit() for letter in "".join(states)):
        for number in range(1, len(states) + 1):
            numbers[f"ds{number}"] = number
            numbers[str(number)] = number
    starts = table["from_state"].map(_label).map(numbers).where(starts_damaged(table), 0)
    _refuse(
        table, starts.isna(), f"starts in none of {[UNDAMAGED, *states]}. Correct it, or add the curve from none to it."
    )
    return starts.astype(int)


def _ends(table: pd.DataFrame, states: list[str]) -> pd.Series:
    """The number of each row's last state."""
    ends = table["damage_state"].map({state: number for number, state in enumerate(states, 1)})
    to_undamaged = table["damage_state"].map(_label).isin([UNDAMAGED, "ds0", "0"])
    ends = ends.mask(ends.isna() & to_undamaged, 0)
    _refuse(table, ends.isna(), f"ends in none of {states}. Correct it, or add the curve from none to that state.")
    return ends.astype(int)


def _refuse(table: pd.DataFrame, mask: pd.Series, problem: str) -> None:
    """Name the class, the transition and the rows of the first fault in `mask`."""
    if not mask.any():
        return
    keys = table[["taxonomy", "from_state", "damage_state"]].astype("str").fillna(UNDAMAGED)
    taxonomy, start, end = keys[mask].iloc[0]
    alike = keys.eq([taxonomy, start, end]).all(axis=1)
    refuse_rows(table, mask & alike, f"in class {taxonomy!r}, the transition from {start} to {end} {problem}")


def _worsening(table: pd.DataFrame, states: list[str]) -> pd.DataFrame:
    """The rows that lead to a worse state. Any other must leave a building as it is."""
    if is_tabulated(table):
        certain = (table["probability"] >= CERTAIN_PROBABILITY) | (table["level"] == 0)
    else:
        certain = table["median"].between(0, CERTAIN_MEDIAN)
    reached = table["end"] <= table["start"]
    stays_in_worst = table["end"] == len(states)
    heals = reached & ~(certain | stays_in_worst | has_no_curve(table))
    _refuse(table, heals, "would let a building heal. Remove it: give curves only to worse states.")
    table = table[~reached]
    keys = ["taxonomy", "start", "end", "level"] if is_tabulated(table) else ["taxonomy", "start", "end"]
    _refuse(table, table.duplicated(keys), "is repeated. Keep one row for each.")
    return table


def _check_transitions(rows: pd.DataFrame, states: list[str]) -> None:
    """Refuse a class that lacks a transition, or changes its measure."""
    labels = [UNDAMAGED, *states]
    given = set(zip(rows["start"], rows["end"], strict=True))
    for start, end in combinations(range(len(labels)), 2):
        if (start, end) not in given:
            from_start = rows["start"] == start
            where = name_rows(rows, from_start if from_start.any() else rows["start"].notna())
            raise InputError(
                f"{where}: in class {rows['taxonomy'].iloc[0]!r}, the transition from {labels[start]} to {labels[end]} "
                "is missing. Give a curve from every state to every worse one."
            )
    named = rows[rows["im"].notna()]
    measures = {}
    for im in named["im"].unique():
        with blame(name_rows(named, named["im"] == im)):
            measures[im] = Measure.parse(im).name
    if measures:
        first = next(iter(measures.values()))
        _refuse(
            named, named["im"].map(measures) != first, f"is not in {first}, as the first is. Give each class one im."
        )
