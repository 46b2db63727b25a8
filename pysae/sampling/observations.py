"""Observations with their distribution at one draw: the raw material of every check."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from pysae.arrays import Floats, Ints, Mask
from pysae.tables.survey import Survey
from pysae.tables.transforms import Transform


@dataclass(frozen=True)
class Observations:
    """One measure's observations, which are normal on the scale of ``transform``.

    ``rows`` are sorted rows of the survey. ``value`` is the threshold where ``censored``.
    ``share`` is the measure's part of its area's precision, where that has a meaning.
    """

    rows: Ints
    value: Floats
    mean: Floats
    sd: Floats
    transform: Transform
    measure: str | None = None
    censored: Mask | None = None
    share: Floats | None = None

    @classmethod
    def of(cls, survey: Survey, mean: Floats, variance: Floats) -> Self:
        """The direct estimates, given their means and variances by sorted row."""
        rows = np.flatnonzero(survey.sampled)
        return cls(rows, survey.direct[rows], mean[rows], np.sqrt(variance[rows]), survey.transform)

    @property
    def z(self) -> Floats:
        return (self.value - self.mean) / self.sd

    @property
    def has_mass(self) -> Mask:
        """Where an observation has a probability of its own, as a censored value or a count."""
        return np.zeros(len(self.rows), bool) if self.censored is None else self.censored

    def error_at(self, estimate: Floats) -> Floats | None:
        """Each direct estimate's standard error if this were its true value, where that differs."""
        return None

    def residuals(self, rng: np.random.Generator) -> Floats:
        """Standard normal under the model. A censored value is replicated."""
        z, censored = self.z, self.has_mass
        z[censored] = ndtri_exp(log_ndtr(z[censored]) + np.log(rng.random(censored.sum())))
        return z

    def log_density(self) -> Floats:
        z = self.z
        density = -0.5 * z**2 - np.log(self.sd * np.sqrt(2 * np.pi))
        if self.censored is not None:
            density[self.censored] = log_ndtr(z[self.censored])
        return np.asarray(density)

    def log_tails(self) -> tuple[Floats, Floats]:
        """log P(Y < y) and log P(Y > y): the CDF just below y, and one less the CDF at y.

        In this form neither loses digits far out. A censored value has all that is below it.
        """
        below = log_ndtr(self.z)
        return below if self.censored is None else np.where(
            self.censored, -np.inf, below
        ), log_ndtr(-self.z)


def quantile_residuals(
    below: Floats, above: Floats, mass: Floats, has_mass: Mask, rng: np.random.Generator
) -> Floats:
    """Dunn and Smyth's, from logs. An observation's own mass joins its tails at random."""
    if has_mass.any():
        share = rng.random(len(mass))
        below = np.where(has_mass, np.logaddexp(below, mass + np.log(share)), below)
        above = np.where(has_mass, np.logaddexp(above, mass + np.log1p(-share)), above)
    # For cases that are not whole, the three parts sum to only about 1.
    smaller = np.minimum(np.minimum(below, above), np.log(0.5))
    return np.asarray(np.where(below < above, 1, -1) * ndtri_exp(smaller))
