"""Any likelihood for counts, where some are known only to lie between two bounds."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pysae.arrays import Floats, Mask
from pysae.likelihoods.base import CountLikelihood, Likelihood
from pysae.priors.parameters import Name


@dataclass(frozen=True)
class Censored(Likelihood):
    """``least`` is the likelihood of the lower bounds, and ``most`` has the upper ones.

    A censored row's probability is the sum of those of its possible counts.
    """

    is_discrete, n_nodes = True, 31
    least: CountLikelihood
    most: Floats

    @classmethod
    def of(cls, least: CountLikelihood, most: Floats) -> Self:
        return cls(least.value, least.size, least, most)

    def with_parameters(self, values: Mapping[Name, float]) -> Self:
        least = self.least.with_parameters(values)
        return self if least is self.least else self.of(least, self.most)

    def parameter_values(self) -> list[float]:
        return self.least.parameter_values()

    def parameter_unit(self) -> float:
        return self._imputed.parameter_unit()

    def take(self, rows: Mask) -> Self:
        return self.of(self.least.take(rows), self.most[rows])

    @cached_property
    def _rows(self) -> Mask:
        return self.most > self.value

    @cached_property
    def _possible(self) -> list[tuple[CountLikelihood, Floats]]:
        """The censored rows' counts, from the least up; and -inf for a row that has run out."""
        own, most = self.least.take(self._rows), self.most[self._rows]
        counts = (own.value + k for k in range(int(np.max(most - own.value, initial=0)) + 1))
        return [
            (replace(own, value=np.minimum(each, most)), np.where(each > most, -np.inf, 0))
            for each in counts
        ]

    def _shares(self, theta: Floats) -> tuple[Floats, Floats]:
        """The censored rows' log probabilities, and each possible count's share of them."""
        terms = np.array([each.log_density(theta) + absent for each, absent in self._possible])
        terms = np.exp(terms - (top := terms.max(axis=0)))
        return top + np.log(total := terms.sum(axis=0)), terms / total

    def log_density(self, theta: Floats) -> Floats:
        found = self.least.log_density(theta)
        found[..., self._rows] = self._shares(theta[..., self._rows])[0]
        return found

    def score_and_information(self, theta: Floats) -> tuple[Floats, Floats]:
        """By Louis's (1982) identity, the unknown count takes the variance of its score away."""
        own, (score, information) = theta[..., self._rows], self.least.score_and_information(theta)
        scores, informations = zip(
            *(each.score_and_information(own) for each, _ in self._possible), strict=True
        )
        shares = self._shares(own)[1]
        score[..., self._rows] = mean = np.sum(shares * scores, axis=0)
        information[..., self._rows] = np.sum(
            shares * (informations - (scores - mean) ** 2), axis=0
        )
        return score, information

    @cached_property
    def _of_most(self) -> CountLikelihood:
        return replace(self.least, value=self.most)

    def tails(self, theta: Floats) -> Floats:
        return np.array([self.least.tails(theta)[0], self._of_most.tails(theta)[1]])

    @cached_property
    def quantiles(self) -> Floats:
        return np.array([self.least.quantiles[0], self._of_most.quantiles[1]])

    @cached_property
    def _imputed(self) -> CountLikelihood:
        """Each censored row has the possible count that is nearest to the pooled rate."""
        counts = (self.value + self.most) / 2
        for _ in range(10):
            pooled = np.nansum(counts) / np.nansum(self.size)
            counts = np.clip(pooled * self.size, self.value, self.most)
        return replace(self.least, value=counts)

    @property
    def rough_theta(self) -> Floats:
        return self._imputed.rough_theta

    def sampling_variance(self, theta: Floats) -> Floats:
        """That of the count itself, had it been published."""
        return self._imputed.sampling_variance(theta)
