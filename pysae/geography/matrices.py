"""A square matrix of neighbours, with the areas' labels along both sides."""

from typing import Any

import numpy as np
import pandas as pd

from pysae.errors import InputError, listing
from pysae.geography.edges import graph_of_edges
from pysae.geography.graph import Graph
from pysae.geography.matching import are_row_numbers
from pysae.tables.cells import composed, labels_of, numbers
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
    areas = labels_of(names)
    _require_same_labels(areas, list(frame.columns), table.name)
    by_form = {composed(area): area for area in areas}
    weights = np.column_stack([_weights(cells, areas) for _, cells in frame.items()])
    rows, columns = np.nonzero(np.nan_to_num(weights))
    neighbours = [by_form[composed(frame.columns[k])] for k in columns.tolist()]
    notes = [
        f"{table.name} numbers its areas from {min(areas)}. These are matched to the table's area "
        "labels, not its rows: check that both number them alike."
    ] * are_row_numbers(areas)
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


def _require_same_labels(rows: list[str], columns: list[str], name: str) -> None:
    if unmatched := sorted(set(map(composed, columns)) - set(map(composed, rows))):
        raise InputError(
            f"{name} is square, but its columns {listing(unmatched)} are not among its rows' "
            f"labels, such as {listing(rows[:3])}. Label both sides alike; or give a row for each "
            "pair, under the columns area and neighbour."
        )
