"""A sparse Cholesky factor made of dense matrices, which LAPACK works on.

Where each area has a variable for every time, this is about ten times quicker than a factorisation
that takes one column at a time.
"""

from collections import Counter, defaultdict

import numpy as np
from scipy.linalg import blas, lapack

from pysae.arrays import Floats
from pysae.linalg.fronts import Front, FrontTree


def _stored_parts(stored: Floats, front: Front) -> tuple[Floats, Floats]:
    (k, m), start = front.shape, front.offset
    corner, side = stored[start : start + k * k], stored[start + k * k : start + k * (k + m)]
    return corner.reshape((k, k), order="F"), side.reshape((m, k), order="F")


class MultifrontalCholesky:
    """Each front keeps the inverse of its triangle, and the factor's rows under that."""

    def __init__(self, tree: FrontTree, values: Floats) -> None:
        self._tree, stored = tree, np.zeros(tree.n_stored)
        stored[tree.places] = values
        self._parts = [_stored_parts(stored, each) for each in tree.fronts]
        waiting: dict[int, list[tuple[Front, Floats]]] = defaultdict(list)
        pivots = np.empty(len(tree.order))
        for n, (front, (corner, side)) in enumerate(zip(tree.fronts, self._parts, strict=True)):
            remainder = np.zeros((len(side), len(side)), order="F")
            parts = corner, side, remainder
            for child, passed in waiting.pop(n, ()):
                for own, part, in_parent in child.overlaps:
                    target = parts[part][in_parent]
                    target += passed[own]
            if lapack.dpotrf(corner, lower=1, overwrite_a=1)[1]:
                raise np.linalg.LinAlgError("The matrix is not positive definite.")
            pivots[front.own] = corner.diagonal()
            lapack.dtrtri(corner, lower=1, overwrite_c=1)
            if len(side):
                blas.dtrmm(1.0, corner, side, side=1, lower=1, trans_a=1, overwrite_b=1)
                blas.dsyrk(-1.0, side, beta=1.0, c=remainder, lower=1, overwrite_c=1)
                waiting[front.parent].append((front, remainder))
        if not np.isfinite(pivots).all():
            raise np.linalg.LinAlgError("The matrix is not finite.")
        self.log_determinant = 2 * float(np.log(pivots).sum())

    def solve(self, columns: Floats) -> Floats:
        tree, found = self._tree, np.empty(columns.shape)
        x, steps = columns[tree.order], list(zip(tree.fronts, self._parts, strict=True))
        for front, (corner, side) in steps:
            x[front.own] = own = corner @ x[front.own]
            x[front.below] -= side @ own
        for front, (corner, side) in reversed(steps):
            x[front.own] = corner.T @ (x[front.own] - side.T @ x[front.below])
        found[tree.order] = x
        return found

    def inverse(self) -> Floats:
        """Its entries in the pattern, by Takahashi's equations, from the root down."""
        tree, found = self._tree, np.empty(self._tree.n_stored)
        n_children = Counter(each.parent for each in tree.fronts)
        known: dict[int, tuple[Floats, Floats, Floats]] = {}
        for n, front in reversed(list(enumerate(tree.fronts))):
            (triangle, factor), (corner, side) = self._parts[n], _stored_parts(found, front)
            corner[:] = lapack.dlauum(triangle, lower=1)[0]
            among_below = np.empty((len(side), len(side)), order="F")
            if len(side):
                parts = known[front.parent]
                for own, part, in_parent in front.overlaps:
                    among_below[own] = parts[part][in_parent]
                n_children[front.parent] -= 1
                if not n_children[front.parent]:
                    del known[front.parent]
                gain = blas.dtrmm(1.0, triangle, factor, side=1, lower=1)
                blas.dsymm(-1.0, among_below, gain, c=side, lower=1, overwrite_c=1)
                blas.dgemm(-1.0, gain, side, beta=1.0, c=corner, trans_a=1, overwrite_c=1)
            if n_children[n]:
                known[n] = corner, side, among_below
        return found[tree.places]
