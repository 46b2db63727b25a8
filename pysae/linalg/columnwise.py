"""A sparse factorisation by qdldl, one column at a time. It suits a variable or two in an area."""

from typing import Any

import numpy as np
import qdldl
from scipy import sparse

from pysae.arrays import Floats, Ints
from pysae.linalg.selected_inverse import SelectedInverse


class Workspace:
    """One ordering and one factor's memory, for all the matrices of an upper triangle's pattern."""

    def __init__(self, rows: Ints, columns: Ints, size: int) -> None:
        self._rows, self._columns = rows, columns
        pointers = np.searchsorted(columns, np.arange(size + 1))
        self._matrix = sparse.csc_matrix((np.zeros(len(rows)), rows, pointers), (size, size))
        self._solver: Any = None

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
        lower, pivots, order = self.solver(values).factors()
        lower.sort_indices()
        if "_plan" not in vars(self):
            self._plan, position = SelectedInverse(lower), np.argsort(order)
            self._wanted = self._plan.places(position[self._rows], position[self._columns])
        return self._plan.values(lower.data, pivots)[self._wanted]


class ColumnwiseCholesky:
    def __init__(self, workspace: Workspace, values: Floats) -> None:
        self._workspace, self._values = workspace, values
        try:
            pivots = workspace.solver(values).factors()[1]
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from error
        if not np.all(pivots > 0):
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        self.log_determinant = float(np.log(pivots).sum())

    def solve(self, columns: Floats) -> Floats:
        solve = self._workspace.solver(self._values).solve
        found = np.array(columns.T, dtype=float, order="C")
        for each in found:
            each[:] = solve(each)
        return np.ascontiguousarray(found.T)

    def inverse(self) -> Floats:
        """Its entries in the pattern."""
        return self._workspace.inverse(self._values)
