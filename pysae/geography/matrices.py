"""A square matrix of neighbours, with the areas' labels along both sides."""

from typing import Any

import numpy as np
import pandas as pd

from pysae.errors import InputError, listing
from pysae.geography.edges import graph_of_edges
from pysae.geography.graph import Graph
from pysae.geography.matching import are_row_numbers, match
from pysae.tables.cells import labels_of, numbers
from pysae.tables.reading import Table


def matrix_graph(table: Table) -> Graph | None:
    """None unless the table is square, once its rows' labels are set aside."""
    frame, names = table.frame, table.row_names
    if frame.shape[1] == len(frame) + 1:
        frame, names = frame.iloc[:, 1:], frame.iloc[:, 0]
    if frame.shape[1] != len(frame) or len(frame) < 3:
        return None
    if names is None:
        raise InputError(
            f"{table.name} is square, but its rows have no labels. Areas are never matched by "
            "position: put the labels in a first column, or in a DataFrame's index."
        )
    labels = list(map(str, frame.columns))
    areas = [labels[k] for k in _columns_of(labels_of(names), labels, table.name)]
    weights = np.column_stack([_weights(cells, areas) for _, cells in frame.items()])
    rows, columns = np.nonzero(np.nan_to_num(weights))
    neighbours, notes = [labels[k] for k in columns.tolist()], []
    if are_row_numbers(areas):
        notes.append(
            f"{table.name} numbers its areas from {min(areas)}. These are matched to the table's "
            "area labels, not its rows: check that both number them alike."
        )
    if len(areas) > 5 and np.sum(rows != columns) == len(areas) * (len(areas) - 1):
        notes.append(
            f"In {table.name}, every area is a neighbour of every other. If it holds distances, "
            "give 1 for the pairs that are near, and 0 for the rest."
        )
    # A blank neighbour declares each area, so that islands are kept.
    return graph_of_edges(
        [*areas, *(areas[k] for k in rows)],
        [*[""] * len(areas), *neighbours],
        np.r_[np.full(len(areas), np.nan), weights[rows, columns]],
        table.name,
        notes,
    )


def _weights(cells: "pd.Series[Any]", areas: list[str]) -> Any:
    return numbers(cells, lambda rows: listing(np.array(areas)[rows]))


def _columns_of(rows: list[str], columns: list[str], name: str) -> list[int]:
    """The headings are the better labels, since a column of codes may have lost its zeros."""
    places = match(rows, columns).tolist()
    if unmatched := [columns[k] for k in sorted(set(range(len(columns))) - set(places))]:
        raise InputError(
            f"{name} is square, but its columns {listing(unmatched)} are not among its rows' "
            f"labels, such as {listing(rows[:3])}. Label both sides alike (in R, with check.names "
            "= FALSE); or give a row for each pair, under the columns area and neighbour."
        )
    return list(places)
