"""The likelihood of each sampled row, as a function of theta on the model's scale.

Arguments ``theta`` have those rows along their last axis.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import special

from pysae.arrays import Floats

# Standard normal nodes and weights, for an average over any distribution by its quantiles.
NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(11)
WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_LEVELS = special.ndtr(NODES)[:, None]


@dataclass(frozen=True)
class Likelihood(ABC):
    """``size`` is the precision, the trials or the exposure."""

    is_discrete: ClassVar[bool] = True
    value: Floats
    size: Floats

    @abstractmethod
    def log_density(self, theta: Floats) -> Floats: ...

    @abstractmethod
    def score_and_information(self, theta: Floats) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def tails(self, theta: Floats) -> Floats:
        """P(Y < y) and P(Y > y), along a new first axis."""

    @property
    @abstractmethod
    def quantiles(self) -> Floats:
        """By tail and node: of A and B, where the tails are P(A > theta) and P(B < theta)."""


class NormalLikelihood(Likelihood):
    is_discrete = False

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


class BinomialLikelihood(Likelihood):
    @cached_property
    def _constant(self) -> Floats:
        y, n = self.value, self.size
        return np.asarray(-np.log1p(n) - special.betaln(y + 1, n - y + 1))

    def log_density(self, theta: Floats) -> Floats:
        return np.asarray(self._constant + self.value * theta - self.size * np.logaddexp(0, theta))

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
        below = np.where(y > 0, special.betaincinv(y, rest + 1, _LEVELS), 0)
        above = np.where(rest > 0, special.betaincinv(y + 1, rest, _LEVELS), 1)
        return np.asarray(special.logit([below, above]))


class PoissonLikelihood(Likelihood):
    @cached_property
    def _constant(self) -> Floats:
        return np.asarray(self.value * np.log(self.size) - special.gammaln(self.value + 1))

    def _mean(self, theta: Floats) -> Floats:
        return self.size * np.exp(np.minimum(theta, 300))

    def log_density(self, theta: Floats) -> Floats:
        return self._constant + self.value * theta - self._mean(theta)

    def score_and_information(self, theta: Floats) -> tuple[Floats, Floats]:
        mean = self._mean(theta)
        return self.value - mean, mean

    def tails(self, theta: Floats) -> Floats:
        y, mean = self.value, self._mean(theta)
        return np.array(
            [np.where(y > 0, special.gammaincc(y, mean), 0), special.gammainc(y + 1, mean)]
        )

    @cached_property
    def quantiles(self) -> Floats:
        y = self.value
        means = [
            np.where(y > 0, special.gammaincinv(y, _LEVELS), 0),
            special.gammaincinv(y + 1, _LEVELS),
        ]
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(means / self.size))
