"""Buildings that stand alone at their points. With one lognormal beta, their nugget and their strength are one normal:

    ln IM + nugget - beta strength  ~  ln IM - sqrt(beta^2 + sigma_nugget^2) strength

So one normal is drawn for each of them, and not one more for each measure.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from regionrisk.core.arrays import Array
from regionrisk.core.measures import Measure
from regionrisk.fragility.curves import LognormalCurves, nested
from regionrisk.risk.draws.rows import DrawnCurves, Variant
from regionrisk.risk.draws.totals import SharedDraws
from regionrisk.risk.portfolio.portfolio import Portfolio
from regionrisk.risk.portfolio.responses import Response
from regionrisk.shaking.sampling.blocks import Sampler
from regionrisk.shaking.sampling.fields import FieldSampler
from regionrisk.shaking.sampling.normals import fill_normal
from regionrisk.shaking.sampling.tiles import TileSampler


def with_nugget_in_curves(
    portfolio: Portfolio, sampler: Sampler, site: Array, measures: Sequence[Measure]
) -> tuple[Sampler, Variant]:
    """A sampler and curves that give the same distribution of damage for less work. `site` is each row's."""
    if not isinstance(sampler, FieldSampler | TileSampler):
        return sampler, {}
    plain = {response: curves for response in portfolio.classes.responses if (curves := _plain_curves(response))}
    is_lone = portfolio.status.ok & (portfolio.units == 1)
    is_lone[is_lone] = np.bincount(site[portfolio.status.ok])[site[is_lone]] == 1
    for rows, shares, by_chance in portfolio.cohorts():
        is_whole = by_chance or len(shares) == 1
        is_lone[rows] &= is_whole and all(share.response in plain for share in shares)

    sampler = sampler.leaving_nugget(site[is_lone])
    return sampler, {
        response: _WithNugget(curves, sampler, site, measures.index(curves.im)) for response, curves in plain.items()
    }


def _plain_curves(response: Response) -> LognormalCurves | None:
    """Its curves, if the shaking acts through them alone, and they are lognormal with one beta and no limits."""
    curves = response.curves
    if response.functions or response.error or not isinstance(curves, LognormalCurves):
        return None
    return None if curves.has_limits or np.ptp(curves.betas) else curves


class _WithNugget(NamedTuple):
    """A class's `curves`, which take up what the `sampler` leaves of one `measure` at each row's `site`."""

    curves: LognormalCurves
    sampler: FieldSampler | TileSampler
    site: Array
    measure: int

    def drawn(self, rows: Array, shared: SharedDraws) -> DrawnCurves:
        sigma = self.sampler.nugget_left[self.site[rows], self.measure]
        if not sigma.any():
            return self.curves
        return _Widened(self.curves, np.sqrt(1 + (sigma / self.curves.betas[0]) ** 2).astype(np.float32))


class _Widened(NamedTuple):
    """Curves whose beta is some `times` larger in each row."""

    curves: LognormalCurves
    times: Array

    def draw_states(self, ln_im: Array, rng: np.random.Generator) -> Array:
        strength = fill_normal(np.empty(ln_im.shape, np.float32), rng)
        strength *= self.times[:, None]
        return self.curves.states_of(ln_im, strength)

    def at(self, ln_im: Array) -> Array:
        betas = self.curves.betas * self.times[:, None, None]
        return nested(ndtr((ln_im[..., None] - np.log(self.curves.medians)) / betas))
