"""Henderson's mixed-model equations: a Gaussian model, solved at given variances."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from pysae.arrays import Floats
from pysae.errors import InputError
from pysae.linalg.blocks import (
    BlockLowRank,
    Covariances,
    block_product,
    inner,
    invert_blocks,
    root,
    times,
)


class ByArea(Protocol):
    """Standardised arrays by area and place; ``direct`` is a single column."""

    sampled: Floats
    direct: Floats
    fixed: Floats
    penalised: Floats


@dataclass
class Regression:
    """`ByArea` with no shared effect."""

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
        self._weighted = block_product(self.block_precision, self.design)
        precision = inner(self.design, self._weighted)
        precision[n_fixed:, n_fixed:] += np.eye(n_shared)
        right_side = inner(self._weighted, data.direct)
        if prior_rows is not None:
            rows = prior_rows[:, :-1] @ self.to_coefficients
            precision, right_side = (
                precision + rows.T @ rows,
                right_side + rows.T @ prior_rows[:, -1:],
            )
        lower = np.linalg.cholesky(precision)
        self.coefficient_log_determinant = 2 * float(np.log(np.diag(lower)).sum())
        self.coefficient_root = np.linalg.inv(lower).T
        self.coefficients = self.coefficient_root @ (self.coefficient_root.T @ right_side)
        self.fitted = times(self.design, self.coefficients)
        self.weighted_residual = block_product(self.block_precision, data.direct - self.fitted)

    @cached_property
    def projection(self) -> BlockLowRank:
        """P, the precision of the direct estimates with every coefficient integrated out."""
        absorbed = times(self._weighted, self.coefficient_root)
        return BlockLowRank(self.block_precision, -absorbed, absorbed)

    def precision(self, penalised: Floats) -> tuple[BlockLowRank, float]:
        """V^-1 and log |V| given the fixed coefficients, with these columns for shared effects."""
        blocks = BlockLowRank.of_blocks(self.block_precision)
        if not penalised.size:
            return blocks, self.block_log_determinant
        columns = times(penalised, self.shared_root)
        weighted = blocks.apply(columns)
        lower = np.linalg.cholesky(np.eye(columns.shape[2]) + inner(columns, weighted))
        absorbed = times(weighted, solve_triangular(lower, np.eye(len(lower)), lower=True).T)
        log_determinant = self.block_log_determinant + 2 * float(np.log(np.diag(lower)).sum())
        return blocks.plus(-absorbed, absorbed), log_determinant

    def residual_sum_of_squares(self) -> float:
        """y'Py, under a flat prior."""
        shared = self.coefficients[self.data.fixed.shape[2] :]
        own = np.vdot(self.data.direct - self.fitted, self.weighted_residual)
        return float(own + np.vdot(shared, shared))

    def theta(self) -> tuple[Floats, Floats, Floats]:
        """Theta's mean, and its covariance as blocks plus the square of a tall matrix."""
        effects = self.covariances.effects
        gain = block_product(effects, self.block_precision)
        return (
            self.fitted + block_product(effects, self.weighted_residual),
            effects - block_product(gain, effects),
            times(self.design - block_product(gain, self.design), self.coefficient_root),
        )

    def theta_draws(self, rng: np.random.Generator, n: int) -> Floats:
        """By area, place and draw."""
        mean, own, shared = self.theta()
        noise = block_product(root(own), rng.standard_normal((*mean.shape[:2], n)))
        return mean + noise + times(shared, rng.standard_normal((shared.shape[2], n)))

    def deletions(self) -> tuple[Floats, Floats]:
        """Each place's error when predicted from all the others, and its variance.

        They are NaN where it is unsampled, or alone determines a coefficient.
        """
        precision = np.diagonal(self.projection.diagonal_blocks(), axis1=1, axis2=2)
        own = np.diagonal(self.block_precision, axis1=1, axis2=2)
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
        own = np.diagonal(self.block_precision, axis1=1, axis2=2)[:, kept]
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
