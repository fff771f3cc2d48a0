"""The posterior of the curves and the field. That of the parameters is taken as normal.

A plain fit centres it on the mode. With few buildings to a zone the posterior is skewed, and its mode forecasts too
little heavy damage. So a forecast centres it where the gradient is zero on average over it, as variational Bayes does.
"""

from copy import copy

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve
from scipy.special import logit, ndtri

from regionrisk.core.arrays import Array
from regionrisk.core.errors import InputError
from regionrisk.fragility.fitting.joint.evidence import Evidence, Terms, terms_of
from regionrisk.fragility.fitting.joint.model import APART, BETA, CERTAIN, COVERAGE, Model
from regionrisk.shaking.kinds.base import LocalGaussian
from regionrisk.shaking.prior.correlation import root
from regionrisk.shaking.updating.propagation import Cavity, Propagation
from regionrisk.shaking.updating.updated import Doubt

REMEDY = "Check the order of the grades, merge sparse classes or states, or use the ordinal method."
# A fit takes many sweeps, each of which costs the cube of the knots.
_FEWEST_KNOTS = 1500
_MOST_KNOTS = 3000
_INSPECTED_A_KNOT = 15
# The first guess of the covariance between zones counts as so many zones. With fewer than about twice a row's
# parameters, a sparse survey learns its noise as correlations.
_GUESSED_ZONES = 16
_ROUNDS = 4  # of correcting that guess, and the centre
_PAIRS = 40  # of opposite draws, for the centre

# Steps in the parameters.
_NUDGE = 1e-4  # for a finite difference
_PROBE = 0.05  # to see how the field answers a change in the betas
_LONGEST_STEP = 0.5  # of Newton's method


class Posterior:
    """Each sweep refreshes the `field`, and then takes a Newton step in the `parameters`.

    An observation is at its own site of `local`, in its class's `measure`. Its `cavity` is the distribution of its
    ln IM given the stations and all the others. `between_zones` is the covariance of a zone's row.
    """

    def __init__(self, model: Model, evidence: Evidence, local: LocalGaussian, measure: Array, task: str) -> None:
        self.model = model
        self.evidence = evidence
        pairs, self._pair = np.unique(np.column_stack([evidence.of_class, evidence.zone]), axis=0, return_inverse=True)
        self._class_of_pair = pairs[:, 0]
        self._design = model.design(*pairs.T)
        self._by_pair = sparse.csr_array((evidence.counts, (self._pair, np.arange(len(self._pair)))))

        knots = min(_FEWEST_KNOTS + int(np.sum(evidence.state >= 0)) // _INSPECTED_A_KNOT, _MOST_KNOTS)
        self.field = Propagation(local, measure[evidence.of_class], evidence.counts, knots)
        self.cavity = self.field.prior
        self._prior_mean = model.prior_mean()
        self._set_between_zones(model.guess_between_zones())
        self._rounds_left = 0 if model.doubts is APART and not model.zones else _ROUNDS
        self._slope_offset = np.zeros(len(self._pair))
        self._gradient_offset = np.zeros(len(self._prior_mean))
        self.parameters = self._start()
        self.sweeps = self.field.settle(self._sweep, task, REMEDY)
        covariance = self._covariance(task)
        self.doubt = Doubt(self._following, np.linalg.cholesky(covariance))

    def _set_between_zones(self, covariance: Array) -> None:
        self.between_zones = covariance
        self._prior_root = self.model.prior_root(covariance)

    def _start(self) -> Array:
        """The starting curves, or else ones that give about the right number in each state."""
        model = self.model
        evidence = self.evidence
        rows = model.start.copy()
        is_seen = evidence.state >= 0
        if model.odds is not None:
            stands_for = evidence.counts[is_seen] @ (1 / model.odds[evidence.state[is_seen]])
            rows[:, COVERAGE] = logit(np.clip(stands_for / evidence.counts.sum(), 1e-6, 0.98))
        if model.doubts is APART:
            mean, variance = self.field.prior
            by_class = sparse.csr_array((evidence.counts, (evidence.of_class, np.arange(len(mean)))))
            buildings = by_class.sum(axis=1)[:, None]
            centre = by_class @ mean[:, None] / buildings
            mean_square = by_class @ (variance + mean**2)[:, None] / buildings
            spread = np.sqrt(np.exp(2 * rows[:, BETA, None]) + mean_square - centre**2)

            in_state = by_class @ np.eye(model.states + 1)[evidence.state] + 0.5  # (class, state), and never empty
            share_below = np.cumsum(in_state, axis=1)[:, :-1] / in_state.sum(axis=1, keepdims=True)
            ln_medians = centre + spread * ndtri(share_below)
            rows[:, 1:-1] = np.column_stack([ln_medians[:, 0], np.log(np.maximum(np.diff(ln_medians), 0.02))])
        return np.append(rows, np.zeros(model.zones * model.width))

    def _terms(self, cavity: Cavity, nudge: Array | float = 0.0) -> Terms:
        rows = (self._design @ self.parameters).reshape(-1, self.model.width) + nudge
        return terms_of(self.model, rows, self._class_of_pair, self._pair, self.evidence.state, cavity)

    def _summed(self, terms: Terms) -> Array:
        return self._design.T @ (self._by_pair @ terms.scores).ravel()

    def _gradient(self) -> Array:
        """Of the log posterior."""
        from_survey = self._summed(self._terms(self.field.cavity)) + self._gradient_offset
        return from_survey - cho_solve((self._prior_root, True), self.parameters - self._prior_mean)

    def _refresh(self, damping: float) -> float:
        """Update the field from the evidence, with the curves held. Returns the most that ln IM has moved."""
        terms = self._terms(self.cavity)
        change = self.field.sweep(self.cavity, terms.slope + self._slope_offset, terms.curvature)
        self._swept_cavity = self.cavity
        self.cavity = self.cavity.towards(self.field.cavity, damping)
        return change

    def _linearise(self) -> None:
        """Find the survey's information on the parameters, with the field's means following them."""
        width = self.model.width
        terms = self._terms(self._swept_cavity)
        push = np.empty((len(self._pair), width))  # the derivative of each slope in its own row of parameters
        curvatures = np.empty((len(self._class_of_pair), width, width))
        for parameter, nudge in enumerate(_NUDGE * np.eye(width)):
            nudged = self._terms(self._swept_cavity, nudge)
            push[:, parameter] = (nudged.slope - terms.slope) / _NUDGE
            curvatures[:, parameter] = self._by_pair @ (terms.scores - nudged.scores) / _NUDGE

        columns = (self._pair[:, None] * width + np.arange(width)).ravel()
        pushes = sparse.csr_array((push.ravel(), columns, np.arange(0, push.size + 1, width))) @ self._design
        taken_up, self._follow, self._following = self.field.response(pushes)
        pairs = np.arange(len(curvatures) + 1)
        of_pairs = sparse.bsr_array((curvatures, pairs[:-1], pairs))
        information = (self._design.T @ (of_pairs @ self._design)).toarray() - taken_up
        self._of_survey = (information + information.T) / 2
        self._invert()

    def _invert(self) -> None:
        """Far from the mode, a curvature may have either sign. Each is kept above half the prior's, so a step climbs."""
        values, vectors = np.linalg.eigh(self._prior_root.T @ self._of_survey @ self._prior_root)
        vectors = self._prior_root @ vectors
        self._with_variances_held = vectors / np.maximum(np.abs(1 + values), 0.5) @ vectors.T

    def _move(self, step: Array) -> None:
        """Step in the parameters, and take the cavities' means along."""
        self.parameters = self.parameters + step
        self.cavity = self.cavity._replace(mean=self.cavity.mean + self._follow(step))

    def _sweep(self, damping: float) -> float:
        """Update the field and then the curves. Returns the larger change."""
        change = self._refresh(damping)
        if self.field.is_fresh:
            self._linearise()
        step = self._with_variances_held @ self._gradient()
        if self._rounds_left and np.abs(step).max() < _LONGEST_STEP / 2:
            if self.model.zones:
                self._correct_between_zones(step)
            self._correct_centre()
            self._rounds_left -= 1
            step = self._with_variances_held @ self._gradient()
        longest = np.abs(step).max()
        if longest > 2 * _LONGEST_STEP:  # the offsets hold only near the centre that they were found at
            self._slope_offset = self._slope_offset / 2
            self._gradient_offset = self._gradient_offset / 2
        self._move(step * damping * min(_LONGEST_STEP / longest, 1))
        return max(change, longest * damping, self._rounds_left * 0.01)

    def _correct_between_zones(self, step: Array) -> None:
        """Raise the evidence for the zones' covariance, with the survey's likelihood taken as normal.

        It is the fixed point of MacKay (1992), Neural Comput 4:415, for a matrix.
        """
        model = self.model
        guess = _GUESSED_ZONES * model.guess_between_zones()
        weighted_mean = np.linalg.solve(self._with_variances_held, self.parameters + step - self._prior_mean)
        zones = model.classes + np.arange(model.zones)
        for _ in range(3):
            rows = (self._with_variances_held @ weighted_mean).reshape(-1, model.width)[zones]
            blocks = self._with_variances_held.reshape(-1, model.width, model.classes + model.zones, model.width)
            learned = (model.zones + _GUESSED_ZONES) * self.between_zones - blocks[zones, :, zones].sum(axis=0)
            # In the units of the present covariance, solve new . learned . new = scatter.
            scale = np.linalg.cholesky(self.between_zones)
            unscale = np.linalg.inv(scale)
            scatter = unscale @ (rows.T @ rows + guess) @ unscale.T
            values, vectors = np.linalg.eigh(unscale @ learned @ unscale.T)
            half = vectors * np.sqrt(np.maximum(values, _GUESSED_ZONES))
            back = scale @ np.linalg.inv(half).T
            self._set_between_zones(back @ root(half.T @ scatter @ half) @ back.T)
            self._invert()

    def _correct_centre(self) -> None:
        """Find how far the slopes and the gradient, averaged over the posterior, are from those at its centre."""
        normals = np.random.default_rng(0).standard_normal((_PAIRS, len(self.parameters)))
        steps = normals @ np.linalg.cholesky(self._with_variances_held).T
        # The coverage stays at its mode: its likelihood flattens near 1, where a fixed offset would carry it away.
        is_coverage = np.arange(len(self.parameters)) % self.model.width == self.model.width + COVERAGE
        steps[:, is_coverage] = 0
        slope = np.zeros(len(self._pair))
        gradient = np.zeros(len(self.parameters))
        for step in [*steps, *-steps]:
            cavity = self.cavity._replace(mean=self.cavity.mean + self._follow(step))
            terms = self._terms(cavity, (self._design @ step).reshape(-1, self.model.width))
            slope += terms.slope / (2 * _PAIRS)
            gradient += self._summed(terms) / (2 * _PAIRS)
        at_centre = self._terms(self.cavity)
        self._slope_offset = slope - at_centre.slope
        self._gradient_offset = (gradient - self._summed(at_centre)) * ~is_coverage

    def _covariance(self, task: str) -> Array:
        """Of the parameters. The field's variances follow the betas, which the information leaves out. So raise the
        betas together, let a copy of the field settle, and take the curvature in that direction from the gradient.
        """
        self._linearise()
        held = self._with_variances_held
        if self.model.doubts is CERTAIN:
            return held
        buildings = np.bincount(self.evidence.of_class, self.evidence.counts, self.model.classes)
        direction = held[:, BETA : self.model.classes * self.model.width : self.model.width] @ buildings
        step = direction * _PROBE / np.abs(direction).max()

        # Both gradients are of fields with fresh precisions.
        gradients = []
        for move in (0 * step, step):
            probe = copy(self)
            probe.field = copy(self.field)
            probe._move(move)
            probe.field.keep_fresh()
            probe.field.settle(probe._refresh, f"{task}'s spread", REMEDY)
            gradients.append(probe._gradient())
        held_curvature = step @ np.linalg.solve(held, step)
        curvature = (gradients[0] - gradients[1]) @ step
        if not curvature > 0:
            raise InputError(f"{task.lower()} has not converged on a peak. {REMEDY}")
        return held + np.outer(step, step) * (1 / curvature - 1 / held_curvature)
