"""Which areas are neighbours, and with what weights."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain, pairwise
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pysae.arrays import Ints, Mask
from pysae.errors import InputError, counted, listing
from pysae.geography.matching import match, require_distinct, why_unmatched
from pysae.tables.cells import label, label_order

_VINTAGE = (
    " It has the counties of 2017, by five-digit FIPS code; for another year, give the Census "
    "Bureau's county adjacency file."
)


class Graph:
    """Areas as nodes, in the order of their labels. `read_neighbours` makes one.

    Graphs are equal when their labels and weights are. ``source`` says in a few words where it
    came from, and ``notes`` are what the user must be told about how it was read.
    """

    labels: tuple[str, ...]
    source: str
    notes: tuple[str, ...]
    _weights: sparse.csr_array

    def __init__(
        self, labels: Sequence[str], weights: Any, source: str, notes: Iterable[str] = ()
    ) -> None:
        """``weights`` is a dense or sparse matrix in the order of ``labels``, which may be any."""
        matrix = sparse.csr_array(weights, dtype=float)
        if not len(labels) == len(set(labels)) == matrix.shape[0] == matrix.shape[1]:
            raise InputError("A graph needs one distinct label for each row and column of weights.")
        order = label_order(labels)
        matrix = matrix[order][:, order]
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        if not np.all(np.isfinite(matrix.data) & (matrix.data > 0)) or matrix.diagonal().any():
            raise InputError("A graph's weights must be positive, and zero on the diagonal.")
        if ((matrix > 0) != (matrix.T > 0)).nnz:
            raise InputError("A graph's neighbours must be mutual.")
        vars(self).update(
            labels=tuple(labels[k] for k in order.tolist()),
            source=source,
            notes=tuple(notes),
            _weights=matrix,
        )

    @property
    def weights(self) -> sparse.csr_array:
        """A copy of W[area, neighbour]. Its pattern is symmetric; its values need not be."""
        return self._weights.copy()

    @property
    def parts(self) -> Ints:
        """Each node's connected component, numbered from 0. An island is a part of its own."""
        return connected_components(self._weights, directed=False)[1].astype(np.intp)

    @property
    def part_sizes(self) -> Ints:
        """Of the parts that are no island, in order."""
        sizes = np.bincount(self.parts)
        return sizes[sizes > 1]

    @property
    def islands(self) -> Mask:
        """The nodes that have no neighbour."""
        return np.asarray(np.diff(self._weights.indptr) == 0)

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of the labels and weights, the same on every platform."""
        digest, matrix = hashlib.sha256(json.dumps(self.labels).encode()), self._weights
        for values, kind in ((matrix.indptr, "<i8"), (matrix.indices, "<i8"), (matrix.data, "<f8")):
            digest.update(values.astype(kind).tobytes())
        return digest.hexdigest()

    def describe(self) -> str:
        n_parts, n_islands = len(np.unique(self.parts)), int(self.islands.sum())
        islands = {0: "with no islands", 1: "1 of them an island"}.get(
            n_islands, f"{n_islands:,} of them islands"
        )
        return (
            f"{counted(len(self.labels), 'area')} in {counted(n_parts, 'connected part')}, "
            f"{islands}"
        )

    def nodes_of(self, areas: Sequence[str]) -> Ints:
        """The node of each of a table's areas, which may repeat; see `matching` for the rules."""
        areas = [label(area) for area in areas]
        nodes = match(areas, self.labels)
        if missing := list({area for area, node in zip(areas, nodes, strict=True) if node < 0}):
            missing = [missing[k] for k in label_order(missing)]
            raise InputError(
                f"The graph from {self.source} lacks {counted(len(missing), 'area')} of the table: "
                f"{listing(missing, most=20)}. Its labels are {listing(self.labels, most=3)}."
                f"{why_unmatched(missing, set(areas), self.labels)}"
                f"{_VINTAGE if self.source == 'us-counties' else ''} Correct the labels, or add "
                "these areas to the neighbours. To declare an island, give it a row with a blank "
                "neighbour in a table of area and neighbour, or an empty list in a mapping."
            )
        require_distinct(areas, nodes, self.source)
        return nodes

    def to_json(self) -> str:
        """``neighbours`` has each node's later neighbours, so each pair once. ``weights`` has
        every entry of W that is not zero, row by row, or is null if all are 1.
        """
        upper, values = sparse.triu(self._weights, format="csr"), self._weights.data
        later = upper.indices.tolist()
        content = {
            "source": self.source,
            "notes": self.notes,
            "labels": self.labels,
            "neighbours": [later[start:end] for start, end in pairwise(upper.indptr.tolist())],
            "weights": None if np.all(values == 1) else values.tolist(),
        }
        return json.dumps(content, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str) -> Self:
        try:
            content = json.loads(text)
            labels, later = content["labels"], content["neighbours"]
            rows = np.repeat(np.arange(len(labels)), [len(each) for each in later])
            columns = np.fromiter(chain.from_iterable(later), np.intp)
            pairs = np.r_[rows, columns], np.r_[columns, rows]
            matrix = sparse.csr_array((np.ones(2 * len(rows)), pairs), shape=(len(labels),) * 2)
            if content["weights"] is not None:
                matrix.sort_indices()  # The weights were saved in this order.
                matrix.data = np.reshape(content["weights"], matrix.nnz)
            return cls(labels, matrix, content["source"], content["notes"])
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"The saved graph is damaged ({error}). Get a whole copy.") from error

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A graph cannot be changed.")

    def __eq__(self, other: object) -> bool:
        return self.checksum == other.checksum if isinstance(other, Graph) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.checksum)

    def __repr__(self) -> str:
        return f"<Graph from {self.source}: {counted(len(self.labels), 'area')}>"
