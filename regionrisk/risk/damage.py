"""Each building's damage and loss, integrated over its shaking without sampling."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from regionrisk.arrays import Array
from regionrisk.fragility.curves import nested, state_probabilities
from regionrisk.risk.portfolio import BuildingClass

_NODES = np.linspace(-6, 6, 121)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()


class Damage(NamedTuple):
    """For each row: P(state), the mean and standard deviation of its loss ratio, and the probability
    that was moved to mend crossing curves.
    """

    probabilities: Array
    ratio: Array
    ratio_std: Array
    crossing: Array


def _expect(function: Callable[[Array], Array], mean: Array, sigma: Array) -> Array:
    """E[function(X)] for X ~ Normal(mean, sigma), by the trapezoid rule, which converges fast on Gaussians."""
    return np.tensordot(_WEIGHTS, function(mean + sigma * _NODES[:, None]), axes=1)


def integrate_damage(kind: BuildingClass, mean: Array, sigma: Array, units: Array) -> Damage:
    """P(state >= k) = Phi((mean - ln median) / sqrt(beta**2 + sigma**2)), for ln IM ~ Normal(mean, sigma).

    A row of n `units` shares one shaking X, and its units
    take damage independently, so the variance of its loss ratio r is Var E[r|X] + E Var[r|X] / n.
    """
    curves, ratios = kind.curves, kind.ratios
    exceedance = curves.averaged(mean, sigma)
    crossing = exceedance - curves.separate(mean, sigma)
    probabilities = state_probabilities(exceedance)

    ratio = probabilities @ ratios
    variance = probabilities @ ratios**2 - ratio**2
    if (many := units > 1).any():
        square = _expect(lambda x: (nested(curves.separate(x)) @ np.diff(ratios)) ** 2, mean[many], sigma[many])
        shared = square - ratio[many] ** 2
        variance[many] = shared + (variance[many] - shared) / units[many]
    return Damage(probabilities, ratio, np.sqrt(np.maximum(variance, 0)), crossing.max(axis=1))
