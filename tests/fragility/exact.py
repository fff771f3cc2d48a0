"""A slow, exact sampler of the joint model: Metropolis steps on the dense field, in many chains at once."""

import numpy as np
from scipy.special import ndtr

PRIOR_MEAN, PRIOR_SIGMA = np.log([0.6, 0.3, 0.4]), np.array([0.6, 1.5, 1.0])  # as the manual states them


def sample_joint(mean, covariance, own, grade, start, *, fit_curves=True, chains=60, steps=6000):
    """Draws of each class's (ln beta, ln median, ln gap), and of the field. The first sites have the grades 0 to 2."""
    rng, (values, vectors) = np.random.default_rng(0), np.linalg.eigh(covariance)
    root = vectors * np.sqrt(np.maximum(values, 0))

    def ln_density(curves, field):
        beta, first, gap = np.exp(curves[:, own, 0]), curves[:, own, 1], np.exp(curves[:, own, 2])
        one, two = (ndtr((field[:, : len(grade)] - cut) / beta) for cut in (first, first + gap))
        chance = np.choose(grade, [1 - one, one - two, two])
        prior = -0.5 * np.sum(((curves - PRIOR_MEAN) / PRIOR_SIGMA) ** 2, axis=(1, 2))
        return np.log(chance + 1e-300).sum(axis=1) + prior

    curves, field = np.tile(start, (chains, 1, 1)), np.tile(mean, (chains, 1))
    current, kept = ln_density(curves, field), []
    for step in range(2 * steps):
        new_curves, new_field = curves, field
        if step % 2:  # this proposal leaves the field's prior as it is, so only the likelihood judges it
            new_field = mean + 0.96 * (field - mean) + 0.28 * rng.normal(size=field.shape) @ root.T
        elif fit_curves:
            new_curves = curves + 0.12 * rng.normal(size=curves.shape)
        new = ln_density(new_curves, new_field)
        taken = np.log(rng.random(chains)) < new - current
        curves[taken], field[taken], current[taken] = new_curves[taken], new_field[taken], new[taken]
        if step > steps / 2 and step % 20 == 0:
            kept.append((curves.copy(), field.copy()))
    return tuple(np.concatenate(draws) for draws in zip(*kept, strict=True))
