"""The nested-error model, y = X beta + area effect + unit error, from sums within areas."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import minimize_scalar

from pysae.arrays import Floats, Ints


@dataclass(frozen=True)
class Sums:
    """By area, each of which has a record; and products of deviations from the areas' means."""

    size: Floats
    mean_x: Floats
    mean_y: Floats
    within_xx: Floats
    within_xy: Floats
    within_yy: float


class Columns:
    """The records' design and areas, ready for any values."""

    def __init__(self, design: Floats, area: Ints) -> None:
        self.design, self.area, self.size = design, area, np.bincount(area).astype(float)
        self.mean_x = np.column_stack([self.means(each) for each in design.T])
        self.within = design - self.mean_x[area]
        self._within_xx = self.within.T @ self.within

    def means(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.area, values) / self.size)

    def sums(self, y: Floats) -> Sums:
        within = y - (means := self.means(y))[self.area]
        return Sums(
            self.size,
            self.mean_x,
            means,
            self._within_xx,
            self.within.T @ within,
            float(within @ within),
        )


@dataclass(frozen=True)
class NestedFit:
    """The generalised least squares at one ratio of the variances, with the best unit variance."""

    beta: Floats
    covariance: Floats
    area_variance: float
    unit_variance: float
    log_likelihood: float

    @classmethod
    def at(cls, sums: Sums, ratio: float, method: str, unit_variance: float | None = None) -> Self:
        weight = sums.size / (1 + ratio * sums.size)
        precision = sums.within_xx + (sums.mean_x.T * weight) @ sums.mean_x
        right_side = sums.within_xy + sums.mean_x.T @ (weight * sums.mean_y)
        inverse = np.linalg.inv(precision)
        squares = sums.within_yy + weight @ sums.mean_y**2 - right_side @ inverse @ right_side
        df = sums.size.sum() - len(precision) * (method == "reml")
        variance = unit_variance or squares / df
        determinant = np.log1p(ratio * sums.size).sum() + np.linalg.slogdet(precision)[1] * (
            method == "reml"
        )
        log_likelihood = -0.5 * (
            determinant + df * np.log(2 * np.pi * variance) + squares / variance
        )
        return cls(
            inverse @ right_side,
            variance * inverse,
            ratio * variance,
            variance,
            float(log_likelihood),
        )

    @classmethod
    def best(cls, sums: Sums, method: str) -> Self:
        """A grid finds the highest peak, and Brent's method its top."""

        def negative_log_likelihood(root: float) -> float:
            return -cls.at(sums, root**2, method).log_likelihood

        grid = np.append(0, np.geomspace(1e-3, 1e4, 22))
        k = int(np.argmin([negative_log_likelihood(each) for each in grid]))
        bounds = grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)]
        found = minimize_scalar(
            negative_log_likelihood, bounds=bounds, method="bounded", options={"xatol": 1e-10}
        )
        return cls.at(
            sums, found.x**2 if found.fun < negative_log_likelihood(0) - 1e-10 else 0, method
        )

    def shrinkage(self, size: Floats) -> Floats:
        """The weight on an area's own mean."""
        return size * self.area_variance / (size * self.area_variance + self.unit_variance)

    def variances_covariance(self, size: Floats) -> Floats:
        """Of the areas' variance and the units': the inverse of the expected information."""
        inverse = (self.unit_variance + size * self.area_variance) ** -2
        both, within = size @ inverse, np.sum(size - 1) / self.unit_variance**2
        return 2 * np.linalg.inv([[size**2 @ inverse, both], [both, within + inverse.sum()]])
