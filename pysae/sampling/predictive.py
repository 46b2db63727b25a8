"""Observations under any likelihood, with theta known or integrated out by quadrature."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy
from scipy import special

from pysae.arrays import Floats, Mask
from pysae.likelihoods.base import Likelihood
from pysae.likelihoods.row_posterior import RowPosterior
from pysae.linalg.quadrature import NODES, WEIGHTS
from pysae.sampling.observations import Observations, quantile_residuals
from pysae.tables.survey import Survey

# A Student-t variable is normal given its variance, whose log takes these values.
_LOG_FACTORS, _STEP = np.linspace(-2.5, 14, 23, retstep=True)


@dataclass(frozen=True, kw_only=True)
class Predictive(Observations):
    """Theta is ``mean`` plus any ``spread`` times a normal, or a Student-t on ``df``.

    ``value`` and ``sd`` are a normal approximation; the density and the tails are exact.
    """

    likelihood: Likelihood
    spread: Floats | None = None
    df: float | None = None

    @classmethod
    def about(
        cls,
        survey: Survey,
        likelihood: Likelihood,
        mean: Floats,
        spread: Floats | None = None,
        df: float | None = None,
    ) -> "Predictive":
        """``mean`` and ``spread`` are for the sampled rows."""
        rows = np.flatnonzero(survey.sampled)
        sd = np.sqrt(likelihood.rough_variance + (0 if spread is None else spread**2))
        return cls(
            rows,
            survey.direct[rows],
            mean,
            sd,
            survey.transform,
            likelihood=likelihood,
            spread=spread,
            df=df,
        )

    @property
    def has_mass(self) -> Mask:
        return np.full(len(self.rows), self.likelihood.is_discrete)

    def error_at(self, estimate: Floats) -> Floats | None:
        if not self.likelihood.is_discrete:
            return None
        variance = self.likelihood.sampling_variance(self.transform.forward(estimate))
        return np.sqrt(variance) / self.transform.slope(estimate)

    def residuals(self, rng: np.random.Generator) -> Floats:
        if not self.likelihood.is_discrete and self.spread is None:
            return self.z
        return quantile_residuals(*self.log_tails(), self.log_density(), self.has_mass, rng)

    def log_density(self) -> Floats:
        if self.spread is None:
            return self.likelihood.log_density(self.mean)
        if self.df is None:
            return self._over_normal(self.spread**2)
        factors, shape = np.exp(_LOG_FACTORS)[:, None], self.df / 2
        weights = scipy.stats.invgamma.logpdf(factors, shape, scale=shape) + np.log(factors * _STEP)
        return np.asarray(
            special.logsumexp(weights + self._over_normal(factors * self.spread**2), axis=0)
        )

    def _over_normal(self, variance: Floats) -> Floats:
        noise = self.sd**2 - (0 if self.spread is None else self.spread**2)
        start = self.mean + (self.value - self.mean) * variance / (variance + noise)
        return RowPosterior(self.likelihood, self.mean, variance, start).log_evidence

    def log_tails(self) -> tuple[Floats, Floats]:
        tails = (
            self.likelihood.tails(self.mean) if self.spread is None else self._tails(self.spread)
        )
        below, above = np.log(tails.clip(1e-300))
        return below, above

    def _tails(self, spread: Floats) -> Floats:
        """Quadrature needs a smooth integrand, so it runs over the narrower of the two parts."""
        cdf: Any = special.ndtr if self.df is None else partial(special.stdtr, self.df)
        z = (self.likelihood.quantiles - self.mean) / spread
        tails = WEIGHTS @ cdf(z * np.array([1, -1])[:, None, None])
        if (narrow := 2 * spread**2 < self.sd**2).any():
            nodes = NODES if self.df is None else special.stdtrit(self.df, special.ndtr(NODES))
            tails[:, narrow] = WEIGHTS @ self.likelihood.take(narrow).tails(
                self.mean[narrow] + nodes[:, None] * spread[narrow]
            )
        return np.asarray(tails)
