"""A smooth stand-in for a log-likelihood that is costly to evaluate."""

import numpy as np

from pysae.arrays import Floats

_KNOTS, _AT_ONCE = np.array([-1.5, 0.0, 1.5]), 500


def n_terms(size: int) -> int:
    """How many terms the trend has, for so many parameters."""
    return (size + 1) * (size + 2) // 2 + len(_KNOTS) * size


class Interpolant:
    """A cubic polyharmonic spline about a trend: a quadratic, plus a curve in each coordinate.

    The trend carries it where there are many coordinates, and the spline where there are few.
    Points are the rows of an array. ``depths`` say how far each is below the posterior's mode.
    """

    def __init__(self, points: Floats, values: Floats, depths: Floats) -> None:
        size = points.shape[1]
        # Points far down the slopes matter little, so set no scale and need not be met closely.
        smoothing = 1e-4 + 1e-3 * (depths - size).clip(0) ** 3
        weights = 1 / (1 + smoothing)
        self._centre = np.average(points, axis=0, weights=weights)
        covariance = np.atleast_2d(np.cov(points.T, aweights=weights)) + 1e-12 * np.eye(size)
        self._sds, self._root = np.sqrt(np.diag(covariance)), np.linalg.cholesky(covariance)
        self._nodes, self._level = self._whitened(points), values[depths.argmin()]
        trend = self._trend(self._nodes)
        # The curves are penalised, so that a few points cannot bend them wildly.
        ridge = np.full(trend.shape[1], 1e-8)
        ridge[-len(_KNOTS) * size :] = 1
        system = np.block(
            [
                [self._kernel(self._nodes) + np.diag(smoothing), trend],
                [trend.T, -np.diag(ridge)],
            ]
        )
        right_side = np.append(values - self._level, np.zeros(trend.shape[1]))
        self._weights, self._slopes = np.split(np.linalg.solve(system, right_side), [len(points)])

    def _whitened(self, points: Floats) -> Floats:
        return np.asarray((points - self._centre) @ np.linalg.inv(self._root).T)

    def _kernel(self, whitened: Floats) -> Floats:
        squares = whitened @ (-2 * self._nodes.T)
        squares += np.sum(whitened**2, axis=1)[:, None]
        squares += np.sum(self._nodes**2, axis=1)
        np.abs(squares, out=squares)
        squares *= np.sqrt(squares)
        return np.asarray(squares / whitened.shape[1] ** 1.5)

    def _trend(self, whitened: Floats) -> Floats:
        x = whitened @ self._root.T / self._sds
        first, second = np.triu_indices(x.shape[1])
        bends = np.sqrt(1 + (x[..., None] - _KNOTS) ** 2).reshape(len(x), -1)
        return np.column_stack([np.ones(len(x)), x, x[:, first] * x[:, second], bends])

    def __call__(self, points: Floats) -> Floats:
        """A spline may rise beyond its points, so outside their box it is given falling tails."""
        whitened = self._whitened(points)
        nearest = whitened.clip(self._nodes.min(axis=0), self._nodes.max(axis=0))
        parts = np.array_split(nearest, len(points) // _AT_ONCE + 1)
        found = [self._kernel(p) @ self._weights + self._trend(p) @ self._slopes for p in parts]
        beyond = np.linalg.norm(whitened - nearest, axis=1)
        return np.asarray(self._level + np.concatenate(found) - beyond * (2 + beyond / 2))
