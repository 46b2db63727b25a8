"""Each row's theta, given its own observation and a normal prior, by adaptive quadrature."""

from functools import cached_property
from math import factorial

import numpy as np
from numpy.polynomial.hermite_e import herme2poly
from scipy.special import ndtri

from pysae.arrays import Floats
from pysae.likelihoods.base import Likelihood
from pysae.linalg.quadrature import hermite_rule

_MOST_STEPS = 50
# The quantile function is a polynomial in a normal score, fitted on this grid of SDs from the mean.
_DEGREE, _GRID, _REACH = 4, np.linspace(-6.4, 6, 32)[:, None], 4.5
_TO_POWERS = np.transpose(
    [np.append(herme2poly(c), [0] * 9)[: _DEGREE + 1] for c in np.eye(_DEGREE + 1)]
)
_NORMS = np.array([factorial(k) for k in range(_DEGREE + 1)])[:, None]


class RowPosterior:
    """The prior has this ``mean`` and ``variance``, and Newton's method starts at ``start``.

    In expectation propagation the prior is the cavity, and this is the tilted distribution.
    """

    def __init__(self, likelihood: Likelihood, mean: Floats, variance: Floats, start: Floats):
        self.likelihood, self.prior_mean, self.prior_variance = likelihood, mean, variance
        mode = start
        for _ in range(_MOST_STEPS):
            score, information = likelihood.score_and_information(mode)
            precision = np.maximum(information, 0) + 1 / variance
            step = (score + (mean - mode) / variance) / precision
            mode = mode + (step.clip(-1, 1) if likelihood.is_discrete else step)
            if not (step**2 * precision > 1e-4).any():
                break
        self._mode, self._sd = mode, precision**-0.5
        self._nodes, log_weights = hermite_rule(likelihood.n_nodes).T
        shape = (-1, *[1] * mode.ndim)
        terms = self._log_kernel(mode + self._sd * self._nodes.reshape(shape))
        terms += log_weights.reshape(shape)
        weights = np.exp(terms - (top := terms.max(axis=0)))
        total = weights.sum(axis=0)
        self._weights = weights / total
        self.log_evidence: Floats = top + np.log(total * self._sd / np.sqrt(2 * np.pi * variance))

    def _log_kernel(self, theta: Floats) -> Floats:
        distance = (theta - self.prior_mean) ** 2 * (0.5 / self.prior_variance)
        return np.asarray(self.likelihood.log_density(theta) - distance)

    def change_of_evidence(self, other: Likelihood) -> float:
        """What a likelihood that is near this one adds to the log evidence, to first order."""
        theta = self._mode + self._sd * self._nodes[:, None]
        changes = other.log_density(theta) - self.likelihood.log_density(theta)
        return float(np.vdot(self._weights, changes))

    @cached_property
    def mean_and_variance(self) -> tuple[Floats, Floats]:
        first, second = self._nodes @ self._weights, self._nodes**2 @ self._weights
        return self._mode + self._sd * first, self._sd**2 * (second - first**2)

    def skewness_and_kurtosis(self) -> tuple[Floats, Floats]:
        """The kurtosis is the excess over a normal distribution's."""
        mean, variance = self.mean_and_variance
        z = (self._mode + self._sd * self._nodes[:, None] - mean) / np.sqrt(variance)
        return np.sum(self._weights * z**3, axis=0), np.sum(self._weights * z**4, axis=0) - 3

    def from_normal_scores(self, scores: Floats) -> Floats:
        """The quantiles at these standard normal scores, which are by row and draw."""
        scores, (*lower, highest) = scores.clip(-_REACH, _REACH), self._polynomial[..., None]
        theta = highest * scores
        for coefficient in lower[:0:-1]:
            theta += coefficient
            theta *= scores
        return np.asarray(theta + lower[0])

    @cached_property
    def _polynomial(self) -> Floats:
        """By power and row, from the quantile function's series in Hermite polynomials."""
        mean, variance = self.mean_and_variance
        log_density = self._log_kernel(mean + np.sqrt(variance) * _GRID)
        mass = np.exp(log_density - log_density.max(axis=0))
        mass /= mass.sum(axis=0)
        # The trapezoid rule for the CDF, with Euler and Maclaurin's correction.
        slope = np.gradient(log_density, axis=0).clip(-4, 4)
        levels = mass.cumsum(axis=0) - mass * (0.5 + slope * (1 / 12 - slope * slope / 720))
        scores, moments = ndtri(levels.clip(1e-9, 1 - 1e-9)), []
        for _ in range(_DEGREE + 1):
            moments.append(_GRID[:, 0] @ mass)
            mass *= scores
        series = _TO_POWERS.T @ moments / _NORMS
        # The mean and the variance are then made exact.
        series[0] = 0
        series *= np.sqrt(variance / np.sum(_NORMS * series**2, axis=0))
        series[0] = mean
        return np.asarray(_TO_POWERS @ series)
