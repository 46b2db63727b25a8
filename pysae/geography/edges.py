"""A list of edges as a graph: what becomes of self-links, repeats, weights and one-way edges."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from pysae.arrays import Floats, Ints, Mask
from pysae.errors import InputError, counted, listing
from pysae.geography.graph import Graph
from pysae.tables.cells import label_order
from pysae.tables.labels import in_words, spelt_twice


def graph_of_edges(
    areas: Sequence[str],
    neighbours: Sequence[str],
    weights: Floats | None,
    source: str,
    notes: Iterable[str] = (),
) -> Graph:
    """A blank neighbour only declares its area. A weight of NaN is one that was not given."""
    distinct = list({*areas, *neighbours} - {""})
    labels = [distinct[k] for k in label_order(distinct)]
    nodes = {text: k for k, text in enumerate(labels)} | {"": -1}
    rows, columns = (np.array([nodes[x] for x in ends], np.intp) for ends in (areas, neighbours))
    values = np.ones(len(rows)) if weights is None else weights
    edges = _Edges(labels, source, rows, columns, values)
    edges.check_spellings()
    edges.keep(np.lexsort((columns, rows)))
    edges.keep(edges.columns >= 0)
    edges.drop_self_links()
    edges.check_weights()
    edges.drop_repeats()
    edges.drop_zeros()
    edges.require_one_set_of_labels()
    matrix = edges.made_mutual()
    return Graph(labels, matrix, source, [*notes, *edges.notes])


class _Edges:
    """Edges in the order of their labels, so that no message depends on the input's order."""

    def __init__(
        self, labels: list[str], source: str, rows: Ints, columns: Ints, values: Floats
    ) -> None:
        self.labels, self.source = labels, source
        self.rows, self.columns, self.values = rows, columns, values
        self.notes: list[str] = []

    def keep(self, kept: Ints | Mask) -> None:
        self.rows, self.columns = self.rows[kept], self.columns[kept]
        self.values = self.values[kept]

    def where(self, chosen: Mask) -> str:
        pairs = dict.fromkeys(zip(self.rows[chosen], self.columns[chosen], strict=True))
        return listing(f"{self.labels[i]} to {self.labels[j]}" for i, j in pairs)

    def reverses(self) -> Ints:
        """The position of each edge's reverse, or -1."""
        rows, columns = self.rows.astype(np.int64), self.columns.astype(np.int64)
        n = len(self.labels)
        return np.asarray(pd.Index(rows * n + columns).get_indexer(pd.Index(columns * n + rows)))

    def check_spellings(self) -> None:
        spellings = spelt_twice(self.labels)
        if codes := [each for each in spellings if each[0].replace(".", "").isdecimal()]:
            raise InputError(f"{in_words(codes, self.source)} Spell each area in one way.")
        if spellings:
            self.notes.append(f"{in_words(spellings, self.source)} They are kept apart.")

    def drop_self_links(self) -> None:
        if (is_own := self.rows == self.columns).any():
            own = [self.labels[k] for k in np.unique(self.rows[is_own])]
            self.notes.append(
                f"No area is its own neighbour, so {self.source}'s self-links were left out: "
                f"{listing(own)}."
            )
            self.keep(~is_own)

    def check_weights(self) -> None:
        if (is_blank := np.isnan(self.values)).all():
            self.values = np.ones(len(is_blank))
        elif is_blank.any():
            raise InputError(
                f"{self.source} has weights, but none for {self.where(is_blank)}. Give a weight "
                "for every pair, or for none."
            )
        if (is_bad := ~np.isfinite(self.values) | (self.values < 0)).any():
            raise InputError(
                f"Weights must be finite and not negative, but {self.source} has "
                f"{self.values[is_bad][0]:g} (see {self.where(is_bad)}). Correct them."
            )

    def drop_repeats(self) -> None:
        is_repeat = (np.diff(self.rows, prepend=-1) == 0) & (np.diff(self.columns, prepend=-1) == 0)
        if (differs := is_repeat & (self.values != np.roll(self.values, 1))).any():
            raise InputError(
                f"{self.source} gives more than one weight for {self.where(differs)}. Keep one."
            )
        if is_repeat.any():
            self.notes.append(f"{self.source} repeats {self.where(is_repeat)}. Each counts once.")
            self.keep(~is_repeat)

    def drop_zeros(self) -> None:
        is_zero, back = self.values == 0, self.reverses()
        if (is_contrary := is_zero & (back >= 0) & ~is_zero[back]).any():
            raise InputError(
                f"{self.source} has a weight of 0 for {self.where(is_contrary)}, but not for the "
                "way back. Neighbours are mutual: make both weights positive, or both 0."
            )
        if is_zero.any():
            self.notes.append(
                f"{self.source} has a weight of 0 for {self.where(is_zero)}, so these are not "
                "neighbours."
            )
            self.keep(~is_zero)
        if not len(self.rows):
            raise InputError(f"No area has a neighbour in {self.source}. Give at least one pair.")

    def require_one_set_of_labels(self) -> None:
        """Names on one side and numbers on the other would make a graph, but not the user's."""
        if len(self.rows) > len(self.labels) and not np.isin(self.columns, self.rows).any():
            raise InputError(
                f"None of the neighbours in {self.source} is among its areas (see "
                f"{self.where(self.rows == self.rows[0])}). Use the same labels for both, not "
                "positions; if they are the same, list each pair both ways."
            )

    def made_mutual(self) -> sparse.csr_array:
        back = self.reverses()
        one_way = back < 0
        if one_way.all():
            self.notes.append(f"{self.source} gives each pair once, so each counts both ways.")
        elif one_way.any():
            if not np.allclose(self.values[~one_way], self.values[back[~one_way]], 1e-9, 0):
                raise InputError(
                    f"{self.source} has no way back for {self.where(one_way)}. Its other weights "
                    "depend on the direction, so these cannot be copied. Give each pair both ways."
                )
            self.notes.append(
                f"{self.source} has {counted(int(one_way.sum()), 'one-way edge')}, made mutual: "
                f"{self.where(one_way)}."
            )
            # In a list that is mostly two-way, these are misspelt, or from outside its region.
            unlisted = np.setdiff1d(self.columns, self.rows)
            if len(unlisted) and one_way.mean() < 0.5:
                self.notes.append(
                    f"{self.source} lists no neighbours for "
                    f"{listing((self.labels[k] for k in unlisted), most=10)}, so these are linked "
                    "only to the areas that name them."
                )
        rows = np.r_[self.rows, self.columns[one_way]]
        columns = np.r_[self.columns, self.rows[one_way]]
        values = np.r_[self.values, self.values[one_way]]
        return sparse.csr_array((values, (rows, columns)), shape=(len(self.labels),) * 2)
