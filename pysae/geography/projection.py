"""Polygons laid flat with their areas true, on a sphere. The outlying US states become insets."""

import numpy as np

from pysae.arrays import Floats, Mask
from pysae.geography.geojson import Geometries

# West, east, south and north, with longitudes from 0 to 360; and the scale of the inset.
_CONTIGUOUS = (235, 293.5, 24, 49.5)
_OUTLYING = [
    ((170, 231, 50, 72), 0.35),  # Alaska
    ((180, 206, 18, 29), 1),  # Hawaii
    ((144, 147, 13, 21), 2),  # Guam and the Northern Marianas
    ((188, 192, -15, -10), 2),  # American Samoa
    ((291, 296, 17, 19), 2),  # Puerto Rico and the Virgin Islands
]


def projected(geometries: Geometries) -> Geometries:
    """From longitude and latitude. A map all in the United States has Albers's projection."""
    import shapely

    points, owner = shapely.get_coordinates(geometries, return_index=True)
    first = points[np.searchsorted(owner, owner)]
    lon, lat = first[:, 0] % 360, first[:, 1]

    def within(box: tuple[float, ...]) -> Mask:
        return np.asarray((box[0] <= lon) & (lon <= box[1]) & (box[2] <= lat) & (lat <= box[3]))

    main, insets = within(_CONTIGUOUS), [(within(box), scale) for box, scale in _OUTLYING]
    radians, flat = np.radians(points), np.empty(points.shape)
    if not main.any() or not np.any([main, *(each for each, _ in insets)], axis=0).all():
        return np.asarray(shapely.set_coordinates(geometries.copy(), _azimuthal(radians)))
    flat[main] = _albers(radians[main])
    (left, bottom), (width, _) = flat[main].min(axis=0), np.ptp(flat[main], axis=0)
    for own, scale in [each for each in insets if each[0].any()]:
        inset = scale * _azimuthal(radians[own])
        # Beside the whole country, they fit under its south-west.
        top = bottom + 0.11 * width * (width > 0.6 and left < flat[main, 0].min() + 0.3 * width)
        flat[own] = inset + np.array(
            [left - inset[:, 0].min(), top - 0.01 * width - inset[:, 1].max()]
        )
        left += np.ptp(inset[:, 0]) + 0.02 * width
    return np.asarray(shapely.set_coordinates(geometries.copy(), flat))


def _albers(points: Floats) -> Floats:
    """With the standard parallels 29.5 and 45.5, and north up in the middle."""
    lon, lat = points[:, 0] % (2 * np.pi), points[:, 1]
    low, high = np.sin(np.radians([29.5, 45.5]))
    cone = (low + high) / 2
    radius, angle = (
        np.sqrt(1 + low * high - 2 * cone * np.sin(lat)) / cone,
        cone * (lon - (lon.min() + lon.max()) / 2),
    )
    return np.column_stack([radius * np.sin(angle), -radius * np.cos(angle)])


def _azimuthal(points: Floats) -> Floats:
    """Lambert's, about the centre, so no meridian is a seam. The whole world is cylindrical."""
    lon, lat = points.T
    on_sphere = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    centre = on_sphere.mean(axis=0) / np.linalg.norm(on_sphere.mean(axis=0))
    if (nearness := on_sphere @ centre).min() < -0.3:
        return np.column_stack([lon, 1.6 * np.sin(lat)])
    middle = np.arctan2(centre[1], centre[0])
    east = np.array([-np.sin(middle), np.cos(middle), 0])
    return np.asarray(
        np.sqrt(2 / (1 + nearness))[:, None]
        * (on_sphere @ np.column_stack([east, np.cross(centre, east)]))
    )
