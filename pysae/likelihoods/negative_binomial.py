"""Events whose rate has a gamma distribution about theta's, with the dispersion as its shape.

A count of mean mu then has variance mu + mu^2 / dispersion.
"""

from functools import cached_property

import numpy as np
from scipy import special

from pysae.arrays import Floats
from pysae.likelihoods.overdispersed import Overdispersed, log_rising_ratio
from pysae.likelihoods.poisson import Poisson


class NegativeBinomial(Overdispersed):
    family, title, denominator = "negative-binomial", "negative binomial", "exposure"
    limit = Poisson

    @cached_property
    def _constant(self) -> Floats:
        y = self.value
        return np.asarray(
            y * np.log(self.size) - special.gammaln(y + 1) + log_rising_ratio(self.concentration, y)
        )

    def _mean(self, theta: Floats) -> Floats:
        return np.asarray(self.size * np.exp(theta.clip(-300, 300)))

    def log_density(self, theta: Floats) -> Floats:
        y, k = self.value, self.concentration
        return np.asarray(self._constant + y * theta - (y + k) * np.log1p(self._mean(theta) / k))

    def score_and_information(self, theta: Floats) -> tuple[Floats, Floats]:
        y, k, mean = self.value, self.concentration, self._mean(theta)
        kept = k / (k + mean)
        return (y - mean) * kept, mean * kept * (k + y) / (k + mean)

    def sampling_variance(self, theta: Floats) -> Floats:
        return 1 / self._mean(theta) + 1 / self.concentration

    def tails(self, theta: Floats) -> Floats:
        y, k, mean = self.value, min(self.concentration, 1e9), self._mean(theta)
        below = np.where(y > 0, special.betainc(k, y, k / (k + mean)), 0)
        return np.array([below, special.betainc(y + 1, k, mean / (k + mean))])
