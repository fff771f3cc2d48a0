"""Sets of curves by taxonomy: plain, or dependent on the damage that a building already has."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
import pandas as pd

from regionrisk.core import plausible
from regionrisk.core.errors import (
    InputError,
    blame,
    listing,
    name_rows,
    nfc,
    refuse_rows,
    require_columns,
    source_of,
    warn,
)
from regionrisk.fragility.curves import LEVELS, Curves, LognormalCurves, TabulatedCurves
from regionrisk.fragility.frames.reading import (
    class_curves,
    damaged_curves,
    doubts_of,
    filled_in,
    warn_of_status,
)
from regionrisk.fragility.frames.transitions import (
    UNDAMAGED,
    checked_transitions,
    is_tabulated,
    starts_damaged,
)
from regionrisk.fragility.frames.writing import is_plain_lognormal, joined_rows, rows_of, tabulation_levels
from regionrisk.fragility.provenance import FittedUnder, from_columns

T = TypeVar("T")

# Two states count as swapped when the worse one's curve lies above the milder one's by this many times as much as
# it lies below, plus a margin for rounding. Curves that merely cross stay well short of that.
_SWAPPED_RATIO = 10
_SWAPPED_MARGIN = 1e-4
_COARSE_LEVELS = LEVELS[::8]  # about 50% apart: enough to tell which of two smooth curves is the higher


@dataclass(frozen=True, eq=False)
class FragilitySet(Mapping[str, Curves]):
    """Curves by taxonomy, each class in its own measure. `states` names the damage states above none.

    `doubts` are what a calculation that uses these curves warns of. `fitted_under` has the method and the shaking of
    each survey fit that they come from.
    """

    classes: Mapping[str, Curves]
    states: Sequence[str]
    name: str = "fragility"
    doubts: Sequence[str] = field(default=(), kw_only=True)
    fitted_under: Sequence[FittedUnder] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        distinct_states = len(set(self.states)) == len(self.states)
        if not (self.classes and distinct_states and 0 < len(self.states) < 100):
            raise InputError(f"{self.name}: give at least one class, and from 1 to 99 distinct damage states.")
        with blame(self.name):
            object.__setattr__(self, "classes", keyed_by_name(self.classes))
        for taxonomy, curves in self.items():
            if len(curves) != len(self.states):
                raise InputError(f"{self.name}: give {taxonomy!r} one curve for each of {list(self.states)}.")
        with blame(self.name):
            _check_order(list(self.values()), self.states)

    def __getitem__(self, taxonomy: str) -> Curves:
        return self.classes[nfc(str(taxonomy))]

    def __iter__(self) -> Iterator[str]:
        return iter(self.classes)

    def __len__(self) -> int:
        return len(self.classes)

    @classmethod
    def from_frame(cls, table: pd.DataFrame, name: str | None = None) -> "FragilitySet":
        """Build a set from the columns taxonomy, im and damage_state, then either median (in g) and beta,
        or level (in g) and probability.

        A row whose `status` says that it is not estimable is a state with no curve. Its numbers are blank.
        A column `from_state` that names damaged states gives a `StateDependentSet`.
        """
        if starts_damaged(table).any():
            return StateDependentSet.from_frame(table, name)
        tabulated = is_tabulated(table)
        table = filled_in(table)
        labels = ["taxonomy", "damage_state", "level"] if tabulated else ["taxonomy", "damage_state"]
        refuse_rows(table, table.duplicated(labels), "this class already has this damage state. Keep one row for each.")

        classes: dict[str, Curves] = {}
        states: list[str] = []
        for taxonomy, rows in table.groupby("taxonomy", sort=False):
            states = states or list(rows["damage_state"].unique())  # the first class sets them
            try:
                curves = class_curves(rows, states, tabulated)
            except InputError:  # naming the rows is slow, so it waits for an error
                with blame(f"{name_rows(table, table['taxonomy'] == taxonomy)} (class {taxonomy!r})"):
                    raise
            if curves is not None:
                classes[taxonomy] = curves
        warn_of_status(table)
        name = name or source_of(table, "fragility")
        return cls(classes, tuple(states), name, doubts=doubts_of(table), fitted_under=from_columns(table)).checked()

    def checked(self) -> "FragilitySet":
        """This set, once checked for a wrong unit. Impossible curves get an error, and unlikely ones a warning."""
        betas = [curves.betas.max() for curves in self.values() if isinstance(curves, LognormalCurves)]
        plausible.BETA.check(betas, self.name)
        median_range = plausible.FIRST_MEDIAN if len(self.states) > 1 else plausible.ONLY_MEDIAN
        typical_median = float(np.median([_first_median(curves) for curves in self.values()]))
        median_range.check(typical_median, self.name)
        _, highest_likely = median_range.likely
        if typical_median <= highest_likely:  # or else the whole set has just been warned of
            self._warn_of_odd_classes()
        return self

    def _warn_of_odd_classes(self) -> None:
        """Name the classes that are damaged by hardly any shaking, or not by the strongest."""
        odd = []
        for taxonomy, curves in self.items():
            in_weak_shaking, in_strong_shaking = curves.exceedance([0.001, 3.0]).max(axis=1)
            if in_weak_shaking > 0.05 or in_strong_shaking < 0.3:
                odd.append(taxonomy)
        if odd:
            warn(
                f"{self.name}: {listing(odd)} would often be damaged at 0.001 g, or seldom at 3 g. Check that the "
                "intensities are in g, or give their units, and that beta is not a percentage.",
                rank="serious",
            )

    def to_frame(self) -> pd.DataFrame:
        """The table that `from_frame` takes: lognormal if all classes are plainly so, and else tabulated."""
        all_lognormal = all(is_plain_lognormal(curves) for curves in self.values())
        parts = [rows_of(taxonomy, curves, self.states, all_lognormal) for taxonomy, curves in self.items()]
        return joined_rows(parts, self.doubts, self.fitted_under)


@dataclass(frozen=True, eq=False)
class StateDependentSet(FragilitySet):
    """The set's own curves are those of undamaged buildings, so it also serves wherever a plain set does.

    `damaged[taxonomy][k - 1]` are the curves of a building that is already in state k: one for each worse state, in the
    class's own measure. The worst state has none.

    `aliases` are those classes, such as `X/DS1`, that only stand for another class in one state. Files leave them out.
    """

    damaged: Mapping[str, Sequence[Curves]] = field(kw_only=True)
    aliases: Collection[str] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        with blame(self.name):
            object.__setattr__(self, "damaged", keyed_by_name(self.damaged))
        for taxonomy in self.damaged:
            if taxonomy not in self:
                raise InputError(f"{self.name}: class {taxonomy!r} has no curves from undamaged. Add them.")
        for taxonomy in self:
            self._check_class(taxonomy)

    def _check_class(self, taxonomy: str) -> None:
        where = f"{self.name}: class {taxonomy!r}"
        starts = list(self.states[:-1])
        damaged = self.damaged.get(taxonomy)
        if damaged is None or len(damaged) != len(starts):
            raise InputError(f"{where} needs curves from each of {starts}, and from no other damaged state. Give them.")
        for start, curves in enumerate(damaged, 1):
            label = self.states[start - 1]
            worse = list(self.states[start:])
            if len(curves) != len(worse):
                raise InputError(f"{where} has {len(curves)} curves from {label}. Give one to each of {worse}.")
            if curves.im != self[taxonomy].im:
                raise InputError(f"{where} is in {self[taxonomy].im}, but from {label} in {curves.im}. Give it one im.")

    def from_each_state(self, taxonomy: str) -> list[Curves]:
        """A class's curves from undamaged, from state 1, and so on."""
        return [self[taxonomy], *self.damaged[taxonomy]]

    @classmethod
    def from_frame(cls, table: pd.DataFrame, name: str | None = None) -> "StateDependentSet":
        """Build a set from a plain set's columns and `from_state`, which is none, DS0 or 0 for the undamaged.

        Each class needs a curve from every state to every worse one. Rows that call a state which is already reached
        certain are passed over.
        """
        require_columns(table, "from_state")
        table = filled_in(table)
        table, states = checked_transitions(table)
        undamaged = FragilitySet.from_frame(table[table["start"] == 0].drop(columns="from_state"), name)

        from_damaged = table[table["start"] > 0].sort_values("end", kind="stable")
        damaged: dict[str, list[Curves]] = {taxonomy: [] for taxonomy in undamaged}
        for (taxonomy, start), rows in from_damaged.groupby(["taxonomy", "start"]):
            if taxonomy in undamaged:  # or else none of its states is estimable
                curves = damaged_curves(rows, states, start, undamaged[taxonomy].im)
                damaged[nfc(taxonomy)].append(curves)
        if not is_tabulated(table) and from_damaged["beta"].notna().any():
            plausible.BETA.check(from_damaged["beta"].dropna(), undamaged.name)

        transitions = from_damaged["from_state"].astype("str") + " to " + from_damaged["damage_state"]
        by_transition = from_damaged.assign(damage_state=transitions)
        warn_of_status(by_transition)
        doubts = list(dict.fromkeys([*undamaged.doubts, *doubts_of(by_transition)]))
        return cls(
            undamaged.classes,
            undamaged.states,
            undamaged.name,
            doubts=doubts,
            fitted_under=undamaged.fitted_under,
            damaged=damaged,
        )

    def to_frame(self) -> pd.DataFrame:
        """The table that `from_frame` takes: lognormal if all curves are plainly so, and else tabulated."""
        classes = {taxonomy: self.from_each_state(taxonomy) for taxonomy in self if taxonomy not in self.aliases}
        lognormal = all(is_plain_lognormal(curves) for by_start in classes.values() for curves in by_start)
        labels = [UNDAMAGED, *self.states]
        parts = []
        for taxonomy, by_start in classes.items():
            for start, curves in enumerate(by_start):
                rows = rows_of(taxonomy, curves, self.states[start:], lognormal)
                rows.insert(2, "from_state", labels[start])
                parts.append(rows)
        return joined_rows(parts, self.doubts, self.fitted_under)


def _first_median(curves: Curves) -> float:
    """The level in g at which any damage is half as likely as it ever gets."""
    if isinstance(curves, LognormalCurves):
        return float(curves.medians.min())
    levels = tabulation_levels(curves)
    damaged = np.maximum.accumulate(curves.exceedance(levels)[:, 0])
    return float(np.interp(damaged[-1] / 2, damaged, levels)) if damaged[-1] else 0.0


def keyed_by_name(classes: Mapping[str, T]) -> dict[str, T]:
    """The classes, keyed by their names in one Unicode form (NFC), so that accents match however they were typed."""
    keyed = {nfc(str(taxonomy)): value for taxonomy, value in classes.items()}
    if len(keyed) < len(classes):
        raise InputError("two classes have one name, typed with different accents. Keep one of them.")
    return keyed


def _check_order(classes: Sequence[Curves], states: Sequence[str]) -> None:
    """Refuse tabulated curves in which, throughout a set, a state is reached more easily than a milder one.

    `LognormalCurves` itself refuses medians that fall, so such classes count here only in favour of the order.
    """
    # For each pair of neighbouring states: the mean gap between their curves, either way, summed over the classes.
    out_of_order = np.zeros(len(states) - 1)
    in_order = np.zeros(len(states) - 1)
    for curves in classes:
        if isinstance(curves, TabulatedCurves):
            excess = np.diff(curves.probabilities, axis=1)  # (level, pair): the worse state's less the milder's
            milder_has_curve = curves.probabilities[:, :-1].any(axis=0)  # a state with none is a column of zeros
            out_of_order += np.where(milder_has_curve, np.maximum(excess, 0).mean(axis=0), 0)
        else:
            excess = np.diff(curves.exceedance(_COARSE_LEVELS), axis=1)
        in_order += np.maximum(-excess, 0).mean(axis=0)
    swapped = np.flatnonzero(out_of_order > _SWAPPED_RATIO * in_order + _SWAPPED_MARGIN)
    if len(swapped):
        milder = states[swapped[0]]
        worse = states[swapped[0] + 1]
        raise InputError(
            f"{worse!r} is reached more easily than {milder!r}, and is listed after it. List the damage states from "
            "the mildest to the worst, not in alphabetical order, each with the probability of that state or worse."
        )


def warn_if_state_dependent(fragility: FragilitySet, use: str) -> None:
    """Say that a `use`, such as "a conversion", leaves out the curves of damaged buildings."""
    if isinstance(fragility, StateDependentSet):
        warn(f"{fragility.name}: {use} uses only the curves of undamaged buildings, so it is not state-dependent.")
