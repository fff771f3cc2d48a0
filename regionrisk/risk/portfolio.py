"""Buildings matched to their fragility curves and loss ratios."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from regionrisk.arrays import Array
from regionrisk.errors import InputError, suggest
from regionrisk.fragility.curves import Curves
from regionrisk.fragility.sets import FragilitySet
from regionrisk.intensity import Measure
from regionrisk.inventory.buildings import Status, amounts_of, classes_of, counts_of, tally_in_words

Ratios = Sequence[float] | Mapping[str, Sequence[float]]


class BuildingClass(NamedTuple):
    """The rows of one taxonomy. `ratios` has the loss ratio of every state, undamaged first."""

    taxonomy: str
    rows: Array
    curves: Curves
    ratios: Array


class Portfolio:
    """The `count` and `value` of each row, and the rows' classes. With no ratios, all values are zero."""

    def __init__(self, buildings: pd.DataFrame, fragility: FragilitySet, ratios: Ratios | None) -> None:
        self._buildings, self.fragility, self.has_loss = buildings, fragility, ratios is not None
        self._codes, self._names = classes_of(buildings)
        self.count = counts_of(buildings)
        self.value = amounts_of(buildings, "value") if self.has_loss else np.zeros(len(buildings))
        self._ratios = {name: _ratios_of(name, ratios, fragility) for name in self._names if name in fragility}

    @property
    def units(self) -> Array:
        """How many equal parts of each row take damage independently: its count, to a whole number."""
        return np.maximum(np.round(self.count), 1).astype(np.int64)

    def measures(self) -> list[Measure]:
        """The measures of the classes that have buildings, or of all classes if none has."""
        return [curves.im for name, curves in self.fragility.items() if name in self._ratios or not self._ratios]

    def leave_out_unmatched(self, status: Status) -> None:
        lacking = [code for code, name in enumerate(self._names) if name not in self.fragility]
        lines = [
            f"\n  {self._names[code]!r}: {tally_in_words(self._buildings, self._codes == code)}."
            + suggest(self._names[code], self.fragility)
            for code in lacking[:200]
        ]
        status.leave_out(
            np.isin(self._codes, lacking),
            "no fragility",
            f"{self.fragility.name} lacks {len(lacking)} of the classes:{''.join(lines)}\n"
            "Add their curves, or correct their names.",
        )

    def classes(self, ok: Array) -> list[BuildingClass]:
        """The classes that have rows in the mask."""
        rows = np.flatnonzero(ok)
        groups = pd.Series(rows).groupby(self._codes[rows]).indices
        named = ((self._names[code], rows[members]) for code, members in groups.items())
        return [BuildingClass(name, members, self.fragility[name], self._ratios[name]) for name, members in named]


def _ratios_of(taxonomy: str, ratios: Ratios | None, fragility: FragilitySet) -> Array:
    if ratios is None:
        return np.zeros(len(fragility.states) + 1)
    if isinstance(ratios, Mapping):
        if taxonomy not in ratios:
            raise InputError(f"the loss ratios lack the class {taxonomy!r}.{suggest(taxonomy, ratios)} Add it.")
        ratios = ratios[taxonomy]
    values = np.array(ratios, float)
    if values.shape != (len(fragility.states),):
        raise InputError(
            f"the loss ratios are {values.tolist()}. Give one for each damage state above none: "
            f"{', '.join(fragility.states)}."
        )
    if not np.all((values >= 0) & (values <= 2)) or np.any(np.diff(values) < 0):
        raise InputError(
            f"the loss ratios are {values.tolist()}. Give fractions of the value, not percentages, from 0 "
            "to at most 2 and rising with the damage."
        )
    return np.append(0, values)
