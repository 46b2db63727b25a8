"""Expectation propagation (Minka, 2001), with all the rows updated at once.

Each row's site is the normal likelihood that gives its theta the mean and the variance that its
own likelihood does, given the other rows' sites.
"""

import numpy as np

from pysae.arrays import Floats
from pysae.latent.conditional import Conditional, Effects, Sites
from pysae.latent.matrices import ModelMatrices, Parameters
from pysae.likelihoods.base import Likelihood
from pysae.likelihoods.row_posterior import RowPosterior

# A further sweep would move the whole distribution by about this squared distance, in SDs, at most.
_TOLERANCE, _MOST_SWEEPS = 1e-2, 100
# The algebra needs a positive precision, so a site has at least this share of the row's rough one.
_LEAST_PRECISION = 1e-4


class ExpectationPropagation(Conditional):
    sites: Sites

    def __init__(
        self,
        matrices: ModelMatrices,
        parameters: Parameters,
        prior_rows: Floats | None,
        likelihood: Likelihood,
        start: Sites,
    ) -> None:
        super().__init__(matrices, parameters, prior_rows)
        self._likelihood, own = likelihood, matrices.likelihood_at(likelihood, parameters)
        least = _LEAST_PRECISION / own.rough_variance
        sites, share, before = start._replace(precision=start.precision.clip(least)), 1.0, np.inf
        for sweep in range(_MOST_SWEEPS):
            self.sites, self.equations = sites, self._solved(self.covariances, sites)
            self.rows = RowPosterior(own, *self._cavities(self.equations), sites.theta)
            (mean, variance), cavity = self.rows.mean_and_variance, self.rows.prior_variance
            precision = np.maximum(1 / variance - 1 / cavity, least)
            # Each site's slope at the matched mean, now and as it should be.
            slope = sites.precision * (sites.response - mean)
            wanted = (mean - self.rows.prior_mean) / cavity
            moves = (wanted - slope) ** 2 + variance * (precision - sites.precision) ** 2
            if (distance := float(moves @ own.rough_variance)) < _TOLERANCE:
                self.next_sites = Sites(mean + wanted / precision, precision, mean)
                return
            # Rows that share an effect can overshoot together, which a shorter step cures.
            share = max(share / 2, 0.1) if distance > before / 2 and sweep > 1 else share
            precision = sites.precision + share * (precision - sites.precision)
            slope += share * (wanted - slope)
            sites, before = Sites(mean + slope / precision, precision, mean), distance
        raise np.linalg.LinAlgError("Expectation propagation did not converge.")

    @property
    def log_marginal(self) -> float:
        """That of the sites, and what the rows' own likelihoods add to it."""
        of_sites = self.sites.log_density(self.rows.prior_mean, self.rows.prior_variance)
        return self.equations.log_marginal() + float(np.sum(self.rows.log_evidence - of_sites))

    def change_towards(self, parameters: Parameters) -> float:
        """At a fixed point, neither the sites nor the cavities change it to first order."""
        rows, own = self.rows, self.matrices.likelihood_at(self._likelihood, parameters)
        found = super().change_towards(parameters)
        if own.parameter_values() != rows.likelihood.parameter_values():
            found += rows.change_of_evidence(own)
        return found

    def held_out(self) -> tuple[Floats, Floats]:
        return self.rows.prior_mean, self.rows.prior_variance

    def draws(self, rng: np.random.Generator, n: int) -> Effects:
        """A row with an effect of its own is given the skewness of its own likelihood."""
        effects, rows, sites = super().draws(rng, n), self.rows, self.sites
        if self.matrices.model.has_effect_in_every_row:
            seen, centre = self.matrices.seen, self.matrices.scaled.centre[self.matrices.seen]
            precision = sites.precision + 1 / rows.prior_variance
            mean = (
                sites.precision * sites.response + rows.prior_mean / rows.prior_variance
            ) / precision
            scores = (effects.theta[seen] + (centre - mean)[:, None]) * np.sqrt(precision)[:, None]
            effects.theta[seen] = rows.from_normal_scores(scores) - centre[:, None]
        return effects
