"""Cases among independent trials."""

from functools import cached_property

import numpy as np
from scipy import special

from pysae.arrays import Floats
from pysae.likelihoods.base import CountLikelihood
from pysae.linalg.quadrature import LEVELS


class Binomial(CountLikelihood):
    family, title, denominator = "binomial", "binomial", "trials"

    @cached_property
    def _constant(self) -> Floats:
        y, n = self.value, self.size
        return np.asarray(-np.log1p(n) - special.betaln(y + 1, n - y + 1))

    def log_density(self, theta: Floats) -> Floats:
        # This is np.logaddexp(0, theta), at a third of the cost.
        softplus = np.maximum(theta, 0) + np.log1p(np.exp(-np.abs(theta)))
        return np.asarray(self._constant + self.value * theta - self.size * softplus)

    def score_and_information(self, theta: Floats) -> tuple[Floats, Floats]:
        rate = special.expit(theta)
        return self.value - self.size * rate, self.size * rate * special.expit(-theta)

    def tails(self, theta: Floats) -> Floats:
        y, rest = self.value, self.size - self.value
        below = np.where(y > 0, special.betainc(rest + 1, y, special.expit(-theta)), 0)
        above = np.where(rest > 0, special.betainc(y + 1, rest, special.expit(theta)), 0)
        return np.array([below, above])

    @cached_property
    def quantiles(self) -> Floats:
        y, rest = self.value, self.size - self.value
        below = np.where(y > 0, special.betaincinv(y, rest + 1, LEVELS[:, None]), 0)
        above = np.where(rest > 0, special.betaincinv(y + 1, rest, LEVELS[:, None]), 1)
        return np.asarray(special.logit([below, above]))

    @cached_property
    def rough_theta(self) -> Floats:
        """Each row also gets one case's worth of trials at the pooled rate."""
        cases, rest = self.value, self.size - self.value
        odds = (np.nansum(cases) + 0.5) / (np.nansum(rest) + 0.5)
        return np.asarray(np.log((cases + max(odds, 1)) / (rest + max(1 / odds, 1))))
