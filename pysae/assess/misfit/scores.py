"""Score tests for a term that the mean or the covariance lacks."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import orth
from scipy.optimize import minimize
from scipy.special import chdtr, chdtrc

from pysae.arrays import Floats, Mask
from pysae.linalg.blocks import block_product, transposed
from pysae.programs.base import Marginal

_COLUMNS_AT_ONCE = 50


class Scores:
    """With P the precision of the observations and r = P y, each score is a form in r.

    The tests of the covariance take areas as independent, and allow for the fit's own variance
    parameters by projecting them out, as in Neyman's C(alpha) test.
    """

    def __init__(self, marginal: Marginal, has_error: Mask) -> None:
        self.has_error = has_error
        self.marginal, self.place, equations = marginal, marginal.place, marginal.equations
        self.errors = equations.covariances.errors * equations.both_sampled
        self.effects = equations.local.effects * equations.both_sampled
        self.blocks, self.r = equations.projection.diagonal_blocks(), equations.weighted_residual
        # Scaled by the precision before any coefficient is fitted, so that 1e-9 means none left.
        own = np.diagonal(equations.own_precision, axis1=1, axis2=2)
        self._unit = np.sqrt(np.where(own > 0, own, 1))[..., None]
        values, vectors = np.linalg.eigh(self.blocks / self._unit / transposed(self._unit))
        self.is_free = values > 1e-9
        roots = np.sqrt(np.where(self.is_free, values, 0))[:, None, :]
        self._root = self._unit * (vectors * roots) @ transposed(vectors)
        inverse = np.divide(vectors, roots, out=np.zeros(vectors.shape), where=roots > 0)
        self._white = inverse @ transposed(vectors) @ (self.r / self._unit)
        # Else one outlier would pass for a fault in the variances.
        self._capped = self._white.clip(-3, 3)

    def on_grid(self, values: Floats) -> Floats:
        """From observations to area, place and column."""
        grid = np.zeros((*self.r.shape[:2], *values.shape[1:]))
        grid[self.place] = values
        return grid

    @property
    def whitened(self) -> Floats:
        """Nearly independent standard normals, one for each observation."""
        return np.asarray(self._white[..., 0][self.place])

    @property
    def precision(self) -> Floats:
        return np.asarray(np.diagonal(self.blocks, axis1=1, axis2=2)[self.place])

    @property
    def sampling_variance(self) -> Floats:
        return np.asarray(np.diagonal(self.errors, axis1=1, axis2=2)[self.place])

    @property
    def fitted(self) -> Floats:
        return np.asarray(self.marginal.equations.fitted[..., 0][self.place])

    @cached_property
    def typical_sd(self) -> float:
        """The median SD of the estimates that are not exact, given the variances."""
        left = self.errors - block_product(block_product(self.errors, self.blocks), self.errors)
        variance = np.diagonal(left, axis1=1, axis2=2)[self.place][self.has_error]
        return float(np.sqrt(np.median(variance).clip(1e-300)))

    @cached_property
    def share_of_effects(self) -> float:
        """Their share of a typical area's variance, in the direction where it is largest."""
        shares = np.linalg.eigvalsh(self._form(self.effects))[:, -1]
        return float(np.median(shares[np.unique(self.place[0])]))

    def area_levels(self, weighted: Floats) -> Floats:
        """By area and column of P y: its standardised level, when all of it is held out."""
        ones = self.on_grid(np.ones((len(self.precision), 1)))
        variance = np.sum(ones * block_product(self.blocks, ones), axis=1)
        is_free = variance > 1e-9 * np.sum(ones * self._unit**2, axis=1)
        return np.asarray(
            np.sum(ones * weighted, axis=1) / np.sqrt(np.where(is_free, variance, np.inf))
        )

    def of_mean(self, columns: Floats | sparse.csc_array) -> tuple[float, float] | None:
        """The p-value, and the RMS of the fitted departure, less its noise, in ``typical_sd``."""
        equations, parts = self.marginal.equations, []
        for first in range(0, columns.shape[1], _COLUMNS_AT_ONCE):
            some = columns[:, first : first + _COLUMNS_AT_ONCE]
            dense = some if isinstance(some, np.ndarray) else some.toarray()
            parts.append(columns.T @ equations.project(self.on_grid(dense))[self.place])
        sizes = np.sqrt((columns**2).T @ self._unit[..., 0][self.place] ** 2)
        sizes[sizes == 0] = 1
        values, vectors = np.linalg.eigh(np.hstack(parts) / np.outer(sizes, sizes))
        if not (kept := values > 1e-7).any():
            return None
        score = vectors[:, kept].T @ (columns.T @ self.r[..., 0][self.place] / sizes)
        statistic, df = float(score**2 @ (1 / values[kept])), int(kept.sum())
        departure = columns @ (vectors[:, kept] @ (score / values[kept]) / sizes)
        fixed = orth(equations.data.fixed[self.place])
        departure -= fixed @ (fixed.T @ departure)
        size = np.sqrt(np.mean(departure**2) * max(1 - df / max(statistic, 1e-300), 0))
        return float(chdtrc(df, statistic)), float(size / self.typical_sd)

    def _form(self, direction: Floats) -> Floats:
        return block_product(block_product(transposed(self._root), direction), self._root)

    @cached_property
    def _estimated(self) -> Floats:
        forms = [self._form(each).ravel() for each in self.marginal.estimated]
        columns = [each / size for each in forms if (size := np.linalg.norm(each)) > 0]
        return orth(np.transpose(columns), 1e-8) if columns else np.empty((self.blocks.size, 0))

    def of_covariance(self, direction: Floats) -> tuple[float, float] | None:
        """The two-sided p-value, and a one-step estimate of how much ``direction`` is lacking."""
        whole = self._form(direction)
        form = whole - (self._estimated @ (self._estimated.T @ whole.ravel())).reshape(whole.shape)
        if (information := np.sum(form**2)) <= 1e-5 * np.sum(whole**2):
            return None
        score = (
            np.vdot(self._capped, block_product(form, self._capped)) - np.trace(form, 0, 1, 2).sum()
        )
        # Pearson's chi-square with the same first three cumulants.
        third = np.vdot(block_product(form, form), form)
        df = min(information**3 / max(third**2, 1e-300), 1e6)
        point = max(df + np.copysign(1, third) * score * np.sqrt(df / information), 0)
        return float(2 * min(chdtr(df, point), chdtrc(df, point))), float(score / information)

    def too_little_scatter(self) -> float:
        """The chance of residuals as small as these, which no variance of zero can explain."""
        return float(chdtr(self.is_free.sum(), np.sum(self._white**2)))

    def error_factor(self) -> float:
        """The factor on the standard errors that fits best, with another on the effects."""
        shares, vectors = np.linalg.eigh(self._form(self.errors))
        squares, shares = (
            (transposed(vectors) @ self._capped).ravel() ** 2,
            shares.ravel().clip(0, 1),
        )
        squares, shares = squares[shares > 1e-14], shares[shares > 1e-14]

        def deviance(logs: Floats) -> float:
            variance = np.exp(logs[0]) * shares + np.exp(logs[1]) * (1 - shares)
            return float(np.mean(np.log(variance) + squares / variance))

        return float(np.exp(minimize(deviance, np.zeros(2), bounds=[(-25, 25)] * 2).x[0] / 2))
