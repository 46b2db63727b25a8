"""The plan of a multifrontal factorisation (Duff and Reid, 1983): a tree of dense matrices."""

from collections import defaultdict
from itertools import combinations_with_replacement, pairwise
from typing import NamedTuple

import numpy as np
import qdldl
from scipy import sparse

from pysae.arrays import Ints

# In multiplications: what a front costs in calls, and what one entry costs to pass to a parent.
_PER_FRONT, _PER_ENTRY_PASSED = 6e5, 25


class Overlap(NamedTuple):
    """A rectangle of a front's remainder, and its place in one ``part`` of the parent's front."""

    own: tuple[slice, slice]
    part: int
    in_parent: tuple[slice, slice]


class Front(NamedTuple):
    """It eliminates its ``own`` run of variables, and passes a remainder on those ``below``.

    Its parts are own by own, below by own, and below by below. The first two are stored from
    ``offset`` on, by columns. A root has -1 for its ``parent``.
    """

    own: slice
    below: Ints
    offset: int
    parent: int
    overlaps: list[Overlap]

    @property
    def shape(self) -> tuple[int, int]:
        return self.own.stop - self.own.start, len(self.below)


class FrontTree:
    """For a symmetric pattern in which the variables of one of the ``blocks`` stay together.

    Children come before parents. ``places`` says where each entry of the pattern is stored.
    """

    def __init__(self, rows: Ints, columns: Ints, blocks: Ints) -> None:
        widths = np.bincount(blocks)
        block_order, below = _eliminated(blocks[rows], blocks[columns], len(widths))
        members, parents = _merged(below, widths[block_order])
        tops = _children_first(parents)
        sequence = np.concatenate([sorted(members[top]) for top in tops])
        rank = np.argsort(block_order[sequence])
        self.order = np.argsort(rank[blocks], kind="stable")
        starts = np.append(0, np.cumsum(widths[block_order[sequence]]))
        cuts = starts[np.append(0, np.cumsum([len(members[top]) for top in tops]))].tolist()
        numbers = {top: k for k, top in enumerate(tops)} | {-1: -1}
        self.fronts: list[Front] = []
        self.n_stored = self.n_products = 0
        for top, (first, end) in zip(tops, pairwise(cuts), strict=True):
            later = np.sort(rank[block_order[below[top]]])
            variables = ranges(starts[later], starts[later + 1] - starts[later])
            own, parent = slice(first, end), numbers[parents[top]]
            self.fronts.append(Front(own, variables, self.n_stored, parent, []))
            self.n_stored += (end - first) * (end - first + len(variables))
            self.n_products += _n_products(end - first, len(variables))
        for front in self.fronts:
            if front.parent >= 0:
                front.overlaps.extend(_overlaps(front.below, self.fronts[front.parent]))
        position = np.argsort(self.order)
        self.places = self._places(*np.sort([position[rows], position[columns]], axis=0))

    def _places(self, columns: Ints, rows: Ints) -> Ints:
        by_column, places = np.argsort(columns, kind="stable"), np.empty(len(rows), np.intp)
        cuts = np.searchsorted(columns[by_column], [each.own.stop for each in self.fronts[:-1]])
        for front, entries in zip(self.fronts, np.split(by_column, cuts), strict=True):
            (k, m), first, row = front.shape, front.own.start, rows[entries]
            column = columns[entries] - first
            places[entries] = front.offset + np.where(
                row < front.own.stop,
                column * k + row - first,
                k * k + column * m + np.searchsorted(front.below, row),
            )
        return places


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """Runs of consecutive numbers, end to end."""
    firsts = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
    return np.asarray(firsts + np.arange(lengths.sum()))


def _eliminated(rows: Ints, columns: Ints, n: int) -> tuple[Ints, list[Ints]]:
    """A fill-reducing order, and the rows that each column of the factor has in that order."""
    links = sparse.csc_matrix((np.ones(len(rows)), (rows, columns)), (n, n))
    dominant = links + links.T + 4 * len(rows) * sparse.identity(n, format="csc")
    lower, _, order = qdldl.Solver(dominant).factors()
    lower.sort_indices()
    return np.asarray(order), np.split(lower.indices, lower.indptr[1:-1])


def _n_products(k: int, m: int) -> int:
    return k * (k * k // 3 + k * m + m * m)


def _merged(below: list[Ints], widths: Ints) -> tuple[dict[int, list[int]], dict[int, int]]:
    """By its last column: each front's columns, and its parent.

    A child joins its parent wherever the zeros that this adds cost less than a front of its own.
    """

    def cost(k: int, m: int) -> float:
        return _n_products(k, m) + _PER_ENTRY_PASSED * (m + k) ** 2 + _PER_FRONT

    own, passed = widths.tolist(), [int(widths[each].sum()) for each in below]
    members, parents = {j: [j] for j in range(len(own))}, dict[int, int]()
    children: dict[int, list[int]] = defaultdict(list)
    for j, rows in enumerate(below):
        for child in sorted(children.pop(j, []), key=lambda each: -passed[each]):
            apart = cost(own[child], passed[child]) + cost(own[j], passed[j])
            if cost(own[child] + own[j], passed[j]) < apart:
                own[j] += own[child]
                members[j] += members.pop(child)
        parents[j] = int(rows[0]) if len(rows) else -1
        children[parents[j]].append(j)
    top = {column: j for j, columns in members.items() for column in columns} | {-1: -1}
    return members, {j: top[parents[j]] for j in members}


def _children_first(parents: dict[int, int]) -> list[int]:
    """Depth first, so that few remainders wait for their parents at one time."""
    children = defaultdict(list)
    for child, parent in parents.items():
        children[parent].append(child)
    found, waiting = [], children[-1]
    while waiting:
        found.append(waiting.pop())
        waiting += children[found[-1]]
    return found[::-1]


def _overlaps(below: Ints, parent: Front) -> list[Overlap]:
    """Those of the lower triangle. Slices are many times quicker than lists of rows."""
    is_passed = below >= parent.own.stop
    place = np.where(is_passed, np.searchsorted(parent.below, below), below - parent.own.start)
    breaks = np.flatnonzero((np.diff(place) != 1) | np.diff(is_passed)) + 1
    runs = [
        (slice(a, b), slice(int(place[a]), int(place[a]) + b - a), int(is_passed[a]))
        for a, b in pairwise([0, *breaks.tolist(), len(below)])
    ]
    return [
        Overlap((rows[0], columns[0]), rows[2] + columns[2], (rows[1], columns[1]))
        for columns, rows in combinations_with_replacement(runs, 2)
    ]
