"""A model's ``neighbours``, from when it is described until it meets a table."""

from collections.abc import Sequence

from pysae.geography.area_map import AreaMap
from pysae.geography.graph import Graph
from pysae.geography.layers import is_bundled
from pysae.geography.neighbours import read_neighbours
from pysae.geography.polygons import Polygons, holds_polygons, read_polygons


class UnlabelledPolygons:
    """Which of their properties holds the labels is known only from the table's areas."""

    def __init__(self, source: object) -> None:
        self._source = source
        self._read: dict[tuple[str, ...], tuple[Polygons, Graph]] = {}

    def read(self, areas: Sequence[str]) -> tuple[Polygons, Graph]:
        if (key := tuple(areas)) not in self._read:
            polygons = read_polygons(self._source, areas=areas)
            self._read = {key: (polygons, read_neighbours(polygons))}
        return self._read[key]

    def __repr__(self) -> str:
        return "<polygons>"


def frozen_neighbours(source: object) -> Graph | UnlabelledPolygons:
    if isinstance(source, Graph | UnlabelledPolygons):
        return source
    if holds_polygons(source) and not is_bundled(source):
        return UnlabelledPolygons(source)
    return read_neighbours(source)


def graph_for(source: Graph | UnlabelledPolygons, areas: Sequence[str]) -> Graph:
    graph = source if isinstance(source, Graph) else source.read(areas)[1]
    graph.nodes_of(areas)
    return graph


def map_for(source: Graph | UnlabelledPolygons | None, areas: Sequence[str]) -> AreaMap | None:
    """The polygons that gave the neighbours, if any did."""
    if isinstance(source, UnlabelledPolygons):
        return AreaMap(source.read(areas)[0])
    return AreaMap(source.source) if source and is_bundled(source.source) else None
