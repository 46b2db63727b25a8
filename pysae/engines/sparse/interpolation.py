"""A smooth stand-in for a log-likelihood that is costly to evaluate."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from pysae.arrays import Floats, Ints

_RANGE, _VARIANCE, _VARIANCE_OF_QUADRATIC, _NOISE = 2.0, 10.0, 1e4, 0.01
_LEAST_CORRELATION, _MOST_SLOPES, _AT_ONCE, _DIFFERENCE = 0.15, 4000, 1000, 1e-5
_N_TABULATED = 300


class Interpolant:
    """Kriging of the ``values`` and their ``gradients``, in the coordinates that ``smooth`` gives.

    It is a quadratic plus multiquadric terms: one in each coordinate, one in each set that the
    ``information`` ties together, and one in all. Points are the rows of an array, the most useful
    first. ``depths`` say how far each is below the posterior's mode.
    """

    def __init__(
        self,
        smooth: Callable[[Floats], Floats],
        information: Floats,
        points: Floats,
        values: Floats,
        gradients: Floats,
        depths: Floats,
    ) -> None:
        (n, size), coordinates = points.shape, smooth(points)
        # Points far down the slopes matter little, so set no scale and need not be met closely.
        noise = _NOISE * (1 + (depths - size).clip(0) ** 2 / 10)
        self._smooth, self._centre = smooth, np.average(coordinates, 0, 1 / noise)
        self._sds = np.sqrt(np.average((coordinates - self._centre) ** 2, 0, 1 / noise) + 1e-12)
        self._nodes, self._level = self._scaled(points), values[depths.argmin()]
        self._sets, sloped = _sets(information), slice(_MOST_SLOPES // size)
        rates = (self._scaled(points + _DIFFERENCE) - self._nodes)[sloped] / _DIFFERENCE
        factors = np.append(np.ones(n), rates.T)
        covariance = _covariance(self._nodes, self._nodes[sloped], self._sets)
        covariance *= _VARIANCE * factors * factors[:, None]
        covariance[np.diag_indices(len(factors))] += np.append(noise, [noise[sloped]] * size) ** 2
        slopes = (
            (_quadratic(self._nodes[sloped] + h) - _quadratic(self._nodes[sloped] - h)) / 2
            for h in np.eye(size)
        )
        design = np.vstack([_quadratic(self._nodes), *slopes]) * factors[:, None]
        # The kernels are valid only beside a linear trend with a flat prior.
        ridge = np.diag((np.arange(design.shape[1]) > size) / -_VARIANCE_OF_QUADRATIC)
        system = linalg.lu_factor(np.block([[covariance, design], [design.T, ridge]]))
        known = [values - self._level, gradients[sloped].T.ravel(), np.zeros(len(ridge))]
        weights, self._of_quadratic = np.split(
            linalg.lu_solve(system, np.concatenate(known)), [len(factors)]
        )
        weights *= _VARIANCE * factors
        self._of_values, self._of_slopes = weights[:n], np.zeros((n, size))
        self._of_slopes[sloped] = weights[n:].reshape(size, -1).T

    def _scaled(self, points: Floats) -> Floats:
        """A narrow coordinate bends less within its spread, so is only partly stretched."""
        return np.asarray((self._smooth(points) - self._centre) / np.sqrt(self._sds))

    def _term(self, x: Floats, own: Ints) -> Floats:
        nodes, rate = self._nodes[:, own], _rate(own)
        squares = x @ (-rate * nodes.T)
        squares += (1 + rate / 2 * np.sum(x**2, axis=1))[:, None]
        squares += rate / 2 * np.sum(nodes**2, axis=1)
        roots, slopes = np.sqrt(squares), 1.5 * rate * self._of_slopes[:, own]
        found = (squares * roots) @ self._of_values + roots @ np.sum(slopes * nodes, axis=1)
        return np.asarray(found - np.sum(roots @ slopes * x, axis=1))

    @cached_property
    def _curves(self) -> list[tuple[Floats, Floats]]:
        """The terms in one coordinate are quicker from tables."""
        grids = np.linspace(self._nodes.min(axis=0), self._nodes.max(axis=0), _N_TABULATED).T
        pairs = zip(grids, self._sets, strict=False)
        return [(grid, self._term(grid[:, None], own)) for grid, own in pairs]

    def _at(self, scaled: Floats) -> Floats:
        size = scaled.shape[1]
        level, slopes, upper = np.split(self._of_quadratic, [1, 1 + size])
        curvatures = np.zeros((size, size))
        curvatures[np.triu_indices(size)] = upper
        found = level + np.sum(scaled * (slopes + scaled @ curvatures), axis=1)
        found += sum(np.interp(x, *each) for x, each in zip(scaled.T, self._curves, strict=True))
        return np.asarray(found + sum(self._term(scaled[:, k], k) for k in self._sets[size:]))

    def __call__(self, points: Floats) -> Floats:
        """It may rise beyond its points, so outside their box it is given falling tails."""
        scaled = self._scaled(points)
        nearest = scaled.clip(self._nodes.min(axis=0), self._nodes.max(axis=0))
        found = np.concatenate(
            [*map(self._at, np.array_split(nearest, len(points) // _AT_ONCE + 1))]
        )
        beyond = np.linalg.norm((scaled - nearest) / np.sqrt(self._sds), axis=1)
        return np.asarray(self._level + found - beyond * (2 + beyond / 2))


def _sets(information: Floats) -> list[Ints]:
    """The single coordinates come first."""
    sds, size = np.sqrt(np.diag(information).clip(0)), len(information)
    n_tied, label = connected_components(abs(information) > _LEAST_CORRELATION * np.outer(sds, sds))
    tied = (np.flatnonzero(label == k) for k in range(n_tied))
    found = [*np.arange(size)[:, None], *tied, np.arange(size)]
    return [np.array(each) for each in dict.fromkeys(map(tuple, found))]


def _rate(own: Ints) -> float:
    return 1 / (_RANGE**2 * len(own))


def _quadratic(x: Floats) -> Floats:
    first, second = np.triu_indices(x.shape[1])
    return np.column_stack([np.ones(len(x)), x, x[:, first] * x[:, second]])


def _covariance(nodes: Floats, sloped: Floats, sets: list[Ints]) -> Floats:
    """Among the values at the ``nodes``, and then each coordinate's slopes at the first of them.

    The kernel of each set is (1 + rate * squared distance / 2) ** 1.5.
    """
    (n, size), m = nodes.shape, len(sloped)
    values, mixed, slopes = np.zeros((n, n)), np.zeros((size, m, n)), np.zeros((size, m, size, m))
    for own in sets:
        gaps, rate = nodes.T[own, :, None] - nodes.T[own, None], _rate(own)
        roots = np.sqrt(1 + rate / 2 * np.sum(gaps**2, axis=0))
        values += roots**3
        mixed[own] += 1.5 * rate * roots[:m] * gaps[:, :m]
        gaps, roots = gaps[:, :m, :m], roots[:m, :m]
        for j, gap in zip(own, gaps, strict=True):
            slopes[j][:, own] -= 0.75 * rate**2 * (gap / roots * gaps).swapaxes(0, 1)
            slopes[j, :, j] -= 1.5 * rate * roots
    cross = mixed.reshape(-1, n)
    return np.block([[values, cross.T], [cross, slopes.reshape(size * m, -1)]])
