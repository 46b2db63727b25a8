"""Sparse precision matrices of one pattern, factored, for variables under linear constraints."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pysae.arrays import Floats, Ints
from pysae.linalg.columnwise import ColumnwiseCholesky, Workspace
from pysae.linalg.fronts import FrontTree
from pysae.linalg.multifrontal import MultifrontalCholesky


class Pattern:
    """The upper triangle's entries, and one plan for factoring all its matrices.

    The variables' products with the rows of ``constraints`` are zero. ``blocks`` numbers the sets
    of variables that have the same neighbours, where those sets are large enough to matter.
    """

    def __init__(
        self, rows: Ints, columns: Ints, constraints: Any, blocks: Ints | None = None
    ) -> None:
        self.size, self.constraints = constraints.shape[1], constraints
        self._keys = np.unique(self._key(rows, columns))
        self.columns, self.rows = np.divmod(self._keys, self.size)
        self._plan = (
            Workspace(self.rows, self.columns, self.size)
            if blocks is None
            else FrontTree(self.rows, self.columns, blocks)
        )

    @property
    def n_products(self) -> int:
        """The multiplications in one factorisation. Without blocks they are too few to count."""
        return self._plan.n_products if isinstance(self._plan, FrontTree) else 0

    def _key(self, rows: Ints, columns: Ints) -> Ints:
        high = np.maximum(rows, columns).astype(np.intp)
        return np.asarray(high * self.size + np.minimum(rows, columns))

    def places(self, rows: Ints, columns: Ints) -> Ints:
        return np.asarray(np.searchsorted(self._keys, self._key(rows, columns)))

    def values(self, symmetric: Any) -> Floats:
        upper = sparse.triu(symmetric, format="coo")
        return self.summed(self.places(upper.row, upper.col), upper.data)

    def summed(self, places: Ints, values: Floats) -> Floats:
        return np.asarray(np.bincount(places, values, len(self._keys)), dtype=float)

    def cholesky(self, values: Floats) -> ColumnwiseCholesky | MultifrontalCholesky:
        if isinstance(self._plan, FrontTree):
            return MultifrontalCholesky(self._plan, values)
        return ColumnwiseCholesky(self._plan, values)


class Factor:
    """The covariance is the matrix's inverse less the square of ``removed``, by the constraints."""

    def __init__(self, pattern: Pattern, values: Floats) -> None:
        self._cholesky = cholesky = pattern.cholesky(values)
        spread = cholesky.solve(pattern.constraints.T.toarray())
        root = np.linalg.cholesky(pattern.constraints @ spread)
        self.removed: Floats = spread @ np.linalg.inv(root).T
        self.log_determinant = cholesky.log_determinant + 2 * float(np.log(np.diag(root)).sum())

    def solve(self, columns: Floats) -> Floats:
        """The covariance times these."""
        found = self._cholesky.solve(columns)
        if self.removed.size:
            found -= self.removed @ (self.removed.T @ columns)
        return found

    @cached_property
    def inverse(self) -> Floats:
        """The matrix's inverse, at the entries of the pattern."""
        return self._cholesky.inverse()
