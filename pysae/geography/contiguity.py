"""The graph of the polygons that touch."""

from typing import Any

import numpy as np
from scipy import sparse

from pysae.errors import InputError, counted, listing
from pysae.geography.antimeridian import one_turn_east
from pysae.geography.graph import Graph
from pysae.geography.polygons import Polygons

# Of the largest coordinate: a centimetre or so, which closes gaps that are only rounding.
_SNAP = 1e-9
# Of the smaller area's width. A hairline is 4 metres between counties, or 5 cm between tracts.
_HAIRLINE, _NARROW = 1e-4, 1e-3


def queen_contiguity(polygons: Polygons) -> Graph:
    """Areas are neighbours if they have a point in common, or only a hairline between them."""
    import shapely

    geometries, labels, source = polygons.geometries, polygons.labels, polygons.source
    tree, width = shapely.STRtree(geometries), np.sqrt(shapely.area(geometries))
    snap = _SNAP * np.abs(shapely.total_bounds(geometries)).max()
    searches = [(tree, geometries)]
    if polygons.is_lon_lat and np.ptp(shapely.total_bounds(geometries)[::2]) > 359:
        turned = one_turn_east(geometries)
        searches += [(tree, turned), (shapely.STRtree(turned), geometries)]

    def within(share: float) -> sparse.csr_array:
        """Each of a pair must be within the other's reach."""
        reach = np.maximum(share * width, snap)
        pairs = np.hstack([among.query(each, "dwithin", reach) for among, each in searches])
        reached = _matrix(pairs, len(labels))
        return sparse.csr_array(reached.multiply(reached.T))

    def named(matrix: Any, joint: str) -> list[str]:
        pairs = ((labels[i], labels[j]) for i, j in zip(*matrix.nonzero(), strict=True))
        return sorted(f"{a} {joint} {b}" for a, b in pairs if a < b)

    touching, close = within(0), within(_NARROW)
    linked = within(_HAIRLINE) if (close - touching).nnz else touching
    if not linked.nnz:
        raise InputError(
            f"No two polygons of {source} touch{', though some nearly do' * bool(close.nnz)}. Use "
            "polygons that share their borders, or give a table of area and neighbour."
        )
    notes = list(polygons.notes)
    if bridged := named(linked - touching, "with"):
        notes.append(
            f"In {source}, only a hairline parts {counted(len(bridged), 'pair')} of polygons, so "
            f"they count as neighbours: {listing(bridged)}."
        )
    if apart := named(close - linked, "from"):
        notes.append(
            f"In {source}, a narrow gap parts {listing(apart)}, so they are not neighbours. If "
            "they should be, close the gaps, or give a table of area and neighbour."
        )
    inside = _matrix(tree.query(shapely.point_on_surface(geometries), "within"), len(labels))
    if overlaps := named(inside + inside.T, "with"):
        notes.append(
            f"Some polygons of {source} overlap, and count as neighbours: {listing(overlaps)}. "
            "Remove any that is a larger region, not an area."
        )
    return Graph(labels, linked, source, notes)


def _matrix(pairs: Any, n: int) -> sparse.csr_array:
    """Of ones, with a zero diagonal."""
    rows, columns = pairs[:, pairs[0] != pairs[1]]
    return sparse.csr_array(sparse.csr_array((np.ones(len(rows)), (rows, columns)), (n, n)).sign())
