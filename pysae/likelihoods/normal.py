"""Direct estimates with known variances."""

import numpy as np
from scipy import special

from pysae.arrays import Floats
from pysae.likelihoods.base import Likelihood
from pysae.linalg.quadrature import NODES


class Normal(Likelihood):
    is_discrete, n_nodes = False, 1

    def log_density(self, theta: Floats) -> Floats:
        return 0.5 * (np.log(self.size / (2 * np.pi)) - self.size * (self.value - theta) ** 2)

    def score_and_information(self, theta: Floats) -> tuple[Floats, Floats]:
        return self.size * (self.value - theta), self.size + 0 * theta

    def tails(self, theta: Floats) -> Floats:
        z = (self.value - theta) * np.sqrt(self.size)
        return np.asarray(special.ndtr([z, -z]))

    @property
    def quantiles(self) -> Floats:
        return np.array([self.value + NODES[:, None] / np.sqrt(self.size)] * 2)

    @property
    def rough_theta(self) -> Floats:
        return self.value
