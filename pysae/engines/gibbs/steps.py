"""Single updates, for all chains at once: the first axis is always the chain."""

from collections.abc import Callable

import numpy as np

from pysae.arrays import Floats
from pysae.priors.parameters import Prior


def user_prior(rows: Floats, to_user: Floats) -> tuple[Floats, Floats]:
    """A prior given as standardised rows, as a precision and a pull on the user's coefficients."""
    weights = np.linalg.solve(to_user[:, :-1].T, rows[:, :-1].T).T
    return weights.T @ weights, weights.T @ (rows[:, -1] + weights @ to_user[:, -1])


def normal(precision: Floats, pull: Floats, rng: np.random.Generator) -> Floats:
    """A draw from the normal with this precision, whose mean is precision^-1 pull."""
    lower = np.linalg.cholesky(precision)
    whitened = np.linalg.solve(lower, pull[..., None]) + rng.standard_normal((*pull.shape, 1))
    return np.asarray(np.linalg.solve(lower.swapaxes(-1, -2), whitened)[..., 0], dtype=float)


def log_prior(prior: Prior, sd: Floats) -> Floats:
    """The density of log SD, up to a constant."""
    a, b = (*prior.arguments, 0, 0)[:2]
    match prior.family:
        case "inv_gamma_variance":
            return -2 * a * np.log(sd) - b / sd**2
        case "half_normal":
            return np.log(sd) - (sd / a) ** 2 / 2
        case "half_student_t":
            return np.log(sd) - (a + 1) / 2 * np.log1p((sd / b) ** 2 / a)
        case "half_cauchy":
            return np.log(sd) - np.log1p((sd / a) ** 2)
        case "exponential":
            return np.log(sd) - a * sd
    return np.log(sd) * (2 if prior.family == "flat_variance" else 1)


def sd_given_effects(prior: Prior, sd: Floats, effects: Floats, rng: np.random.Generator) -> Floats:
    """The papers' gamma conditional; under another prior it is a Metropolis proposal."""
    is_conjugate = prior.family == "inv_gamma_variance"
    a, b = prior.arguments if is_conjugate else (0, 0)
    rate = b + np.sum(effects**2, axis=1) / 2
    proposal = np.sqrt(rate / rng.gamma(a + effects.shape[1] / 2, size=len(sd)))
    if is_conjugate:
        return np.asarray(proposal)
    taken = np.log(rng.random(len(sd))) < log_prior(prior, proposal) - log_prior(prior, sd)
    return np.where(taken, proposal, sd)


def rescaling(
    prior: Prior, sd: Floats, log_likelihood: Callable[[Floats], Floats], rng: np.random.Generator
) -> Floats:
    """A Metropolis move on log SD, as a factor; ``log_likelihood`` is a function of that factor."""
    factor = np.exp(rng.standard_normal(len(sd)) * rng.choice([0.3, 1, 4], len(sd)))
    gain = log_likelihood(factor) - log_likelihood(np.ones(len(sd)))
    gain += log_prior(prior, factor * sd) - log_prior(prior, sd)
    return np.where(np.log(rng.random(len(sd))) < gain, factor, 1)
