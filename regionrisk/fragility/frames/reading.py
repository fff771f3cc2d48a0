"""From the rows of a table to curves, and to what must be said of them."""

import numpy as np
import pandas as pd

from regionrisk.core.errors import (
    InputError,
    blame,
    listing,
    name_rows,
    refuse_rows,
    require_columns,
    source_of,
    warn,
)
from regionrisk.core.measures import Measure
from regionrisk.core.sites import flags_of, numbers_of
from regionrisk.fragility.curves import Curves, LognormalCurves, TabulatedCurves
from regionrisk.fragility.frames.transitions import (
    has_no_curve,
    is_tabulated,
    number_columns,
    status_of,
)

KEYS = ["taxonomy", "im", "damage_state"]
SUMMARY = "lognormal summary"
DOUBTS_APART = " | "  # the separator of a set's doubts, where a file holds them as one text


def filled_in(table: pd.DataFrame) -> pd.DataFrame:
    """A table of curves with its numbers as numbers and its names as text. A blank cell is refused."""
    numbers = number_columns(table)
    require_columns(table, *KEYS, *numbers)
    table = table.assign(**{column: numbers_of(table, column) for column in numbers})
    absent = has_no_curve(table)
    for column in (*KEYS, *numbers):
        refuse_rows(table, table[column].isna() & ~absent, f"{column} is blank. Fill it in.")
    return table.astype({"taxonomy": "str", "damage_state": "str"})


def class_curves(rows: pd.DataFrame, states: list[str], tabulated: bool) -> Curves | None:
    """The curves in one class's rows, or None if none of its states is estimable."""
    listed = list(rows["damage_state"].unique())
    if listed != states:
        raise InputError(f"the states are {listed}. Give every class the same ones, in order: {states}.")
    ims = {Measure.parse(im) for im in rows["im"].unique()}
    if len(ims) > 1:
        raise InputError("the states use different measures. Give each class one im.")
    if rows["probability" if tabulated else "beta"].isna().all():
        return None
    if tabulated:
        return _tabulated(ims.pop(), rows)
    return lognormal_curves(ims.pop(), rows["median"], rows["beta"])


def damaged_curves(rows: pd.DataFrame, states: list[str], start: int, im: Measure) -> Curves:
    """One class's curves from one damaged state. If none is estimable, its buildings stay in that state."""
    worse = states[start:]
    try:
        curves = class_curves(rows.assign(im=im), worse, is_tabulated(rows))
    except InputError:  # naming the rows is slow, so it waits for an error
        where = name_rows(rows, rows["start"] == start)
        with blame(f"{where} (class {rows['taxonomy'].iloc[0]!r}, from {states[start - 1]})"):
            raise
    return LognormalCurves(im, np.full(len(worse), np.inf), 1.0) if curves is None else curves


def lognormal_curves(im: Measure, medians: pd.Series, betas: pd.Series) -> LognormalCurves:
    """Curves in which a blank median is a state with no curve of its own.

    Such a state is then exceeded just as often as the next worse one, or never if it is the worst. So the
    buildings that would be in it stay in the state below, even if it is a middle state.
    """
    medians = medians.fillna(np.inf)  # never reached
    betas = betas.ffill().bfill()  # any beta suits an infinite median, and a neighbour's keeps equal betas equal
    return LognormalCurves(im, medians, betas)


def _tabulated(im: Measure, rows: pd.DataFrame) -> Curves:
    """One class's curves. A state whose rows are blank has no curve of its own, and gets a column of zeros."""
    states = rows["damage_state"].unique()
    states_with_curves = rows.loc[rows["probability"].notna(), "damage_state"]
    rows = rows[rows["damage_state"].isin(states_with_curves)]
    probabilities = rows.pivot(index="level", columns="damage_state", values="probability")
    if probabilities.isna().any(axis=None):
        raise InputError("the damage states have different levels. Give each one a probability at every level.")
    probabilities = probabilities.reindex(columns=states, fill_value=0.0)
    return TabulatedCurves(im, probabilities.index, probabilities)


def doubts_of(table: pd.DataFrame) -> list[str]:
    """What a calculation that uses a table's curves must warn of."""
    doubts = prior_doubts(table)
    for text in table.get("doubts", pd.Series()).dropna().unique():
        doubts += str(text).split(DOUBTS_APART)
    return doubts


def prior_doubts(table: pd.DataFrame) -> list[str]:
    """What to say of the curves that a table marks as `rests_on_prior`."""
    marked = table[flags_of(table, "rests_on_prior")].drop_duplicates(["taxonomy", "damage_state"])
    if marked.empty:
        return []
    names = marked["taxonomy"].astype("str") + " " + marked["damage_state"].astype("str")
    return [
        f"the curves of {listing(names, 12)} rest on the prior of their fit, because too few buildings informed "
        "them. Results that depend on them are a guess. Fit again with merged classes or states."
    ]


def warn_of_status(table: pd.DataFrame) -> None:
    """Warn of the rows that have no curve, or only a summary of one."""
    absent = table[has_no_curve(table)]
    summaries = table[status_of(table).str.startswith(SUMMARY)]
    if len(absent):
        warn(
            f"{source_of(absent, 'the fragility')}: there is no curve for "
            f"{listing(absent['taxonomy'] + ' ' + absent['damage_state'])}. No building takes such a state: those "
            "that would are counted in the state below, so damage and loss are too low."
        )
    if len(summaries):
        warn(
            f"{source_of(summaries, 'the fragility')}: these are lognormal summaries of curves that are not "
            "lognormal. For the curves themselves, use the file beside it that ends in _tabulated.csv."
        )
