"""A Gaussian model whose rows are independent, given one effect for each area.

Each area's covariance is then diagonal plus rank one, so no block is ever formed or factored.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from pysae.arrays import Floats
from pysae.linalg.blocks import root


@dataclass(frozen=True)
class InterceptData:
    """By area and place, for each of the ``columns``: fixed, penalised, then direct estimates."""

    columns: Floats
    sampled: Floats
    error_variance: Floats
    prior_rows: Floats


class InterceptEquations:
    """The coefficients, and the parts of the likelihood, are those of `MixedModelEquations`."""

    def __init__(
        self, data: InterceptData, area_variance: float, row_variance: Floats, shared: Floats
    ) -> None:
        self._data, self._row_variance = data, row_variance
        variance = np.where(data.sampled, row_variance + data.error_variance, 1)
        self._weight = data.sampled / variance
        whitened = (data.columns * np.sqrt(self._weight)).reshape(len(data.columns), -1)
        self._sums = np.einsum("kap,ap->ak", data.columns, self._weight)
        ratio = self._weight.sum(axis=1)
        self._area_variance = area_variance / (1 + area_variance * ratio)
        cross = whitened @ whitened.T - self._sums.T * self._area_variance @ self._sums
        n_fixed = len(cross) - len(shared) - 1
        to_columns = block_diag(np.eye(n_fixed), root(shared), np.eye(1))
        cross = to_columns.T @ (cross + data.prior_rows.T @ data.prior_rows) @ to_columns
        cross[n_fixed:-1, n_fixed:-1] += np.eye(len(shared))
        self._lower, self._to_coefficients = np.linalg.cholesky(cross), to_columns[:-1, :-1]
        self.block_log_determinant = float(
            np.log(variance).sum() + np.log1p(area_variance * ratio).sum()
        )
        self.coefficient_log_determinant = 2 * float(np.log(np.diag(self._lower)[:-1]).sum())

    def residual_sum_of_squares(self) -> float:
        return float(self._lower[-1, -1] ** 2)

    def draws(self, rng: np.random.Generator, n: int) -> tuple[Floats, Floats, Floats]:
        """Jointly, a draw to a column: the columns' coefficients, the area effects, and theta."""
        columns, lower = self._data.columns, self._lower
        whitened = lower[-1:, :-1].T + rng.standard_normal((len(lower) - 1, n))
        coefficients = self._to_coefficients @ np.linalg.solve(lower[:-1, :-1].T, whitened)
        to_residual, variance = np.vstack([-coefficients, np.ones(n)]), self._area_variance[:, None]
        effects = variance * (self._sums @ to_residual)
        effects += np.sqrt(variance) * rng.standard_normal(effects.shape)
        residual = np.tensordot(columns, to_residual, (0, 0)) - effects[:, None, :]
        kept = (1 - self._row_variance * self._weight).clip(0)[..., None]
        noise = np.sqrt(self._row_variance[..., None] * kept) * rng.standard_normal(residual.shape)
        return coefficients, effects, columns[-1, ..., None] - kept * residual + noise
