"""The mean-and-variance paper's full conditionals, with its grid step for the variances."""

import numpy as np

from pysae.arrays import Floats
from pysae.engines.gibbs import steps
from pysae.engines.gibbs.mixed import MixedChains
from pysae.models.mean_variance.mean_variance_program import VARIANCE_SD, MeanVarianceProgram

_N_CELLS = 100


class MeanVarianceChains(MixedChains):
    def __init__(
        self, program: MeanVarianceProgram, n_chains: int, rng: np.random.Generator, blocked: bool
    ) -> None:
        super().__init__(program.mean, n_chains, rng, blocked)
        self.size, self.design = program.size[self.seen], program.variance_design.fixed[self.seen]
        _, to_user, rows = program.variance_regression()
        self.tau_precision, self.tau_pull = steps.user_prior(rows, to_user)
        self.variance_prior = program.all_sd_priors()[VARIANCE_SD].prior
        self.tau = np.tile(to_user[:, -1], (n_chains, 1))
        self.variance_sd = 10 ** rng.uniform(-1, 0.5, n_chains)
        self.log_variance = self.tau @ self.design.T + rng.standard_t(
            2, (n_chains, len(self.size))
        ).clip(-5, 5)

    def sweep(self) -> None:
        self.sampling_variance[:, self.seen] = np.exp(self.log_variance) / self.size
        super().sweep()
        self._grid_step(self.size * (self.y - self.theta)[:, self.seen] ** 2)
        weight = self.variance_sd[:, None] ** -2
        precision = weight[..., None] * (self.design.T @ self.design) + self.tau_precision
        self.tau = steps.normal(
            precision, weight * self.log_variance @ self.design + self.tau_pull, self.rng
        )
        effects = self.log_variance - self.tau @ self.design.T
        self.variance_sd = steps.sd_given_effects(
            self.variance_prior, self.variance_sd, effects, self.rng
        )
        if self.blocked:
            self._move_variances()

    def _grid_step(self, squares: Floats) -> None:
        """A cell of eta = sigma^2 / (1 + sigma^2) by its middle's density, then a point in it.

        sigma^2 is measured against its regression, and a Metropolis test removes the grid's error.
        """
        centre, sd = (self.tau @ self.design.T)[..., None], self.variance_sd[:, None, None]

        def log_density(eta: Floats) -> Floats:
            effect = np.log(eta / (1 - eta))
            error = squares[..., None] * np.exp(-centre) * (1 - eta) / eta
            return np.asarray(-(effect + error + (effect / sd) ** 2) / 2 - np.log(eta * (1 - eta)))

        heights = log_density((np.arange(_N_CELLS) + 0.5) / _N_CELLS)
        cumulative = np.cumsum(np.exp(heights - heights.max(axis=-1, keepdims=True)), axis=-1)
        shape = centre.shape
        cell = np.sum(cumulative < self.rng.random(shape) * cumulative[..., -1:], -1, keepdims=True)
        proposed = (cell + self.rng.random(shape)) / _N_CELLS
        current = 1 / (1 + np.exp(centre - self.log_variance[..., None]))

        def excess(eta: Floats) -> Floats:
            own = np.minimum(eta * _N_CELLS, _N_CELLS - 1).astype(int)
            return log_density(eta) - np.take_along_axis(heights, own, axis=-1)

        taken = np.log(self.rng.random(shape)) < excess(proposed) - excess(current)
        drawn = centre + np.log(proposed / (1 - proposed))
        self.log_variance = np.where(taken[..., 0], drawn[..., 0], self.log_variance)

    def _move_variances(self) -> None:
        """Move tau, then the SD, with the effects carried along and theta integrated out."""
        squares, row_variance = (
            ((self.y - self._regression())[:, self.seen]) ** 2,
            self.sd[:, :1] ** 2,
        )

        def log_likelihood(log_variance: Floats) -> Floats:
            total = np.exp(np.minimum(log_variance, 600)) / self.size + row_variance
            return np.asarray(-np.sum(np.log(total) + squares / total, axis=1) / 2)

        def log_target(tau: Floats) -> Floats:
            prior = np.sum(tau * (self.tau_pull - tau @ self.tau_precision / 2), axis=1)
            return np.asarray(log_likelihood(tau @ self.design.T + effects) + prior)

        effects = self.log_variance - self.tau @ self.design.T
        information = np.tile(self.design.T @ self.design / 8, (len(self.tau), 1, 1))
        step = steps.normal(information, 0 * self.tau, self.rng) * self.rng.choice(
            [0.5, 2], (len(self.tau), 1)
        )
        taken = np.log(self.rng.random(len(step))) < log_target(self.tau + step) - log_target(
            self.tau
        )
        self.tau = self.tau + taken[:, None] * step
        centre = self.tau @ self.design.T
        factor = steps.rescaling(
            self.variance_prior,
            self.variance_sd,
            lambda f: log_likelihood(centre + f[:, None] * effects),
            self.rng,
        )
        self.variance_sd, self.log_variance = (
            factor * self.variance_sd,
            centre + factor[:, None] * effects,
        )

    def report(self) -> dict[str, Floats]:
        return super().report() | {
            "smoothed_variance": self.sampling_variance.copy(),
            "variance_coefficient": self.tau.copy(),
            "standard_deviation": np.column_stack([self.sd, self.variance_sd]),
        }
