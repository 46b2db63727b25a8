"""Observations under any likelihood, with theta known or integrated out by quadrature."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy
from scipy import special

from pysae.arrays import Floats, Mask
from pysae.linalg.quadrature import hermite_rule
from pysae.sampling.likelihoods import NODES, WEIGHTS, Likelihood
from pysae.sampling.observations import Observations, quantile_residuals
from pysae.tables.survey import Survey

_RULE = hermite_rule(15)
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
        sd = np.sqrt(survey.sampling_variance[rows] + (0 if spread is None else spread**2))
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
        """By Gauss-Hermite quadrature about the integrand's mode, which Newton's method finds."""
        noise = self.sd**2 - (0 if self.spread is None else self.spread**2)
        mode = self.mean + (self.value - self.mean) * variance / (variance + noise)
        for _ in range(50):
            score, information = self.likelihood.score_and_information(mode)
            precision = information + 1 / variance
            step = (score + (self.mean - mode) / variance) / precision
            mode = mode + (step.clip(-1, 1) if self.likelihood.is_discrete else step)
            if not (step**2 * precision > 1e-4).any():
                break
        nodes, weights = (_RULE if self.likelihood.is_discrete else hermite_rule(1)).T
        theta = mode[..., None, :] + nodes[:, None] / np.sqrt(precision)[..., None, :]
        prior = -0.5 * (theta - self.mean) ** 2 / variance[..., None, :]
        total = special.logsumexp(
            weights[:, None] + prior + self.likelihood.log_density(theta), axis=-2
        )
        return np.asarray(total - 0.5 * np.log(2 * np.pi * variance * precision))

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
            part = replace(
                self.likelihood,
                value=self.likelihood.value[narrow],
                size=self.likelihood.size[narrow],
            )
            tails[:, narrow] = WEIGHTS @ part.tails(
                self.mean[narrow] + nodes[:, None] * spread[narrow]
            )
        return np.asarray(tails)
