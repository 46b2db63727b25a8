"""The entries of a sparse matrix's inverse where its factor has entries (Takahashi's equations)."""

from collections import Counter
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from pysae.arrays import Floats, Ints, Mask
from pysae.linalg.fronts import ranges

# A column with no more entries than this, in itself or any descendant, is too small for a matrix.
_FEW_ENTRIES = 30


class _Level(NamedTuple):
    """Each of its ``entries`` is a sum of ``known`` ones times their ``partners`` in L."""

    columns: Ints
    entries: Ints
    known: Ints
    partners: Ints
    first_entries: Ints
    first_products: Ints


class SelectedInverse:
    """A plan for one pattern of L, which is strictly lower, by sorted columns.

    A supernode is a run of columns that share their rows below it. From the root down, each takes
    the dense inverse on those rows from its parent's, so the work is that of the factorisation.
    The many small columns near the leaves come last, a whole level of the tree at a time.
    """

    def __init__(self, lower: Any) -> None:
        pointers, rows, n = lower.indptr, lower.indices, lower.shape[0]
        counts = np.diff(pointers)
        self._keys, self._n = np.repeat(np.arange(n), counts) * n + rows, n
        parent = np.where(counts > 0, np.append(rows, 0)[pointers[:-1]], -1)
        depth = _depths_of_small_columns(counts, parent)
        self._alone = np.flatnonzero((depth > 0) & (counts == 0))
        order = np.argsort(depth, kind="stable")
        order = order[(depth[order] > 0) & (counts[order] > 0)]
        levels = np.split(order, np.flatnonzero(np.diff(depth[order])) + 1)
        self._levels = [self._level(pointers, rows, each) for each in levels if len(each)]
        joins = (parent[:-1] == np.arange(1, n)) & (counts[:-1] == counts[1:] + 1)
        joins &= depth[:-1] == 0
        firsts = np.flatnonzero(np.append(True, ~joins))
        owner, lasts = np.cumsum(np.append(True, ~joins)) - 1, np.append(firsts[1:], n) - 1
        self._steps = {}
        for node in np.flatnonzero(depth[firsts] == 0).tolist():
            first, last, above, places = int(firsts[node]), int(lasts[node]), -1, rows[:0]
            if counts[last]:
                above = int(owner[parent[last]])
                top = firsts[above]
                front = np.append(top, rows[pointers[top] : pointers[top + 1]])
                places = np.searchsorted(front, rows[pointers[last] : pointers[last + 1]])
            entries = slice(pointers[first], pointers[last + 1])
            self._steps[node] = first, last + 1, entries, above, places
        self._n_children = Counter(step[3] for step in self._steps.values())

    def _level(self, pointers: Ints, rows: Ints, columns: Ints) -> _Level:
        counts = pointers[columns + 1] - pointers[columns]
        entries, by_entry = ranges(pointers[columns], counts), np.repeat(counts, counts)
        partners = ranges(np.repeat(pointers[columns], counts), by_entry)
        known = self.places(np.repeat(rows[entries], by_entry), rows[partners])
        starts = (np.cumsum(each) - each for each in (counts, by_entry))
        return _Level(columns, entries, known, partners, *starts)

    def places(self, rows: Ints, columns: Ints) -> Ints:
        """Where these entries are in the result of `values`."""
        low, high = np.minimum(rows, columns), np.maximum(rows, columns)
        return np.where(
            low == high,
            len(self._keys) + low,
            np.searchsorted(self._keys, low.astype(np.intp) * self._n + high),
        )

    def values(self, lower: Floats, pivots: Floats) -> Floats:
        """Those in the order of L's own, then the diagonal."""
        found = np.empty(len(lower) + len(pivots))
        below, diagonal = found[: len(lower)], found[len(lower) :]
        fronts, waiting = {-1: np.empty((0, 0))}, self._n_children.copy()
        for node, (first, end, entries, above, places) in reversed(self._steps.items()):
            known, k, m = fronts[above].take(places, 0).take(places, 1), end - first, len(places)
            waiting[above] -= 1
            if not waiting[above]:
                del fronts[above]
            if k == 1:
                below[entries] = beside = -known @ lower[entries]
                diagonal[first] = corner = 1 / pivots[first] - beside @ lower[entries]
            else:
                is_entry, factor = _upper_triangle(k, k + m), np.eye(k, k + m)
                factor[is_entry] = lower[entries]
                inverse = dtrtri(factor[:, :k], unitdiag=1)[0]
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
        diagonal[self._alone] = 1 / pivots[self._alone]
        for level in self._levels:
            products = found.take(level.known) * lower.take(level.partners)
            below[level.entries] = beside = -np.add.reduceat(products, level.first_products)
            removed = np.add.reduceat(beside * lower.take(level.entries), level.first_entries)
            diagonal[level.columns] = 1 / pivots[level.columns] - removed
        return found


@lru_cache(maxsize=500)
def _upper_triangle(n_rows: int, n_columns: int) -> Mask:
    return np.arange(n_rows)[:, None] < np.arange(n_columns)


def _depths_of_small_columns(counts: Ints, parent: Ints) -> Ints:
    """Each column's distance below the large columns, which have 0, as do their ancestors."""
    above, is_large = parent.tolist(), [*(counts > _FEW_ENTRIES).tolist(), False]
    for column, own_parent in enumerate(above):
        is_large[own_parent] |= is_large[column]
    depth = [0] * len(is_large)
    for column in reversed(range(len(above))):
        depth[column] = 0 if is_large[column] else depth[above[column]] + 1
    return np.array(depth[:-1])
