"""Longitudes 180 and -180 are one line, which a polygon may cross, or end on."""

import numpy as np

from pysae.arrays import Floats, Mask
from pysae.geography.geojson import Geometries


def unwrapped(geometries: Geometries) -> tuple[Geometries, Mask]:
    """An edge over 180 degrees long goes the short way round. Also gives the areas that had one."""
    import shapely

    points, owner = shapely.get_coordinates(geometries, return_index=True)
    is_wide = np.isin(np.arange(len(geometries)), owner[1:][np.abs(np.diff(points[:, 0])) > 180])
    mended, is_changed = geometries.copy(), np.zeros(len(geometries), dtype=bool)
    for k in np.flatnonzero(is_wide):
        parts = shapely.get_parts(geometries[k])
        for n, part in enumerate(parts):
            if _crosses(shapely.get_coordinates(part.exterior)[:, 0]):
                parts[n], is_changed[k] = shapely.transform(part, _eastward), True
        mended[k] = shapely.multipolygons(parts)
    return mended, is_changed


def _crosses(longitudes: Floats) -> bool:
    """Not a ring round a pole, which jumps once, nor a band across the whole map."""
    jumps = np.diff(longitudes)
    jumps = np.sign(jumps[np.abs(jumps) > 180])
    return bool(len(jumps) and jumps.sum() == 0 and 0 < np.ptp(longitudes % 360) < 180)


def _eastward(points: Floats) -> Floats:
    return np.column_stack([points[:, 0] % 360, points[:, 1]])


def one_turn_east(geometries: Geometries) -> Geometries:
    import shapely

    return np.asarray(shapely.transform(geometries, lambda points: points + np.array([360, 0])))
