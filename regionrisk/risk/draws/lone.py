"""Buildings that stand alone at their points. With one lognormal beta, their nugget and their strength are one normal:

    ln IM + nugget - beta strength  ~  ln IM - sqrt(beta^2 + sigma_nugget^2) strength

So a tile draws one normal for each of them, and not one more for each measure.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from regionrisk.core.arrays import Array
from regionrisk.fragility.curves import LognormalCurves, nested
from regionrisk.risk.draws.crowds import summed_rows
from regionrisk.risk.draws.realisations import Fields
from regionrisk.risk.draws.rows import DrawnCurves
from regionrisk.risk.draws.totals import SharedDraws
from regionrisk.risk.portfolio.portfolio import Portfolio
from regionrisk.risk.portfolio.responses import Response
from regionrisk.shaking.sampling.normals import fill_normal
from regionrisk.shaking.sampling.tiles import TileSampler


def with_nugget_in_curves(portfolio: Portfolio, fields: Fields) -> Fields:
    """Fields that give a tile's rows the same distribution of damage for less work, where there are such."""
    site = fields.sites.of_row
    if not isinstance(fields.sampler, TileSampler) or summed_rows(portfolio, site).any():
        return fields
    plain = {response: curves for response in portfolio.classes.responses if (curves := _plain_curves(response))}
    is_lone = (portfolio.units == 1) & (np.bincount(site)[site] == 1)
    for rows, shares, by_chance in portfolio.cohorts():
        is_whole = by_chance or len(shares) == 1
        is_lone[rows] &= is_whole and all(share.response in plain for share in shares)

    may_lack_nugget = np.zeros(len(fields.sampler.vectors), bool)
    may_lack_nugget[site[is_lone]] = True
    sampler = replace(fields.sampler, may_lack_nugget=may_lack_nugget)
    widened = {
        response: _WithNugget(curves, sampler, site, fields.measures.index(curves.im))
        for response, curves in plain.items()
    }
    return fields._replace(sampler=sampler, curves=widened)


def _plain_curves(response: Response) -> LognormalCurves | None:
    """Its curves, if the shaking acts through them alone, and they are lognormal with one beta and no limits."""
    curves = response.curves
    if response.functions or response.error or not isinstance(curves, LognormalCurves):
        return None
    return None if curves.has_limits or np.ptp(curves.betas) else curves


class _WithNugget(NamedTuple):
    """A class's `curves`, which take up what the `sampler` leaves of one `measure` at each row's `site`."""

    curves: LognormalCurves
    sampler: TileSampler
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
