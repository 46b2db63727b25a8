"""Cases among trials whose chance has a beta distribution about theta's.

The dispersion is the sum of that distribution's two shapes, so two trials of one row have the
correlation 1 / (1 + dispersion).
"""

import numpy as np
from scipy import special

from pysae.arrays import Floats
from pysae.errors import InputError
from pysae.likelihoods.binomial import Binomial
from pysae.likelihoods.overdispersed import Overdispersed, log_rising_ratio, log_rising_slopes
from pysae.linalg.quadrature import hermite_rule

_NODES, _LOG_WEIGHTS = hermite_rule(9).T[..., None]


class BetaBinomial(Overdispersed):
    family, title, denominator = "beta-binomial", "beta-binomial", "trials"
    limit = Binomial

    def parameter_unit(self) -> float:
        if self.size.max() <= 1:
            raise InputError(
                "No row has more than one trial, so the data say nothing of a dispersion. Use "
                'family="binomial".'
            )
        rate = (self.value.sum() + 0.5) / (self.size.sum() + 1)
        return float(np.sqrt(rate * (1 - rate)))

    def _shapes(self, theta: Floats) -> tuple[Floats, Floats]:
        theta = theta.clip(-200, 200)
        return self.concentration * special.expit(theta), self.concentration * special.expit(-theta)

    def log_density(self, theta: Floats) -> Floats:
        (a, b), y, n = self._shapes(theta), self.value, self.size
        scatter = log_rising_ratio(a, y) + log_rising_ratio(b, n - y)
        binomial = Binomial(y, n).log_density(theta.clip(-200, 200))
        return binomial + scatter - log_rising_ratio(self.concentration, n)

    def score_and_information(self, theta: Floats) -> tuple[Floats, Floats]:
        (a, b), y, total = self._shapes(theta), self.value, self.concentration
        of_cases, of_rest = log_rising_slopes(a, y), log_rising_slopes(b, self.size - y)
        slope = a * b / total
        score = slope * (of_cases[0] - of_rest[0])
        return score, slope**2 * (of_cases[1] + of_rest[1]) - score * (b - a) / total

    def sampling_variance(self, theta: Floats) -> Floats:
        design_effect = 1 + (self.size - 1).clip(0) / (1 + self.concentration)
        return np.asarray(Binomial(self.value, self.size).sampling_variance(theta) * design_effect)

    def tails(self, theta: Floats) -> Floats:
        """A binomial tail is the chance that one beta variable exceeds the row's rate."""
        (a, b), y, rest = self._shapes(theta), self.value, self.size - self.value
        below, above = _exceeds(y, rest + 1, a, b), _exceeds(a, b, y + 1, rest)
        others = -np.expm1(self.log_density(theta))
        return np.array([np.where(rest > 0, below, others), np.where(y > 0, above, others)])


def _exceeds(*shapes: Floats) -> Floats:
    """P(Beta(a, b) > Beta(c, d)), by quadrature over the log odds of the narrower one."""
    shape = np.broadcast_shapes(*(each.shape for each in shapes))
    a, b, c, d = (np.broadcast_to(each, shape).ravel() for each in shapes)
    is_possible, found = (a > 0) & (d > 0), np.zeros(len(a))
    a, b, c, d = (each[is_possible] for each in (a, b, c, d))
    # That chance is also P(Beta(d, c) > Beta(b, a)), so the first can be made the narrower.
    a, b, c, d = np.where(1 / a + 1 / b < 1 / c + 1 / d, [a, b, c, d], [d, c, b, a])
    step = _NODES * np.sqrt(1 / a + 1 / b)
    # The log density, less that at its mode.
    heights = a * step - (a + b) * np.log1p(a / (a + b) * np.expm1(step.clip(-30, 30)))
    weights = special.softmax(heights + _LOG_WEIGHTS, axis=0)
    found[is_possible] = np.sum(
        weights * special.betainc(c, d, special.expit(np.log(a / b) + step)), axis=0
    )
    return found.reshape(shape)
