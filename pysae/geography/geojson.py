"""GeoJSON's and TopoJSON's geometries as shapely's."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pysae.arrays import Floats

Geometries: TypeAlias = NDArray[np.object_]
RingReader: TypeAlias = Callable[[Any], Floats]
Rings: TypeAlias = list[Floats]


def plain_ring(ring: Any) -> Floats:
    return np.array(ring, dtype=float)[:, :2]


def ring_of_arcs(topology: Mapping[str, Any]) -> RingReader:
    """A ring lists arcs, where ~k is arc k backwards. Quantised arcs hold steps, not points."""
    arcs = [plain_ring(arc) for arc in topology["arcs"]]
    if transform := topology.get("transform"):
        scale, shift = np.array(transform["scale"]), np.array(transform["translate"])
        arcs = [arc.cumsum(axis=0) * scale + shift for arc in arcs]

    def read(ring: Sequence[int]) -> Floats:
        first, *rest = [arcs[k] if k >= 0 else arcs[~k][::-1] for k in ring]
        return np.concatenate([first, *(arc[1:] for arc in rest)])

    return read


def polygons_in(geometry: Mapping[str, Any] | None, read_ring: RingReader) -> list[Rings]:
    """Each polygon as its outer ring and its holes. Points and lines have none."""
    kind = geometry["type"] if geometry else None
    if geometry and kind == "GeometryCollection":
        return [each for part in geometry["geometries"] for each in polygons_in(part, read_ring)]
    if not geometry or kind not in ("Polygon", "MultiPolygon"):
        return []
    nested = geometry["arcs" if "arcs" in geometry else "coordinates"]
    return [
        [_closed(read_ring(ring)) for ring in polygon]
        for polygon in ([nested] if kind == "Polygon" else nested)
        if len(polygon)
    ]


def _closed(ring: Floats) -> Floats:
    """Simplifying can leave a small area with too few points for a ring. It still has a place."""
    if ring.shape[1] != 2 or not np.isfinite(ring).all():
        raise ValueError("a point is not two finite numbers")
    return ring if len(ring) >= 4 else np.concatenate([ring, ring[[0] * (4 - len(ring))]])


def multipolygons(features: Sequence[list[Rings]]) -> Geometries:
    """One for each feature, or None. They are built all at once, which is much the fastest."""
    import shapely

    def owners(groups: Sequence[Sequence[Any] | Floats]) -> NDArray[np.intp]:
        return np.repeat(np.arange(len(groups)), [len(each) for each in groups])

    built = np.full(len(features), None)
    if polygons := [polygon for feature in features for polygon in feature]:
        rings = [ring for polygon in polygons for ring in polygon]
        parts: Any = shapely.linearrings(np.concatenate(rings), indices=owners(rings))
        parts = shapely.polygons(parts, indices=owners(polygons))
        shapely.multipolygons(parts, indices=owners(features), out=built)
    return built
