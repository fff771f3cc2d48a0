"""State-dependent curves in the form that OpenQuake takes: a class for each state, `X/DS0`, `X/DS1` and so on.

Each such class has a curve for every state, and those that are already reached are certain.
"""

import re

import numpy as np

from regionrisk.core.arrays import Array
from regionrisk.core.errors import InputError
from regionrisk.fragility.curves import Curves, LognormalCurves, TabulatedCurves
from regionrisk.fragility.frames.transitions import CERTAIN_MEDIAN, CERTAIN_PROBABILITY
from regionrisk.fragility.frames.writing import tabulation_levels
from regionrisk.fragility.sets import FragilitySet, StateDependentSet

_SUFFIXED = re.compile(r"(.+)/DS(0|[1-9][0-9]*)")
_REACHED_MEDIAN = 1e-10  # in g
_REACHED_BETA = 0.5


def names_states(fragility: FragilitySet) -> bool:
    """Whether every class ends in a state, and some damaged one is certain to be damaged."""
    if not all(_SUFFIXED.fullmatch(name) for name in fragility):
        return False
    return any(_certain(curves)[0] for name, curves in fragility.items() if not name.endswith("/DS0"))


def from_suffixed(fragility: FragilitySet) -> StateDependentSet:
    """The set under the names without a suffix. The full names stay too, for buildings that are called by them."""
    states = fragility.states
    taxonomies = dict.fromkeys(name.rpartition("/")[0] for name in fragility)
    undamaged = {}
    damaged = {}
    for taxonomy in taxonomies:
        for start in range(len(states)):
            if f"{taxonomy}/DS{start}" not in fragility:
                raise InputError(
                    f"in class {taxonomy!r}, the transition from DS{start} to {states[start]} is missing. "
                    f"Add the function '{taxonomy}/DS{start}'."
                )
        undamaged[taxonomy] = fragility[f"{taxonomy}/DS0"]
        damaged[taxonomy] = [_beyond(fragility[f"{taxonomy}/DS{start}"], start) for start in range(1, len(states))]
    FragilitySet(undamaged, states, fragility.name).checked()  # damaged buildings may well have very low medians

    for name, curves in fragility.items():
        taxonomy, _, number = name.rpartition("/DS")
        state = int(number)
        _check_reached(name, curves, state, fragility)
        # Until it is worse than its name says, a building follows the curves of that name.
        damaged[name] = [
            _beyond(curves, start) if start < state else damaged[taxonomy][start - 1] for start in range(1, len(states))
        ]
    classes = undamaged | dict(fragility)
    aliases = frozenset(fragility)
    return StateDependentSet(classes, states, fragility.name, doubts=fragility.doubts, damaged=damaged, aliases=aliases)


def to_suffixed(fragility: StateDependentSet) -> dict[str, Curves]:
    """A class for each state of each of the set's classes, the worst state included."""
    classes = {}
    count = len(fragility.states)
    for taxonomy in fragility:
        if taxonomy in fragility.aliases:
            continue
        for start, curves in enumerate(fragility.from_each_state(taxonomy)):
            classes[f"{taxonomy}/DS{start}"] = _with_reached(curves, start)
        all_reached = np.full(count, _REACHED_MEDIAN)
        classes[f"{taxonomy}/DS{count}"] = LognormalCurves(fragility[taxonomy].im, all_reached, _REACHED_BETA)
    return classes


def _check_reached(name: str, curves: Curves, state: int, fragility: FragilitySet) -> None:
    if state > len(fragility.states):
        raise InputError(f"class {name!r} starts beyond the worst state, DS{len(fragility.states)}. Remove it.")
    uncertain = np.flatnonzero(~_certain(curves)[:state])
    if len(uncertain):
        raise InputError(
            f"in class {name!r}, the transition from DS{state} to {fragility.states[uncertain[0]]} would let a "
            "building heal. Give a state that is already reached a mean and stddev of 1E-10, or poes of 1."
        )


def _certain(curves: Curves) -> Array:
    """Which states are reached in any shaking."""
    if isinstance(curves, LognormalCurves):
        return curves.medians <= CERTAIN_MEDIAN
    assert isinstance(curves, TabulatedCurves)
    return np.all(curves.probabilities[curves.levels > 0] >= CERTAIN_PROBABILITY, axis=0)


def _beyond(curves: Curves, start: int) -> Curves:
    """The curves of the states that are worse than `start`."""
    onset = curves.no_damage_limit
    if isinstance(curves, LognormalCurves):
        medians = curves.medians[start:]
        return LognormalCurves(curves.im, medians, curves.betas[start:], limits=curves.limits, no_damage_limit=onset)
    assert isinstance(curves, TabulatedCurves)
    return TabulatedCurves(curves.im, curves.levels, curves.probabilities[:, start:], no_damage_limit=onset)


def _with_reached(curves: Curves, start: int) -> Curves:
    """The inverse of `_beyond`: certain curves for the first states, and then these."""
    if not start:
        return curves
    onset = curves.no_damage_limit
    if isinstance(curves, LognormalCurves):
        medians = np.append(np.full(start, min(_REACHED_MEDIAN, curves.medians.min() / 2)), curves.medians)
        betas = np.append(np.full(start, _REACHED_BETA), curves.betas)
        return LognormalCurves(curves.im, medians, betas, limits=curves.limits, no_damage_limit=onset)
    levels = tabulation_levels(curves)
    levels = levels[(levels > 0) & (levels >= onset)]
    probabilities = np.hstack([np.ones((len(levels), start)), curves.exceedance(levels)])
    return TabulatedCurves(curves.im, levels, probabilities, no_damage_limit=onset)
