"""Henderson's mixed-model equations: a Gaussian model, solved at given variances."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from pysae.arrays import Floats
from pysae.errors import InputError
from pysae.linalg.blocks import (
    BlockLowRank,
    block_product,
    inner,
    invert_blocks,
    root,
    times,
    transposed,
)
from pysae.linalg.field_layout import ScaledFields
from pysae.linalg.sparse_equations import FieldEquations


@dataclass(frozen=True)
class Covariances:
    """Of each area's own effects and sampling errors, and of the shared effects; and any fields."""

    effects: Floats
    errors: Floats
    shared: Floats
    fields: ScaledFields | None = None


class ByArea(Protocol):
    """Standardised arrays by area and place; ``direct`` is a single column."""

    sampled: Floats
    direct: Floats
    fixed: Floats
    penalised: Floats


@dataclass
class Regression:
    """A plain `ByArea`, by default with no shared effect."""

    sampled: Floats
    direct: Floats
    fixed: Floats
    penalised: Floats = field(default_factory=lambda: np.empty((0, 0, 0)))


class MixedModelEquations:
    """The coefficients are the fixed ones, then standard normals behind the shared effects.

    ``prior_rows`` is a normal prior as in ``coefficient_prior``; without it the prior is flat.
    """

    def __init__(
        self, data: ByArea, covariances: Covariances, prior_rows: Floats | None = None
    ) -> None:
        self.data, self.covariances = data, covariances
        self.both_sampled = data.sampled[:, :, None] * data.sampled[:, None, :]
        inverse, self.block_log_determinant = invert_blocks(
            self.both_sampled * covariances.effects + covariances.errors
        )
        self.block_precision = self.both_sampled * inverse
        n_fixed, n_shared = data.fixed.shape[2], len(covariances.shared)
        self.to_coefficients, self.design = np.eye(n_fixed), data.fixed
        if n_shared:
            self.shared_root = root(covariances.shared)
            self.to_coefficients = block_diag(self.to_coefficients, self.shared_root)
            self.design = np.concatenate([data.fixed, times(data.penalised, self.shared_root)], 2)
        self.fields, left = None, self.design
        if covariances.fields:
            self.fields = FieldEquations(covariances.fields, self.block_precision)
            self.block_log_determinant += self.fields.log_determinant
            self.fields_of_design = self.fields.estimate(self.design)
            left = self.design - self.fields.to_rows(self.fields_of_design)
        self.weighted_design = block_product(self.block_precision, left)
        precision = inner(self.design, self.weighted_design)
        precision[n_fixed:, n_fixed:] += np.eye(n_shared)
        self.prior_design, self.prior_response = np.empty((0, len(precision))), np.empty((0, 1))
        if prior_rows is not None:
            self.prior_design, self.prior_response = (
                prior_rows[:, :-1] @ self.to_coefficients,
                prior_rows[:, -1:],
            )
            precision = precision + self.prior_design.T @ self.prior_design
        lower = np.linalg.cholesky(precision)
        self.coefficient_log_determinant = 2 * float(np.log(np.diag(lower)).sum())
        self.coefficient_root = np.linalg.inv(lower).T
        self._fit()

    def _fit(self) -> None:
        right_side = inner(self.weighted_design, self.data.direct)
        right_side += self.prior_design.T @ self.prior_response
        self.coefficients = self.coefficient_root @ (self.coefficient_root.T @ right_side)
        self.fitted = times(self.design, self.coefficients)
        self.weighted_residual = self.weigh(self.data.direct - self.fitted)

    def move_direct(self, change: Floats) -> None:
        """Solve again for other direct estimates, which needs no new factorisation."""
        data = self.data
        self.data = Regression(data.sampled, data.direct + change, data.fixed, data.penalised)
        self._fit()

    def without_fields(self, tall: Floats) -> Floats:
        """Each column, less the sparse effects that it would suggest as data."""
        return tall - self.fields.to_rows(self.fields.estimate(tall)) if self.fields else tall

    def weigh(self, tall: Floats) -> Floats:
        """By the precision of the direct estimates, given every coefficient."""
        return block_product(self.block_precision, self.without_fields(tall))

    @cached_property
    def own_precision(self) -> Floats:
        """That precision's diagonal blocks."""
        weights = self.block_precision
        if not self.fields:
            return weights
        loaded = self.fields.weighted_loadings
        return weights - block_product(
            block_product(loaded, self.fields.variable_covariance), transposed(loaded)
        )

    @cached_property
    def local(self) -> Covariances:
        """The covariances, with each area's sparse effects among its own, given the other areas."""
        if not self.fields:
            return self.covariances
        absent = np.eye(self.both_sampled.shape[1]) * (1 - self.both_sampled)
        effects = invert_blocks(self.own_precision + absent)[0] - self.covariances.errors
        return replace(self.covariances, effects=self.both_sampled * effects, fields=None)

    @cached_property
    def projection(self) -> BlockLowRank:
        """P, the precision of the direct estimates with every coefficient integrated out.

        With sparse effects, only its diagonal blocks are right; `project` applies it.
        """
        absorbed = times(self.weighted_design, self.coefficient_root)
        return BlockLowRank(self.own_precision, -absorbed, absorbed)

    def project(self, tall: Floats) -> Floats:
        absorbed = times(self.weighted_design, self.coefficient_root)
        return self.weigh(tall) - times(absorbed, inner(absorbed, tall))

    def log_determinant(self, penalised: Floats) -> float:
        """log |V| given the fixed coefficients, with these columns for shared effects."""
        if not penalised.size:
            return self.block_log_determinant
        columns = times(penalised, self.shared_root)
        cross = np.eye(columns.shape[2]) + inner(columns, self.weigh(columns))
        return self.block_log_determinant + float(np.linalg.slogdet(cross)[1])

    def precision(self, penalised: Floats) -> BlockLowRank:
        """V^-1 likewise, where there are no sparse effects."""
        blocks = BlockLowRank.of_blocks(self.block_precision)
        if not penalised.size:
            return blocks
        columns = times(penalised, self.shared_root)
        weighted = blocks.apply(columns)
        lower = np.linalg.cholesky(np.eye(columns.shape[2]) + inner(columns, weighted))
        absorbed = times(weighted, solve_triangular(lower, np.eye(len(lower)), lower=True).T)
        return blocks.plus(-absorbed, absorbed)

    def residual_sum_of_squares(self) -> float:
        """y'Py, with any prior's rows counted as observations."""
        shared = self.coefficients[self.data.fixed.shape[2] :]
        own = np.vdot(self.data.direct - self.fitted, self.weighted_residual)
        misses = self.prior_design @ self.coefficients - self.prior_response
        return float(own + np.vdot(shared, shared) + np.vdot(misses, misses))

    def log_marginal(self) -> float:
        """The data's log density, with every coefficient integrated out, less a constant."""
        log_determinant = self.block_log_determinant + self.coefficient_log_determinant
        return -(log_determinant + self.residual_sum_of_squares()) / 2

    def theta(self) -> tuple[Floats, Floats, Floats]:
        """Theta's mean, and its covariance within areas: blocks plus a tall matrix's square."""
        effects, residual = self.covariances.effects, self.data.direct - self.fitted
        gain = block_product(effects, self.block_precision)
        own, design = effects - block_product(gain, effects), self.without_fields(self.design)
        mean = self.fitted + block_product(effects, self.weighted_residual)
        if self.fields:
            kept = np.eye(gain.shape[1]) - gain
            own = own + kept @ self.fields.covariance_blocks @ transposed(kept)
            mean = mean + self.fields.to_rows(self.fields.estimate(residual))
        return mean, own, times(design - block_product(gain, design), self.coefficient_root)

    def deletions(self) -> tuple[Floats, Floats]:
        """Each place's error when predicted from all the others, and its variance.

        They are NaN where it is unsampled, or alone determines a coefficient.
        """
        precision, own = self.projection.diagonal(), np.diagonal(self.own_precision, 0, 1, 2)
        variance = 1 / np.where(precision > 1e-9 * own, precision, np.nan)
        return self.weighted_residual[..., 0] * variance, variance

    def leave_out(self, by: str, n_places: int | None = None) -> Floats:
        """Log density of each place, or each area, given all the others; 0 if it is unsampled.

        Places after the first ``n_places`` are never left out.
        """
        kept = slice(n_places)
        sampled, residual = self.data.sampled[:, kept], self.weighted_residual[:, kept]
        blocks = self.projection.diagonal_blocks()[:, kept, kept] + np.eye(sampled.shape[1]) * (
            1 - sampled[..., None]
        )
        diagonal = np.diagonal(blocks, axis1=1, axis2=2)
        own = np.diagonal(self.own_precision, axis1=1, axis2=2)[:, kept]
        if np.any(diagonal < 1e-9 * own) or (
            by == "area" and np.any(np.linalg.slogdet(blocks)[0] <= 0)
        ):
            raise InputError(
                f"Some {by} alone determines a coefficient, so with a flat prior nothing predicts "
                "it. Merge its category with another, or use the default priors."
            )
        constant = sampled * np.log(2 * np.pi)
        if by == "observation":
            return np.asarray(
                0.5 * (np.log(diagonal) - residual[..., 0] ** 2 / diagonal - constant)
            )
        distance = np.sum(residual * np.linalg.solve(blocks, residual), axis=(1, 2))
        return np.asarray(0.5 * (np.linalg.slogdet(blocks)[1] - distance - constant.sum(axis=1)))
