"""A Gaussian model whose rows are independent, given one effect for each area.

Each area's covariance is then diagonal plus rank one, so no block is ever formed or factored.
"""

import numpy as np

from pysae.arrays import Floats
from pysae.linalg.grid import Grid

# Standardised inputs are rounded, so less than this of a column is noise.
_ROUNDING = 1e-7


class InterceptData:
    """``columns`` are by row: fixed, penalised, then the direct estimates, with 0 for a blank.

    Each is a mix of a few ``varying`` ones, plus a value for each place. Where places are times,
    that leaves a random walk's many columns nearly free.
    """

    def __init__(
        self, grid: Grid, columns: Floats, error_variance: Floats, prior_rows: Floats
    ) -> None:
        self.grid, self.prior_cross = grid, prior_rows.T @ prior_rows
        self.sampled = grid.by_area(np.isfinite(error_variance).astype(float))
        self.error_variance, self.direct = grid.by_area(error_variance, 1), columns[:, -1]
        place = grid.position % grid.area_size
        by_place = grid.by_area(columns).sum(axis=0) / np.bincount(place)[:, None]
        sizes = np.sqrt(np.mean(columns**2, axis=0)).clip(1e-300)
        left, values, right = np.linalg.svd(
            (columns - by_place[place]) / sizes, full_matrices=False
        )
        kept = values > _ROUNDING * np.sqrt(len(columns))
        self.varying = np.moveaxis(grid.by_area(left[:, kept]), 2, 0).copy()
        self.to_columns = np.vstack([values[kept, None] * right[kept] * sizes, by_place])

    def cross_products(self, weight: Floats) -> tuple[Floats, Floats]:
        """The columns' weighted cross products, and their weighted sums by area."""
        n, n_areas, n_places = self.varying.shape
        weighted, cross = self.varying * weight, np.diag(np.append([0] * n, weight.sum(axis=0)))
        cross[:n, :n] = weighted.reshape(n, -1) @ self.varying.reshape(n, -1).T
        cross[:n, n:] = np.ones(n_areas) @ weighted
        cross[n:, :n] = cross[:n, n:].T
        sums = np.hstack([(weighted @ np.ones(n_places)).T, weight])
        return self.to_columns.T @ cross @ self.to_columns, sums @ self.to_columns

    def times(self, coefficients: Floats) -> Floats:
        """By area, place and column of ``coefficients``."""
        n, mixed = len(self.varying), self.to_columns @ coefficients
        own = self.varying.reshape(n, -1).T @ mixed[:n]
        return np.asarray(own.reshape(*self.sampled.shape, -1) + mixed[n:])


class InterceptEquations:
    """The coefficients, and the log marginal likelihood, are those of `MixedModelEquations`."""

    def __init__(
        self, data: InterceptData, area_variance: float, row_variance: Floats, shared_sds: Floats
    ) -> None:
        self._data, self._row_variance = data, row_variance
        variance = row_variance + data.error_variance
        self._weight = data.sampled / variance
        cross, self._sums = data.cross_products(self._weight)
        ratio = self._weight @ np.ones(variance.shape[1])
        self._area_variance = area_variance / (1 + area_variance * ratio)
        cross -= self._sums.T * self._area_variance @ self._sums
        penalised = np.arange(len(cross) - len(shared_sds) - 1, len(cross) - 1)
        self._scales = np.ones(len(cross))
        self._scales[penalised] = shared_sds
        cross = (cross + data.prior_cross) * np.outer(self._scales, self._scales)
        cross[penalised, penalised] += 1
        self._lower = np.linalg.cholesky(cross)
        self._log_determinant = float(
            np.vdot(data.sampled, np.log(variance)) + np.log1p(area_variance * ratio).sum()
        )

    def log_marginal(self) -> float:
        *pivots, residual = np.diag(self._lower)
        return -float(self._log_determinant + 2 * np.log(pivots).sum() + residual**2) / 2

    def draws(self, rng: np.random.Generator, n: int) -> tuple[Floats, Floats, Floats]:
        """Jointly, a draw to a column: the coefficients, area effects, and theta by row."""
        data, lower = self._data, self._lower
        whitened = lower[-1:, :-1].T + rng.standard_normal((len(lower) - 1, n))
        coefficients = self._scales[:-1, None] * np.linalg.solve(lower[:-1, :-1].T, whitened)
        to_residual, variance = np.vstack([-coefficients, np.ones(n)]), self._area_variance[:, None]
        effects = variance * (self._sums @ to_residual)
        effects += np.sqrt(variance) * rng.standard_normal(effects.shape)
        residual = data.times(to_residual) - effects[:, None, :]
        kept = (1 - self._row_variance * self._weight).clip(0)[..., None]
        noise = np.sqrt(self._row_variance[..., None] * kept) * rng.standard_normal(residual.shape)
        return coefficients, effects, data.direct[:, None] + data.grid.rows(noise - kept * residual)
