"""Each row's theta, given its count and a normal distribution about its linear predictor."""

import numpy as np
from scipy.special import logsumexp

from pysae.arrays import Floats
from pysae.linalg.quadrature import hermite_rule
from pysae.sampling.likelihoods import Likelihood

_NODES, _LOG_WEIGHTS = hermite_rule(13).T[..., None]
_MOST_STEPS = 100


class RowPosterior:
    """Its density is log-concave. The search for its mode begins at ``start``."""

    def __init__(self, likelihood: Likelihood, mean: Floats, variance: Floats, start: Floats):
        self._likelihood, self._mean, self._variance = likelihood, mean, variance
        self._mode = start
        for _ in range(_MOST_STEPS):
            slope, curvature = self._derivatives(self._mode)
            self._mode = self._mode + np.clip(slope / curvature, -1, 1)
            if np.max(slope**2 / curvature) < 1e-3:
                break
        self._sd = curvature**-0.5

    def _log_density(self, theta: Floats) -> Floats:
        normal = (theta - self._mean) ** 2 / self._variance + np.log(2 * np.pi * self._variance)
        return np.asarray(self._likelihood.log_density(theta) - normal / 2)

    def _derivatives(self, theta: Floats) -> tuple[Floats, Floats]:
        score, information = self._likelihood.score_and_information(theta)
        return score - (theta - self._mean) / self._variance, information + 1 / self._variance

    def moments(self) -> tuple[Floats, Floats, Floats]:
        """By adaptive quadrature: the count's log probability, and theta's mean and variance."""
        terms = self._log_density(self._mode + self._sd * _NODES) + _LOG_WEIGHTS
        total = logsumexp(terms, axis=0)
        weights = np.exp(terms - total)
        first, second = (np.sum(weights * _NODES**power, axis=0) for power in (1, 2))
        mean, variance = self._mode + self._sd * first, self._sd**2 * (second - first**2)
        return total + np.log(self._sd), mean, variance

    def draw(self, rng: np.random.Generator) -> Floats:
        """By rejection, under the log density's tangents on each side of the mode."""
        ends = self._mode + self._sd * np.array([[-1], [1]])
        heights, (rise, fall) = self._log_density(ends), self._derivatives(ends)[0]
        peak = ends[0] + (heights[1] - heights[0] - fall * 2 * self._sd) / (rise - fall)
        top = heights[0] + rise * (peak - ends[0])
        found = np.full(len(peak), np.nan)
        while np.isnan(found).any():
            is_left, drop = (
                rng.random(len(peak)) < fall / (fall - rise),
                rng.exponential(size=len(peak)),
            )
            theta = peak - drop / np.where(is_left, rise, fall)
            is_kept = rng.exponential(size=len(peak)) > top - drop - self._log_density(theta)
            found = np.where(np.isnan(found) & is_kept, theta, found)
        return found
