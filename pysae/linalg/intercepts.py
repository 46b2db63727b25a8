"""A Gaussian model whose rows are independent, given one effect for each area.

Each area's covariance is then diagonal plus rank one, so no block is ever formed or factored.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysae.arrays import Floats


@dataclass(frozen=True)
class InterceptData:
    """By area and place, for each of the ``columns``: fixed, penalised, then direct estimates.

    The ``error_variance`` of a place that is not sampled is any positive number.
    """

    columns: Floats
    sampled: Floats
    error_variance: Floats
    prior_rows: Floats

    @cached_property
    def by_area(self) -> Floats:
        return np.moveaxis(self.columns, 0, 2).copy()


class InterceptEquations:
    """The coefficients, and the parts of the likelihood, are those of `MixedModelEquations`."""

    def __init__(
        self, data: InterceptData, area_variance: float, row_variance: Floats, shared_sds: Floats
    ) -> None:
        self._data, self._row_variance = data, row_variance
        variance = row_variance + data.error_variance
        self._weight = data.sampled / variance
        whitened = (data.columns * np.sqrt(self._weight)).reshape(len(data.columns), -1)
        self._sums = (self._weight[:, None, :] @ data.by_area)[:, 0]
        ratio = self._weight @ np.ones(variance.shape[1])
        self._area_variance = area_variance / (1 + area_variance * ratio)
        cross = whitened @ whitened.T - self._sums.T * self._area_variance @ self._sums
        penalised = np.arange(len(cross) - len(shared_sds) - 1, len(cross) - 1)
        self._scales = np.ones(len(cross))
        self._scales[penalised] = shared_sds
        cross = (cross + data.prior_rows.T @ data.prior_rows) * np.outer(self._scales, self._scales)
        cross[penalised, penalised] += 1
        self._lower = np.linalg.cholesky(cross)
        self.block_log_determinant = float(
            np.vdot(data.sampled, np.log(variance)) + np.log1p(area_variance * ratio).sum()
        )
        self.coefficient_log_determinant = 2 * float(np.log(np.diag(self._lower)[:-1]).sum())

    def residual_sum_of_squares(self) -> float:
        return float(self._lower[-1, -1] ** 2)

    def draws(self, rng: np.random.Generator, n: int) -> tuple[Floats, Floats, Floats]:
        """Jointly, a draw to a column: the columns' coefficients, the area effects, and theta."""
        columns, lower = self._data.columns, self._lower
        whitened = lower[-1:, :-1].T + rng.standard_normal((len(lower) - 1, n))
        coefficients = self._scales[:-1, None] * np.linalg.solve(lower[:-1, :-1].T, whitened)
        to_residual, variance = np.vstack([-coefficients, np.ones(n)]), self._area_variance[:, None]
        effects = variance * (self._sums @ to_residual)
        effects += np.sqrt(variance) * rng.standard_normal(effects.shape)
        residual = (columns.reshape(len(columns), -1).T @ to_residual).reshape(
            *columns.shape[1:], n
        )
        residual -= effects[:, None, :]
        kept = (1 - self._row_variance * self._weight).clip(0)[..., None]
        noise = np.sqrt(self._row_variance[..., None] * kept) * rng.standard_normal(residual.shape)
        return coefficients, effects, columns[-1, ..., None] - kept * residual + noise
