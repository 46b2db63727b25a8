"""Sparse effects in the mixed-model equations, at a cost near that of one sparse factorisation."""

from functools import cached_property

import numpy as np

from pysae.arrays import Floats
from pysae.linalg.blocks import block_product, transposed
from pysae.linalg.field_layout import ScaledFields
from pysae.linalg.sparse_factor import Factor


class FieldEquations:
    """The fields' share of the equations, given ``weights``, the precision of each area's block.

    Tall matrices are by area, place and column. The fields' own variables are of unit scale.
    """

    def __init__(self, fields: ScaledFields, weights: Floats) -> None:
        self.layout, self.scales, self.rho = layout, scales, rho = fields
        self.loadings = layout.loadings(scales)
        self.weighted_loadings = block_product(weights, self.loadings)
        cross = block_product(transposed(self.loadings), self.weighted_loadings)
        # An entry off the diagonal is counted from both sides.
        cross *= (1 + np.eye(cross.shape[1])) / 2
        summed = layout.pattern.summed(layout.pair_places.ravel(), cross.ravel())
        self.factor = Factor(layout.pattern, layout.precision(rho) + summed)
        self.prior_log_determinant = layout.prior_log_determinant(rho)
        self.log_determinant = self.factor.log_determinant - self.prior_log_determinant

    def to_rows(self, by_variable: Floats) -> Floats:
        return block_product(self.loadings, by_variable[self.layout.variables])

    def to_variables(self, loadings: Floats, tall: Floats) -> Floats:
        """The transpose of any such loadings, times a tall matrix."""
        by_area = block_product(transposed(loadings), tall)
        flat = by_area.reshape(self.layout.variables.size, tall.shape[2])
        return np.asarray(self.layout.to_variables @ flat)

    def estimate(self, tall: Floats, perturbation: Floats | None = None) -> Floats:
        """The fields' conditional mean, given each column as the data."""
        right_side = self.to_variables(self.weighted_loadings, tall)
        return self.factor.solve(right_side if perturbation is None else right_side + perturbation)

    def prior_covariance_times(self, tall: Floats) -> Floats:
        by_variable = self.to_variables(self.loadings, tall)
        return self.to_rows(self.layout.prior_solve(self.rho, by_variable))

    @property
    def n_noise(self) -> int:
        return int(self.layout.root.shape[0])

    def perturbation(self, noise: Floats) -> Floats:
        """Normal vectors whose covariance is the prior's precision."""
        found = self.layout.root.T @ noise
        return np.asarray(found - self.rho * (self.layout.lag.T @ noise) if self.rho else found)

    def simulated(self, noise: Floats) -> Floats:
        return self.layout.prior_solve(self.rho, self.perturbation(noise))

    @cached_property
    def variable_covariance(self) -> Floats:
        """The conditional covariance among each area's variables."""
        removed = self.factor.removed[self.layout.variables]
        return np.asarray(
            self.factor.inverse[self.layout.pair_places] - removed @ transposed(removed)
        )

    @cached_property
    def covariance_blocks(self) -> Floats:
        """The conditional covariance of the fields' sum, among each area's places."""
        loaded = block_product(self.loadings, self.variable_covariance)
        return block_product(loaded, transposed(self.loadings))
