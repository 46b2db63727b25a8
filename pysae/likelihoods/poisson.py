"""Independent events over an exposure."""

from functools import cached_property

import numpy as np
from scipy import special

from pysae.arrays import Floats
from pysae.likelihoods.base import CountLikelihood
from pysae.linalg.quadrature import LEVELS


class Poisson(CountLikelihood):
    family, title, denominator = "poisson", "Poisson", "exposure"

    @cached_property
    def _constant(self) -> Floats:
        return np.asarray(self.value * np.log(self.size) - special.gammaln(self.value + 1))

    def mean(self, theta: Floats) -> Floats:
        return self.size * np.exp(np.minimum(theta, 300))

    def log_density(self, theta: Floats) -> Floats:
        return self._constant + self.value * theta - self.mean(theta)

    def score_and_information(self, theta: Floats) -> tuple[Floats, Floats]:
        mean = self.mean(theta)
        return self.value - mean, mean

    def tails(self, theta: Floats) -> Floats:
        y, mean = self.value, self.mean(theta)
        return np.array(
            [np.where(y > 0, special.gammaincc(y, mean), 0), special.gammainc(y + 1, mean)]
        )

    @cached_property
    def quantiles(self) -> Floats:
        y = self.value
        means = [
            np.where(y > 0, special.gammaincinv(y, LEVELS[:, None]), 0),
            special.gammaincinv(y + 1, LEVELS[:, None]),
        ]
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(means / self.size))

    @cached_property
    def rough_theta(self) -> Floats:
        """Each row also gets one case's worth of exposure at the pooled rate."""
        pooled = (np.nansum(self.value) + 0.5) / np.nansum(self.size)
        return np.asarray(np.log((self.value + 1) / (self.size + 1 / pooled)))
