"""From curves to the rows of a table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from regionrisk.core.arrays import Array
from regionrisk.fragility.curves import LEVELS, Curves, LognormalCurves, TabulatedCurves, with_steps
from regionrisk.fragility.frames.reading import DOUBTS_APART
from regionrisk.fragility.frames.transitions import NOT_ESTIMABLE
from regionrisk.fragility.provenance import FittedUnder, as_columns


def is_plain_lognormal(curves: Curves) -> bool:
    return isinstance(curves, LognormalCurves) and not curves.has_limits


def rows_of(taxonomy: str, curves: Curves, states: Sequence[str], lognormal: bool) -> pd.DataFrame:
    """One class's rows of a table, which is `lognormal` or else tabulated."""
    columns = _lognormal_columns(curves, states) if lognormal else _tabulated_columns(curves, states)
    return pd.DataFrame({"taxonomy": taxonomy, "im": curves.im.name} | columns)


def joined_rows(
    parts: Sequence[pd.DataFrame], doubts: Sequence[str], fitted_under: Sequence[FittedUnder]
) -> pd.DataFrame:
    """One table, with a `status` if any state has no curve, and with the set's doubts and what it was fitted under."""
    table = pd.concat(parts, ignore_index=True)
    blank = table.isna().any(axis=1)
    if blank.any():
        table["status"] = np.where(blank, NOT_ESTIMABLE, "ok")
    if doubts:
        table["doubts"] = DOUBTS_APART.join(doubts)  # in every row, so that any part of the table has them
    return table.assign(**as_columns(fitted_under))


def _lognormal_columns(curves: Curves, states: Sequence[str]) -> dict[str, object]:
    assert isinstance(curves, LognormalCurves)
    has_curve = np.isfinite(curves.medians)
    return {
        "damage_state": states,
        "median": np.where(has_curve, curves.medians, np.nan),
        "beta": np.where(has_curve, curves.betas, np.nan),
    }


def _tabulated_columns(curves: Curves, states: Sequence[str]) -> dict[str, object]:
    levels = tabulation_levels(curves)
    return {
        "damage_state": np.repeat(states, len(levels)),
        "level": np.tile(levels, len(curves)),
        "probability": curves.tabulate(levels).T.ravel(),
    }


def tabulation_levels(curves: Curves) -> Array:
    """The levels in g at which a table holds these curves.

    A table is linear between its levels. So curves that rise at once from zero, at their no-damage limit, get a
    close pair of levels astride it.
    """
    # Knots are the ends of a table's straight pieces, and hold it exactly. Breaks are where other curves bend sharply.
    levels = curves.knots if isinstance(curves, TabulatedCurves) else np.union1d(LEVELS, curves.breaks)
    jumps_at_limit = curves.exceedance(curves.no_damage_limit).any()
    steps = [curves.no_damage_limit] if jumps_at_limit else []
    return with_steps(levels, steps)
