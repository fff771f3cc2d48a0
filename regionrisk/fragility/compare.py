"""Two sets of curves side by side, as in Table 8 of Nafeh and O'Reilly (2024)."""

import numpy as np
import pandas as pd

from regionrisk.errors import InputError, listing, warn
from regionrisk.fragility.curves import Curves, Lognormal, LognormalCurves, TabulatedCurves
from regionrisk.fragility.sets import FragilitySet
from regionrisk.inventory.grades import fold_label

_TABLE_7 = {"slo": "0", "sld": "1", "slv": "2-3", "slc": "4", "collapse": "5"}  # NTC 2018 limit states as AeDES grades


def lognormals(curves: Curves) -> list[Lognormal]:
    """Each state's median and beta: its own, or those of its lognormal summary. NaN if it has no curve."""
    if isinstance(curves, TabulatedCurves):
        return curves.summary()
    assert isinstance(curves, LognormalCurves)
    return [
        Lognormal(*pair) for pair in np.where(np.isfinite(curves.medians), [curves.medians, curves.betas], np.nan).T
    ]


def compare_fragility(first: FragilitySet, second: FragilitySet) -> pd.DataFrame:
    """For each class and state that both have, the medians and betas, and (first - second) / second in percent.

    States are paired by name, NTC 2018 limit states with AeDES grades, and otherwise in order.
    """
    ours, theirs = ([_TABLE_7.get(name, name) for name in map(fold_label, one.states)] for one in (first, second))
    pairs = [(at, theirs.index(name)) for at, name in enumerate(ours) if name in theirs]
    if len(pairs) < min(len(ours), len(theirs)) and len(ours) == len(theirs):
        pairs = [(at, at) for at in range(len(ours))]
    shared = [taxonomy for taxonomy in first if taxonomy in second]
    if not (pairs and shared):
        raise InputError(f"{first.name} and {second.name} share no class, or no damage state. Give them common names.")
    if alone := [taxonomy for taxonomy in (*first, *second) if taxonomy not in shared]:
        warn(f"only one of {first.name} and {second.name} has {listing(alone)}, so they are not compared.")
    rows = []
    for taxonomy in shared:
        if (im := first[taxonomy].im) != second[taxonomy].im:
            raise InputError(f"{taxonomy} is in {im} in one set and {second[taxonomy].im} in the other. Convert one.")
        a, b = lognormals(first[taxonomy]), lognormals(second[taxonomy])
        rows += [(taxonomy, im.name, first.states[i], *a[i], second.states[j], *b[j]) for i, j in pairs]
    names = ["damage_state", "median", "beta"]
    table = pd.DataFrame(rows, columns=["taxonomy", "im", *names, *(f"other_{name}" for name in names)])
    return table.assign(difference_percent=100 * (table["median"] / table["other_median"] - 1))
