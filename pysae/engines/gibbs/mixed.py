"""Appendix B of Bhadra, Ghosh and Kim, and blocked updates for where it does not mix."""

import numpy as np
from scipy.linalg import block_diag

from pysae.arrays import Floats
from pysae.engines.gibbs import steps
from pysae.latent.model import LatentModel


class MixedChains:
    def __init__(
        self, latent: LatentModel, n_chains: int, rng: np.random.Generator, blocked: bool
    ) -> None:
        model, survey = latent.model, latent.model.survey
        assert model.row_effect
        self.rng, self.blocked, self.seen = rng, blocked, survey.sampled
        self.offset, self.area = model.design.offset, survey.keys.codes("area")
        self.y = np.nan_to_num(survey.direct - self.offset)
        self.sampling_variance = np.tile(
            np.nan_to_num(survey.sampling_variance, nan=1), (n_chains, 1)
        )
        self.columns = np.hstack([model.design.fixed, *(each.columns for each in model.shared)])
        n_fixed = len(model.design.names)
        self.to_reported = block_diag(np.eye(n_fixed), *(each.to_reported for each in model.shared))
        precision, pull = steps.user_prior(latent.prior_rows, latent.scaled.to_user)
        self.prior_precision = self.to_reported.T @ precision @ self.to_reported
        self.prior_pull = self.to_reported.T @ pull
        ends = np.cumsum([n_fixed, *(len(each.names) for each in model.shared)])
        self.blocks = [np.arange(start, end) for start, end in zip([0, *ends], ends, strict=False)]
        self.row_weights, self.has_area = model.row_effect.weights, model.area_effects is not None
        # The SDs are in the order: shared effects, the area effect if any, the row effect's.
        self.n_shared, self.first_row_sd = len(model.shared), len(model.shared) + self.has_area
        self.starts = np.unique(self.area, return_index=True)[1]
        priors = latent.sd_priors
        self.priors = [each.prior for each in priors]

        # Overdispersed: SDs across two orders of magnitude, and theta from a t with 2 df.
        self.sd = np.array([each.unit for each in priors]) * 10 ** rng.uniform(
            -2, 0, (n_chains, len(priors))
        )
        centre = np.where(self.seen, self.y, self.y[self.seen].mean())
        self.theta = centre + np.sqrt(self.sampling_variance) * rng.standard_t(
            2, self.sampling_variance.shape
        )
        self.coefficients = np.zeros((n_chains, self.columns.shape[1]))
        self.area_effects = np.zeros((n_chains, len(self.starts)))

    def _by_area(self, values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values, self.starts, axis=1))

    def _row_variance(self) -> Floats:
        return np.asarray(self.sd[:, self.first_row_sd :] ** 2 @ self.row_weights.T)

    def _regression(self) -> Floats:
        return np.asarray(self.coefficients @ self.columns.T)

    def _normal_equations(self, response: Floats, weights: Floats) -> tuple[Floats, Floats]:
        precision = self.columns.T @ (weights[..., None] * self.columns) + self.prior_precision
        for k, block in enumerate(self.blocks[1:]):
            precision[:, block, block] += self.sd[:, [k]] ** -2
        return precision, (weights * response) @ self.columns + self.prior_pull

    def _area_precision(self, weights: Floats) -> Floats:
        return np.asarray(self._by_area(weights) + self.sd[:, [self.n_shared]] ** -2)

    def _draw_area_effects(self, response: Floats, weights: Floats) -> None:
        if self.has_area:
            precision = self._area_precision(weights)
            mean = self._by_area(weights * (response - self._regression())) / precision
            self.area_effects = self.rng.normal(mean, precision**-0.5)

    def _one_at_a_time(self) -> None:
        weights = 1 / self._row_variance()
        precision, pull = self._normal_equations(
            self.theta - self.area_effects[:, self.area], weights
        )
        for block in self.blocks:
            self.coefficients[:, block] = 0
            own = pull[:, block] - (precision[:, block] @ self.coefficients[..., None])[..., 0]
            self.coefficients[:, block] = steps.normal(
                precision[:, block][:, :, block], own, self.rng
            )
        self._draw_area_effects(self.theta, weights)

    def _all_at_once(self) -> None:
        """Given the direct estimates; theta would pin everything when its variance is small."""
        weights = self.seen / (self.sampling_variance + self._row_variance())
        precision, pull = self._normal_equations(self.y, weights)
        if self.has_area:
            sums = self._by_area(weights[..., None] * self.columns)
            shrunk = (sums / self._area_precision(weights)[..., None]).swapaxes(1, 2)
            precision -= shrunk @ sums
            pull -= (shrunk @ self._by_area(weights * self.y)[..., None])[..., 0]
        self.coefficients = steps.normal(precision, pull, self.rng)
        self._draw_area_effects(self.y, weights)
        self._move_sds(weights)

    def _move_sds(self, weights: Floats) -> None:
        """Each SD with its effects scaled along, or left out, so that none is trapped near zero."""
        residual = self.y - self._regression() - self.area_effects[:, self.area]
        for k in range(self.first_row_sd):
            moved = np.zeros(self.coefficients.shape)
            if k < self.n_shared:
                moved[:, self.blocks[k + 1]] = self.coefficients[:, self.blocks[k + 1]]
            part = moved @ self.columns.T if k < self.n_shared else self.area_effects[:, self.area]
            pull = np.sum(weights * part * residual, axis=1)
            pull += np.sum(
                moved * (self.prior_pull - self.coefficients @ self.prior_precision), axis=1
            )
            bend = np.sum(weights * part**2, axis=1) + np.sum(
                moved @ self.prior_precision * moved, axis=1
            )

            def stretched(factor: Floats, pull: Floats = pull, bend: Floats = bend) -> Floats:
                return (factor - 1) * (pull - (factor - 1) * bend / 2)

            factor = steps.rescaling(self.priors[k], self.sd[:, k], stretched, self.rng)[:, None]
            self.sd[:, [k]] *= factor
            self.coefficients += (factor - 1) * moved
            self.area_effects *= 1 if k < self.n_shared else factor
            residual -= (factor - 1) * part
        for k, column in enumerate(self.row_weights.T, self.first_row_sd):
            rows = self.seen & (column > 0)

            def marginal(factor: Floats, k: int = k, rows: np.ndarray = rows) -> Floats:
                total = self.sampling_variance[:, rows] + (factor * self.sd[:, k])[:, None] ** 2
                return np.asarray(
                    -np.sum(np.log(total) + residual[:, rows] ** 2 / total, axis=1) / 2
                )

            self.sd[:, k] *= steps.rescaling(self.priors[k], self.sd[:, k], marginal, self.rng)

    def _draw_theta(self, rows: np.ndarray | bool = True) -> Floats:
        """Returns the regression that theta scatters about."""
        mean, variance = self._regression() + self.area_effects[:, self.area], self._row_variance()
        precision = self.seen / self.sampling_variance + 1 / variance
        centre = (self.seen * self.y / self.sampling_variance + mean / variance) / precision
        self.theta = np.where(rows, self.rng.normal(centre, precision**-0.5), self.theta)
        return mean

    def sweep(self) -> None:
        if self.blocked:
            self._all_at_once()
        else:
            self._one_at_a_time()
        row_effects = -self._draw_theta() + self.theta
        effects = [self.coefficients[:, block] for block in self.blocks[1:]]
        effects += [self.area_effects] * self.has_area
        effects += [row_effects[:, self.seen & (column > 0)] for column in self.row_weights.T]
        for k, each in enumerate(effects):
            self.sd[:, k] = steps.sd_given_effects(self.priors[k], self.sd[:, k], each, self.rng)
        # Unsampled rows were left out of that step, so they follow the new variances.
        if not self.seen.all():
            self._draw_theta(~self.seen)

    def report(self) -> dict[str, Floats]:
        return {
            "theta": self.theta + self.offset,
            "coefficient": self.coefficients @ self.to_reported.T,
            "standard_deviation": self.sd.copy(),
            "area_effect": self.area_effects.copy(),
        }
