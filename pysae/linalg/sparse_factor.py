"""Sparse precision matrices of one pattern, factored, for variables under linear constraints."""

from functools import cached_property
from typing import Any

import numpy as np
import qdldl
from scipy import sparse

from pysae.arrays import Floats, Ints
from pysae.linalg.selected_inverse import SelectedInverse


class Pattern:
    """The upper triangle's entries. It keeps one ordering and one workspace for all its matrices.

    The variables' products with the rows of ``constraints`` are zero.
    """

    def __init__(self, rows: Ints, columns: Ints, constraints: Any) -> None:
        self.size, self.constraints = constraints.shape[1], constraints
        self._keys = np.unique(self._key(rows, columns))
        self.columns, self.rows = np.divmod(self._keys, self.size)
        pointers = np.searchsorted(self.columns, np.arange(self.size + 1))
        self._matrix = sparse.csc_matrix(
            (np.zeros(len(self.rows)), self.rows, pointers), (self.size,) * 2
        )
        self._solver: Any = None

    def _key(self, rows: Ints, columns: Ints) -> Ints:
        low, high = np.sort([rows, columns], axis=0).astype(np.intp)
        return np.asarray(high * self.size + low)

    def places(self, rows: Ints, columns: Ints) -> Ints:
        return np.asarray(np.searchsorted(self._keys, self._key(rows, columns)))

    def values(self, symmetric: Any) -> Floats:
        upper = sparse.triu(symmetric, format="coo")
        return np.asarray(
            np.bincount(self.places(upper.row, upper.col), upper.data, len(self._keys)), dtype=float
        )

    def solver(self, values: Floats) -> Any:
        """Factored for these values, which the workspace may no longer hold."""
        if self._solver is None or self._matrix.data is not values:
            self._matrix.data = values
            if self._solver is None:
                self._solver = qdldl.Solver(self._matrix, upper=True)
            else:
                self._solver.update(self._matrix, upper=True)
        return self._solver

    def inverse(self, values: Floats) -> Floats:
        """The inverse's entries in this pattern."""
        lower, pivots, order = self.solver(values).factors()
        lower.sort_indices()
        if "_plan" not in vars(self):
            self._plan, position = SelectedInverse(lower), np.argsort(order)
            self._wanted = self._plan.places(position[self.rows], position[self.columns])
        return self._plan.values(lower.data, pivots)[self._wanted]


class Factor:
    """The covariance is the matrix's inverse less the square of ``removed``, by the constraints."""

    def __init__(self, pattern: Pattern, values: Floats) -> None:
        self.pattern, self.values = pattern, values
        try:
            pivots = pattern.solver(values).factors()[1]
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from error
        if not np.all(pivots > 0):
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        spread = self._unconstrained(pattern.constraints.toarray().T)
        root = np.linalg.cholesky(pattern.constraints @ spread)
        self.removed: Floats = spread @ np.linalg.inv(root).T
        self.log_determinant = float(np.log(pivots).sum() + 2 * np.log(np.diag(root)).sum())

    def _unconstrained(self, columns: Floats) -> Floats:
        solve = self.pattern.solver(self.values).solve
        found = np.array(columns.T, dtype=float, order="C")
        for each in found:
            each[:] = solve(each)
        return found.T

    def solve(self, columns: Floats) -> Floats:
        """The covariance times these."""
        found = np.ascontiguousarray(self._unconstrained(columns))
        if self.removed.size:
            found -= self.removed @ (self.removed.T @ columns)
        return found

    @cached_property
    def inverse(self) -> Floats:
        return self.pattern.inverse(self.values)
