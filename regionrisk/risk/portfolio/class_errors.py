"""From a loss model's `beta_shared` to the error that each class's buildings share."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from regionrisk.core.arrays import Array
from regionrisk.core.errors import InputError, listing, suggest, warn
from regionrisk.fragility.bcm.model import CombinedModel
from regionrisk.fragility.curves import Curves, LognormalCurves
from regionrisk.fragility.frames.transitions import CERTAIN_MEDIAN
from regionrisk.fragility.sets import FragilitySet, StateDependentSet, keyed_by_name
from regionrisk.fragility.shared import BetaSplit, CurvesGivenError, Exceedance
from regionrisk.risk.portfolio.inputs import BetaShared, LossModel


@dataclass(frozen=True, eq=False)
class ClassError:
    """`number` names a class's draws. `splits` are those of its lognormal curves, and any other takes `otherwise`."""

    number: int
    splits: Mapping[object, BetaSplit]
    otherwise: BetaSplit

    def split_of(self, curves: object) -> BetaSplit:
        return self.splits.get(curves, self.otherwise) if isinstance(curves, Curves) else self.otherwise

    def on(self, curves: Exceedance, error: Array) -> CurvesGivenError:
        """The curves under these standard normal values of the error."""
        return CurvesGivenError(curves, self.split_of(curves), error)


class ClassErrors:
    """Checks `beta_shared`, and gives each class its error. Rival models may each have a value of their own."""

    def __init__(self, model: LossModel) -> None:
        self._fragility = model.fragility
        self._errors: dict[str, ClassError | None] = {}
        self._given = model.beta_shared
        if self._given is None:
            return
        if model.fragility is None:
            raise InputError(
                "beta_shared is a part of the beta of fragility curves, and there are only vulnerability functions. "
                "Remove it, or give curves."
            )
        self._sets = [model.fragility]
        self._weights = [1.0]
        if isinstance(model.fragility, CombinedModel):
            self._sets = list(model.fragility.rivals)
            self._weights = list(model.fragility.weights)
        of_sets = self._given if isinstance(self._given, list) else [self._given] * len(self._sets)
        if len(of_sets) != len(self._sets):
            raise InputError(
                f"beta_shared is {self._given}. Give one number, a table by class, or a list with one for each rival."
            )
        self._betas = [_by_class(given, one) for given, one in zip(of_sets, self._sets, strict=True)]
        if others := [consequence.name for consequence in model.consequences if consequence.vulnerability]:
            warn(f"beta_shared does not widen the range of {listing(others)}: vulnerability functions have no beta.")

    def of(self, name: str) -> ClassError | None:
        if self._given is not None and name not in self._errors:
            self._errors[name] = self._error_of(name)
        return self._errors.get(name)

    def summary(self) -> dict[str, Any]:
        if self._given is None:
            return {}
        if isinstance(self._given, list):
            return {"beta_shared": [_plain(given) for given in self._given]}
        return {"beta_shared": _plain(self._given)}

    def _error_of(self, name: str) -> ClassError | None:
        assert self._fragility
        family = _family(self._fragility, name)
        betas = [by_class.get(name, by_class.get(family, 0.0)) for by_class in self._betas]
        if not any(betas):
            return None
        splits: dict[object, BetaSplit] = {}
        correlation = 0.0  # of two buildings' strengths, averaged over the states and the rivals
        for one, weight, beta in zip(self._sets, self._weights, betas, strict=True):
            every = one.from_each_state(name) if isinstance(one, StateDependentSet) else [one[name]]
            for curves in every:
                splits[curves] = BetaSplit(curves, _rho(curves, beta, f"{one.name}: class {name!r}", one))
            correlation += weight * float(np.mean(splits[every[0]].rho ** 2))
        otherwise = BetaSplit(self._fragility[name], np.sqrt(min(correlation, 1)))
        return ClassError(list(self._fragility).index(family), splits, otherwise)


def _plain(given: BetaShared) -> float | dict[str, float]:
    return {str(name): float(beta) for name, beta in given.items()} if isinstance(given, Mapping) else float(given)


def _by_class(given: BetaShared, fragility: FragilitySet) -> Mapping[str, float]:
    by_class = keyed_by_name(given) if isinstance(given, Mapping) else dict.fromkeys(fragility, given)
    for name, beta in by_class.items():
        if name not in fragility:
            raise InputError(
                f"beta_shared names the class {name!r}, which {fragility.name} lacks.{suggest(name, list(fragility))} "
                "Use the names of the curves' classes."
            )
        if isinstance(beta, bool) or not isinstance(beta, Real) or not 0 <= float(beta) < np.inf:
            raise InputError(f"beta_shared is {beta!r}. Give a number of 0 or more, or a table of them by class.")
    return by_class


def _family(fragility: FragilitySet, name: str) -> str:
    """The class itself, or for an alias such as `X/DS1` the class that it stands for."""
    if not isinstance(fragility, StateDependentSet) or name not in fragility.aliases:
        return name
    stems = [other for other in fragility if other not in fragility.aliases and name.startswith(other)]
    return max(stems, key=len, default=name)


def _rho(curves: Curves, beta_shared: float, where: str, fragility: FragilitySet) -> Array:
    """The shared part of each state's beta over the whole. A state that is never or always reached has no say."""
    if not beta_shared:
        return np.zeros(1)
    if not isinstance(curves, LognormalCurves):
        raise InputError(
            f"{where} has tabulated curves, which have no beta for beta_shared to be a part of. Give lognormal curves, "
            "or give beta_shared as a table without this class."
        )
    has_curve = np.isfinite(curves.medians) & (curves.medians > CERTAIN_MEDIAN)
    if not has_curve.any():
        return np.zeros(1)
    smallest = curves.betas[has_curve].min()
    if beta_shared > smallest:
        states = fragility.states[-len(curves) :]
        state = states[np.flatnonzero(has_curve & (curves.betas == smallest))[0]]
        raise InputError(
            f"{where}: beta_shared is {beta_shared:g}, which is larger than the beta of {state}, {smallest:g}. It is a "
            "part of beta, and is not added to it. Give a smaller one, or a table by class."
        )
    return beta_shared / np.where(has_curve, curves.betas, smallest)
