"""Whatever the user gives as ``neighbours``, as a graph."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from pysae.errors import InputError, listing
from pysae.geography.adjacency_files import adjacency_graph, census_graph
from pysae.geography.contiguity import queen_contiguity
from pysae.geography.edges import graph_of_edges
from pysae.geography.graph import Graph
from pysae.geography.layers import file_content, is_bundled
from pysae.geography.matrices import matrix_graph
from pysae.geography.polygons import holds_polygons, read_polygons
from pysae.tables.cells import label, labels_of, numbers, to_number
from pysae.tables.options import ReadOptions
from pysae.tables.reading import Table, read_table

_CENSUS_COLUMNS = ("County GEOID", "Neighbor GEOID")
# How other programs write a blank. Taken for an area, it would link all the islands.
_BLANKS = {"NA", "N/A", "#N/A", "NaN", "nan", "None", "NULL", "null", ".", "-"}


def read_neighbours(
    source: object,
    key: str | None = None,
    areas: Sequence[str] | None = None,
    options: ReadOptions | None = None,
) -> Graph:
    """Read a table of edges, a matrix, a mapping, an adjacency file, polygons, or a bundled name.

    ``key`` and ``areas`` choose the polygons' labels, as in `read_polygons`. Nothing is cut down
    to ``areas``, or required of them: `Graph.nodes_of` does the matching.
    """
    if isinstance(source, Graph):
        return source
    if is_bundled(source) and key is None:
        return _bundled_graph(str(source))
    if holds_polygons(source):
        return queen_contiguity(read_polygons(source, key, areas))
    if key is not None:
        raise InputError("map_key names a property of polygons, but these are none. Drop it.")
    if isinstance(source, Mapping):
        return _from_mapping(source)
    if isinstance(source, pd.DataFrame | Table):
        return _from_table(read_table(source, "the table of neighbours"))
    if isinstance(source, str | os.PathLike):
        name = Path(source).name
        graph = adjacency_graph(file_content(source), name)
        return graph or _from_table(replace(read_table(source, options=options), name=name))
    raise InputError(
        "neighbours must be a file, a table of area and neighbour, a mapping from each area to its "
        f"neighbours, polygons, us-counties or us-states, not a {type(source).__name__}. Areas are "
        "matched by label, never by position."
    )


@cache
def _bundled_graph(name: str) -> Graph:
    return queen_contiguity(read_polygons(name))


def _from_table(table: Table) -> Graph:
    is_census = all(map(table.has, _CENSUS_COLUMNS))
    spelling = "neighbor" if table.has("neighbor") and not table.has("neighbour") else "neighbour"
    used = list(_CENSUS_COLUMNS) if is_census else ["area", spelling]
    if not all(map(table.has, used)):
        if graph := matrix_graph(table):
            return graph
        raise InputError(
            f"Neighbours need the columns area and neighbour, and may have weight, but {table.name}"
            f" has {listing(table.frame.columns, most=10)}. Give a row for each pair, by label; "
            "or a square matrix, with the labels along both sides."
        )
    if table.has("weight"):
        used.append("weight")
    table.require(used)
    frame = table.frame
    areas, neighbours = labels_of(frame[used[0]]), labels_of(frame[used[1]])
    if "" in areas:
        raise InputError(
            f"{used[0]} is blank in row {listing(frame.index[np.equal(areas, '')])} of "
            f"{table.name}. Give every row its area; only an island's neighbour may be blank."
        )
    if is_census and "weight" not in used:
        return census_graph(areas, neighbours, table.name)
    weights, notes = None, []
    if "weight" in used:
        weights = numbers(
            frame["weight"], lambda rows: f"row {listing(frame.index[rows])} of {table.name}"
        )
    elif unused := [column for column in frame.columns if column not in used]:
        notes.append(
            f"All weights are 1, as {table.name} has no column called weight; {listing(unused)} "
            "went unused."
        )
    if blanks := _BLANKS.intersection(neighbours).difference(areas):
        neighbours = ["" if each in blanks else each for each in neighbours]
        notes.append(f"The neighbour {listing(sorted(blanks))} in {table.name} was read as blank.")
    return graph_of_edges(areas, neighbours, weights, table.name, notes)


def _from_mapping(mapping: Mapping[object, object]) -> Graph:
    if "area" in mapping and ("neighbour" in mapping or "neighbor" in mapping):
        raise InputError(
            "A mapping of neighbours goes from each area to its neighbours, but this one holds "
            "columns. Make it a DataFrame."
        )
    edges: list[tuple[str, str, float]] = []
    for area, others in mapping.items():
        if not label(area):
            raise InputError("The mapping of neighbours has a blank area. Give it its label.")
        edges.append((label(area), "", np.nan))
        edges.extend((label(area), *each) for each in _weighted(area, others))
    areas, neighbours = [edge[0] for edge in edges], [edge[1] for edge in edges]
    weights = np.array([edge[2] for edge in edges], dtype=float)
    return graph_of_edges(areas, neighbours, weights, "the mapping of neighbours")


def _weighted(area: object, others: object) -> list[tuple[str, float]]:
    if isinstance(others, Mapping):
        return [(label(other), to_number(weight)) for other, weight in others.items()]
    if isinstance(others, Iterable) and not isinstance(others, str | bytes):
        listed = list(others)
        if all(map(pd.api.types.is_scalar, listed)):
            return [(label(other), np.nan) for other in listed]
    raise InputError(
        f"The neighbours of {label(area)} must be a list of labels, or a mapping from labels to "
        f"weights, not {others!r:.60}. An island has an empty list."
    )
