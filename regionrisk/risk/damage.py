"""Each building's damage and loss, integrated over its shaking without sampling."""

from typing import NamedTuple

import numpy as np

from regionrisk.arrays import Array
from regionrisk.fragility.curves import state_probabilities
from regionrisk.risk.portfolio import BuildingClass
from regionrisk.shaking.marginal import Marginal


class Damage(NamedTuple):
    """For each row: P(state), the mean and standard deviation of its loss ratio, and the probability
    that was moved to mend crossing curves.
    """

    probabilities: Array
    ratio: Array
    ratio_std: Array
    crossing: float


def integrate_damage(kind: BuildingClass, shaking: Marginal, units: Array) -> Damage:
    """A row of n `units` shares one shaking X, and its units take damage independently, so the variance of its
    loss ratio r is Var E[r|X] + E Var[r|X] / n.
    """
    curves, ratios = kind.curves, kind.ratios
    probabilities = state_probabilities(curves.expected(shaking))
    ratio = probabilities @ ratios
    variance = probabilities @ ratios**2 - ratio**2
    if (units > 1).any() and ratios.any():
        shared = shaking.expect(lambda x: (curves.at(x) @ np.diff(ratios))[..., None] ** 2)[:, 0] - ratio**2
        variance = shared + (variance - shared) / units
    return Damage(probabilities, ratio, np.sqrt(np.maximum(variance, 0)), curves.crossing(shaking))
