"""A model's ``neighbours``, from when it is described until it meets a table."""

from collections.abc import Sequence

from pysae.geography.graph import Graph
from pysae.geography.layers import is_bundled
from pysae.geography.neighbours import read_neighbours
from pysae.geography.polygons import holds_polygons


class UnlabelledPolygons:
    """Which of their properties holds the labels is known only from the table's areas."""

    def __init__(self, source: object) -> None:
        self.source = source

    def __repr__(self) -> str:
        return "<polygons>"


def frozen_neighbours(source: object) -> Graph | UnlabelledPolygons:
    if isinstance(source, Graph | UnlabelledPolygons):
        return source
    if holds_polygons(source) and not is_bundled(source):
        return UnlabelledPolygons(source)
    return read_neighbours(source)


def graph_for(source: Graph | UnlabelledPolygons, areas: Sequence[str]) -> Graph:
    graph = source if isinstance(source, Graph) else read_neighbours(source.source, areas=areas)
    graph.nodes_of(areas)
    return graph
