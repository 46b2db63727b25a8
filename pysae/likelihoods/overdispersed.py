"""What the likelihoods with a dispersion share."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import special

from pysae.arrays import Floats
from pysae.likelihoods.base import CountLikelihood
from pysae.linalg.quadrature import NODES
from pysae.priors.parameters import Kind, Parameter

# A larger dispersion changes no digit that matters, and an infinite one has no arithmetic.
_MOST_DISPERSION = 1e14
# Beyond this, a difference of gamma functions loses more digits than Stirling's series does.
_LARGE = 1e5
_GRID = np.sinh(np.linspace(-3.2, 3.2, 25))[:, None] * 1.5


@dataclass(frozen=True)
class Overdispersed(CountLikelihood):
    """Each row's rate scatters about theta's. As ``dispersion`` grows, it becomes its ``limit``."""

    parameters = (Parameter("dispersion", Kind.DISPERSION),)
    limit: ClassVar[type[CountLikelihood]]
    dispersion: float = np.inf

    @property
    def concentration(self) -> float:
        return min(self.dispersion, _MOST_DISPERSION)

    @cached_property
    def rough_theta(self) -> Floats:
        return self.limit(self.value, self.size).rough_theta

    @cached_property
    def quantiles(self) -> Floats:
        """By interpolation, for a tail's normal score is nearly linear in theta."""
        theta = self.rough_theta + np.sqrt(self.rough_variance.clip(max=1)) * _GRID
        scores = special.ndtri(self.tails(theta).clip(1e-200, 1 - 1e-15)) * [[[-1]], [[1]]]
        found = np.empty((2, len(NODES), len(self.value)))
        for k, own in enumerate(np.maximum.accumulate(scores, axis=1)):
            after = np.sum(own[:, None] < NODES[:, None], axis=0).clip(1, len(theta) - 1)
            low, high = (np.take_along_axis(own, after - j, 0) for j in (1, 0))
            left, right = (np.take_along_axis(theta, after - j, 0) for j in (1, 0))
            found[k] = left + (right - left) * (NODES[:, None] - low) / (high - low).clip(1e-12)
        return found


def log_rising_ratio(x: Floats | float, m: Floats) -> Floats:
    """log(gamma(x + m) / gamma(x) / x^m), which goes to 0 as x grows."""
    exact = special.gammaln(x + m) - special.gammaln(x) - m * np.log(x)
    if np.max(x) < _LARGE:
        return np.asarray(exact)
    stirling = (x + m - 0.5) * np.log1p(m / x) - m - m / (12 * x * (x + m))
    return np.where(x < _LARGE, exact, stirling)


def log_rising_slopes(x: Floats, m: Floats) -> tuple[Floats, Floats]:
    """The derivative of log(gamma(x + m) / gamma(x)) in x, and minus its second derivative."""
    end, is_small = x + m, x < _LARGE
    first, second = np.log1p(m / x) + m / (2 * x * end), m / (x * end) * (1 + 0.5 / x + 0.5 / end)
    x, end = (np.broadcast_to(each, end.shape)[is_small] for each in (x, end))
    first[is_small] = special.digamma(end) - special.digamma(x)
    second[is_small] = special.zeta(2, x) - special.zeta(2, end)
    return first, second
