"""The polygons that a fit's areas are drawn on."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from pysae.arrays import Ints
from pysae.errors import InputError, listing
from pysae.geography.contiguity import queen_contiguity
from pysae.geography.geojson import Geometries
from pysae.geography.graph import Graph
from pysae.geography.layers import is_bundled
from pysae.geography.neighbours import read_neighbours
from pysae.geography.polygons import Polygons, read_polygons
from pysae.geography.projection import projected


@dataclass(frozen=True)
class AreaMap:
    """``source`` is the polygons, or the name of a bundled map."""

    source: Polygons | str

    @classmethod
    def read(cls, source: object, key: str | None, areas: Sequence[str]) -> Self:
        polygons = read_polygons(source, key, areas)
        place = polygons.positions_of(areas)
        if (place < 0).all():
            raise InputError(
                f"{polygons.source} has none of the table's areas, such as {listing(areas[:3])}. "
                f"Its own are {listing(polygons.labels, 3)}. Label them alike."
            )
        pairs = [(polygons.labels[k], area) for area, k in zip(areas, place, strict=True) if k >= 0]
        if short := [(own, area) for own, area in pairs if own != area and area.lstrip("0") == own]:
            raise InputError(
                f"{polygons.source} has {short[0][0]} in {polygons.key} where the table has "
                f"{short[0][1]}: its codes are numbers, which lose their leading zeros. Store them "
                "as text."
            )
        return cls(str(source) if is_bundled(source) else polygons)

    @cached_property
    def polygons(self) -> Polygons:
        return read_polygons(self.source)

    @cached_property
    def graph(self) -> Graph | None:
        """None where no two polygons touch."""
        try:
            return (
                read_neighbours(self.source)
                if isinstance(self.source, str)
                else queen_contiguity(self.source)
            )
        except InputError:
            return None

    def drawn(self, areas: Sequence[str]) -> tuple[Ints, Geometries]:
        """Which polygons to draw, and those laid flat. Of a bundled map, states with an area."""
        polygons, place = self.polygons, self.polygons.positions_of(areas)
        kept = np.arange(len(polygons.labels))
        if isinstance(self.source, str):
            state = np.array([each[:2] for each in polygons.labels])
            is_home = (state < "60") & (self.source == "us-states")
            kept = kept[np.isin(state, state[place[place >= 0]]) | is_home]
        return kept, projected(
            polygons.geometries[kept]
        ) if polygons.is_lon_lat else polygons.geometries[kept]

    def merged(self, larger: Mapping[str, str], key: str) -> Self:
        """``larger`` gives each area's larger one. They are merged flat, so that insets stay."""
        import shapely

        (kept, shapes), place = self.drawn(list(larger)), self.polygons.positions_of(list(larger))
        parts = defaultdict(list)
        for name, k in zip(larger.values(), place, strict=True):
            if k >= 0:
                parts[name].append(shapely.buffer(shapes[np.searchsorted(kept, k)], 0))
        labels = tuple(sorted(parts))
        merged = np.array([shapely.union_all(parts[each]) for each in labels], dtype=object)
        return type(self)(Polygons(labels, None, merged, False, self.polygons.source, key, ()))

    def to_json(self) -> str:
        import shapely

        if isinstance(self.source, str):
            return json.dumps(self.source)
        return json.dumps(
            vars(self.source)
            | {"geometries": shapely.to_wkb(self.source.geometries, hex=True).tolist()}
        )

    @classmethod
    def from_json(cls, text: str) -> Self:
        import shapely

        if isinstance(content := json.loads(text), str):
            if not is_bundled(content):
                raise ValueError("a saved map is no file's name")
            return cls(content)
        geometries = np.asarray(shapely.from_wkb(np.array(content["geometries"], dtype=object)))
        fields: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value
            for name, value in content.items()
        }
        fields["geometries"] = geometries
        return cls(Polygons(**fields))
