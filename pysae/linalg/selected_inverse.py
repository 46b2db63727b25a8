"""The entries of a sparse matrix's inverse where its factor has entries (Takahashi's equations)."""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from pysae.arrays import Floats, Ints


class SelectedInverse:
    """A plan for one pattern of L, which is strictly lower, by sorted columns.

    A supernode is a run of columns that share their rows below it. From the root down, each takes
    the dense inverse on those rows from its parent's, so the work is that of the factorisation.
    """

    def __init__(self, lower: Any) -> None:
        pointers, rows, n = lower.indptr, lower.indices, lower.shape[0]
        counts = np.diff(pointers)
        parent = np.where(counts > 0, np.append(rows, 0)[pointers[:-1]], -1)
        joins = (parent[:-1] == np.arange(1, n)) & (counts[:-1] == counts[1:] + 1)
        firsts = np.flatnonzero(np.append(True, ~joins))
        owner, lasts = np.cumsum(np.append(True, ~joins)) - 1, np.append(firsts[1:], n) - 1
        self._steps = []
        for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True):
            above, places = -1, rows[:0]
            if counts[last]:
                above = int(owner[parent[last]])
                top = firsts[above]
                front = np.append(top, rows[pointers[top] : pointers[top + 1]])
                places = np.searchsorted(front, rows[pointers[last] : pointers[last + 1]])
            self._steps.append(
                (first, last + 1, slice(pointers[first], pointers[last + 1]), above, places)
            )
        self._n_children = np.bincount(
            [step[3] + 1 for step in self._steps], minlength=len(firsts) + 1
        )[1:]
        self._keys, self._n = np.repeat(np.arange(n), counts) * n + rows, n

    def places(self, rows: Ints, columns: Ints) -> Ints:
        """Where these entries are in the result of `values`."""
        low, high = np.minimum(rows, columns), np.maximum(rows, columns)
        return np.where(
            low == high, len(self._keys) + low, np.searchsorted(self._keys, low * self._n + high)
        )

    def values(self, lower: Floats, pivots: Floats) -> Floats:
        """Those in the order of L's own, then the diagonal."""
        below, diagonal = np.empty(len(lower)), np.empty(len(pivots))
        fronts, waiting = {-1: np.empty((0, 0))}, [*self._n_children.tolist(), -1]
        for node in range(len(self._steps) - 1, -1, -1):
            first, end, entries, above, places = self._steps[node]
            known, k, m = fronts[above].take(places, 0).take(places, 1), end - first, len(places)
            waiting[above] -= 1
            if not waiting[above]:
                del fronts[above]
            if k == 1:
                below[entries] = beside = -known @ lower[entries]
                diagonal[first] = corner = 1 / pivots[first] - beside @ lower[entries]
            else:
                is_entry = np.arange(k)[:, None] < np.arange(k + m)
                factor = np.zeros((k, k + m))
                factor[is_entry] = lower[entries]
                inverse = solve_triangular(
                    factor[:, :k], np.eye(k), unit_diagonal=True, check_finite=False
                )
                gain = inverse @ factor[:, k:]
                beside = -gain @ known
                corner = (inverse / pivots[first:end]) @ inverse.T - beside @ gain.T
                below[entries], diagonal[first:end] = (
                    np.hstack([corner, beside])[is_entry],
                    corner.diagonal(),
                )
            if waiting[node]:
                fronts[node] = front = np.empty((k + m, k + m))
                front[:k, :k], front[:k, k:], front[k:, k:] = corner, beside, known
                front[k:, :k] = front[:k, k:].T
        return np.concatenate([below, diagonal])
