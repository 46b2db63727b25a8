"""A map of the estimates, from a GeoJSON file."""

import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib import path as paths
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

from pysae.errors import InputError, listing, require_choice, require_instance, require_path
from pysae.geography.layers import Layer, read_layers
from pysae.geography.neighbours import read_neighbours
from pysae.geography.polygons import areas_of_features, choose_key
from pysae.report.style import panels, plain, with_separators
from pysae.results.fit import Fit, result_of
from pysae.tables.cells import label
from pysae.tables.keys import Keys


@dataclass(frozen=True)
class Shapes:
    """A file's features, read before the areas are known."""

    name: str
    layers: list[Layer]

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Shapes":
        file = require_path("geojson", path)
        return cls(os.fspath(file), read_layers(file))

    def labels(self, keys: Keys, key: str | None) -> tuple[list[str], list[Any]]:
        """Each feature's area, as the table spells it if it can, and its polygons."""
        areas = keys.levels("area")
        layer, key = choose_key(self.layers, self.name, key, areas, "geojson_key (in Python, key)")
        own = layer.properties[key]
        labels = [
            areas[k] if k >= 0 else own[f] for f, k in enumerate(areas_of_features(own, areas))
        ]
        drawn = [f for f, geometry in enumerate(layer.geometries) if geometry is not None]
        return [labels[f] for f in drawn], list(layer.geometries[drawn])

    def lend_graph(self, fit: Fit, key: str | None) -> None:
        """So that the fit's checks have Moran's I. Polygons that never touch give no graph."""
        result = result_of(fit)
        with suppress(InputError):
            result.map_graph = read_neighbours(Path(self.name), key, result.keys.levels("area"))


def _outline(geometry: Any) -> paths.Path:
    rings = []
    for polygon in geometry.geoms:
        for k, ring in enumerate([polygon.exterior, *polygon.interiors]):
            points = np.array(ring.coords)
            (x, y), is_hole = points.T, k > 0
            # A hole shows only if it winds against its outer ring.
            is_clockwise = x[:-1] @ y[1:] < x[1:] @ y[:-1]
            rings.append(paths.Path(points[:: 1 if is_clockwise == is_hole else -1], closed=True))
    return paths.Path.make_compound_path(*rings)


def choropleth(
    fit: Fit,
    geojson: str | os.PathLike[str],
    key: str | None = None,
    *,
    time: Any = None,
    outcome: Any = None,
) -> Figure:
    """The estimates, or the rates if there are any, on the polygons of a GeoJSON file.

    ``key`` is the property that holds the areas. By default the last time and the first outcome
    are shown. Areas with no estimate are grey, and areas with no polygon are listed in a warning.
    """
    require_instance("choropleth", fit, Fit)
    figure, note = draw_map(fit, Shapes.read(geojson), key, {"time": time, "outcome": outcome})
    if note:
        warnings.warn(note, stacklevel=2)
    return figure


def draw_map(
    fit: Fit, shapes: Shapes, key: str | None, chosen: Mapping[str, Any]
) -> tuple[Figure, str]:
    keys, table = result_of(fit).keys, fit.estimates()
    column, rows, title = "rate" if "rate" in table else "estimate", np.ones(len(table), bool), []
    for role, default in (("time", -1), ("outcome", 0)):
        if role in keys.columns:
            level = keys.levels(role)[default] if chosen.get(role) is None else label(chosen[role])
            require_choice(role, level, keys.levels(role))
            rows &= (keys.labels[role] == level).to_numpy()
            title.append(f"{keys.columns[role]} {level}")
    values = table[column][rows].set_axis(keys.labels["area"][rows])
    areas, geometries = shapes.labels(keys, key)
    outlines = _in_one_piece([_outline(each) for each in geometries])
    collection = PathCollection(
        outlines, edgecolors="white", linewidths=0.4 if len(areas) < 500 else 0
    )
    collection.set_array(np.ma.masked_invalid(values.reindex(areas).to_numpy()))
    collection.set_cmap(colormaps["viridis"].with_extremes(bad="#d1d5db"))
    figure, (ax,) = panels(size=(8, 5))
    ax.add_collection(collection, autolim=False)
    points = np.vstack([each.vertices for each in outlines])
    low, high = points.min(axis=0), points.max(axis=0)
    in_degrees = np.abs(points).max() <= 360 and np.abs(points[:, 1]).max() <= 90
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), title=plain(", ".join(title)))
    ax.set_aspect(1 / np.cos(np.radians((low[1] + high[1]) / 2)) if in_degrees else 1)
    ax.set_axis_off()
    with_separators(
        figure.colorbar(collection, ax=ax, shrink=0.7, label=column.capitalize()).ax.yaxis
    )
    notes = {
        "The map has no polygon for": list(values.index.difference(areas)),
        "There is no estimate for the map's": sorted(set(areas) - set(values.dropna().index)),
    }
    return figure, " ".join(
        f"{text} {listing(found)}." for text, found in notes.items() if len(found)
    )


def _in_one_piece(outlines: list[paths.Path]) -> list[paths.Path]:
    """Places on both sides of the 180th meridian, such as Alaska, are moved together."""
    x = np.vstack([each.vertices for each in outlines])[:, 0]
    if np.abs(x).max() > 180 or np.ptp(x % 360) >= np.ptp(x) - 1e-6:
        return outlines
    moved = [np.asarray(each.vertices) for each in outlines]
    return [
        paths.Path(np.column_stack([points[:, 0] % 360, points[:, 1]]), each.codes)
        for points, each in zip(moved, outlines, strict=True)
    ]
