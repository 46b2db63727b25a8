"""Estimates on their polygons, as a Matplotlib figure."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib import path as paths
from matplotlib.collections import PathCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from pysae.arrays import Floats
from pysae.errors import InputError, listing, require_choice, require_texts
from pysae.geography.area_map import AreaMap
from pysae.geography.geojson import Geometries
from pysae.report.style import DIVERGING, NO_VALUE, panels, plain, with_separators
from pysae.results.contrasts import labels_by_role
from pysae.results.fit import Fit, result_of
from pysae.results.result import OVER_1
from pysae.tables.cells import label


def one_cross_section(
    fit: Fit, level: float, chosen: Mapping[str, Any]
) -> tuple[pd.DataFrame, str]:
    """The estimates by area, with a ``name``, for one time and subgroup, and those in words.

    By default they are the last time and the first of the others. Rates take the place of counts.
    """
    result, table = result_of(fit), fit.estimates(level)
    keys, rows, words = result.keys, np.ones(len(table), bool), []
    for role, column in keys.without("area").columns.items():
        levels = keys.take(rows).levels(role)
        wanted = levels[-(role == "time")] if chosen.get(role) is None else label(chosen[role])
        require_choice(role, wanted, keys.levels(role))
        rows &= (keys.labels[role] == wanted).to_numpy()
        words.append(f"{column} {wanted}")
    values = table[["direct", "direct_se", "estimate", "lower", "upper"]]
    if "population" in result.known:
        values, words = values.div(result.known["population"], axis=0), [*words, "as rates"]
    areas, over_1 = keys.labels["area"], table.get(OVER_1, np.nan)
    values = values.assign(
        cv=table["cv"], over_1=over_1, name=[result.names.get(each, each) for each in areas]
    )
    return values.set_axis(areas)[rows], ", ".join(words)


@dataclass(frozen=True)
class Layout:
    """``values`` has a row for each of the flat ``shapes``. ``note`` says what did not match."""

    shapes: Geometries
    values: pd.DataFrame
    when: str
    note: str

    @classmethod
    def of(cls, fit: Fit, area_map: AreaMap, level: float, chosen: Mapping[str, Any]) -> Self:
        (values, when), polygons = one_cross_section(fit, level, chosen), area_map.polygons
        place = polygons.positions_of(list(values.index))
        kept, shapes = area_map.drawn(result_of(fit).keys.levels("area"))
        own = values[place >= 0].set_axis(place[place >= 0]).reindex(kept)
        names = pd.Series(polygons.names or polygons.labels)
        own["name"] = own["name"].fillna(names) if result_of(fit).label else names
        notes = {
            "The map has no polygon for": sorted(values.index[place < 0]),
            "There is no estimate for the map's": sorted(
                polygons.labels[k] for k in kept[own["estimate"].isna()]
            ),
        }
        said = [f"{text} {listing(found)}." for text, found in notes.items() if found]
        return cls(shapes, own, when, " ".join([*said, *polygons.notes]))


def rings(shape: Any) -> list[Floats]:
    """A hole winds against its outer ring, which is how it comes to show."""
    found = []
    for polygon in getattr(shape, "geoms", [shape]):
        for k, ring in enumerate([polygon.exterior, *polygon.interiors]):
            points = np.array(ring.coords)[:, :2]
            x, y = points.T
            is_clockwise = x[:-1] @ y[1:] < x[1:] @ y[:-1]
            found.append(points[:: 1 if is_clockwise == (k > 0) else -1])
    return found


def outlines(shapes: Geometries) -> list[paths.Path]:
    return [
        paths.Path.make_compound_path(*(paths.Path(each, closed=True) for each in rings(shape)))
        for shape in shapes
    ]


def figure_of(collection: PathCollection) -> tuple[Figure, Any]:
    figure, (ax,) = panels(size=(8, 5))
    ax.add_collection(collection, autolim=False)
    points = np.vstack([each.vertices for each in collection.get_paths()])
    low, high = points.min(axis=0), points.max(axis=0)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect=1)
    ax.set_axis_off()
    return figure, ax


def choropleth(
    fit: Fit,
    geojson: str | os.PathLike[str] | None = None,
    key: str | None = None,
    *,
    time: Any = None,
    outcome: Any = None,
    map: Any = None,
    map_key: str | None = None,
    subgroup: Any = None,
) -> Figure:
    """The estimates, or the rates if there are any, on an equal-area map.

    ``map`` is a file of polygons, a GeoDataFrame, ``"us-counties"`` or ``"us-states"``; by default,
    the fit's own, as from its neighbours. ``map_key`` is the property that holds the areas;
    ``geojson`` and ``key`` are other names for the two. By default the last time and the first
    outcome or subgroup are shown; name a ``subgroup`` as in `Fit.contrast`. Areas with no estimate
    are grey, and those with no polygon are in a warning.
    Relative risks have a diverging scale, centred on 1.
    """
    result = result_of(fit, "choropleth")
    require_texts(key=key, map_key=map_key)
    if (geojson is not None and map is not None) or (key and map_key):
        raise InputError("geojson and key are other names for map and map_key. Give each once.")
    source, area_map = geojson if map is None else map, result.area_map
    if source is not None:
        area_map = AreaMap.read(source, key or map_key, result.keys.levels("area"))
    if area_map is None:
        raise InputError(
            'This fit has no map of its own. Give polygons, "us-counties" or "us-states" as map.'
        )
    if subgroup is not None and not result.keys.subgroup_roles:
        raise InputError("This fit has no subgroups. Drop subgroup.")
    chosen = {} if subgroup is None else labels_by_role(result.keys, subgroup)
    layout = Layout.of(fit, area_map, 0.95, {"time": time, "outcome": outcome, **chosen})
    collection = PathCollection(
        outlines(layout.shapes),
        edgecolors="white",
        linewidths=0.4 if len(layout.shapes) < 500 else 0,
    )
    collection.set_array(np.ma.masked_invalid(layout.values["estimate"].to_numpy()))
    figure, ax = figure_of(collection)
    ax.set_title(plain(layout.when))
    palette, title, ticks = "viridis", "Rate" if "population" in result.known else "Estimate", None
    if result.is_relative_risk:
        reach = np.abs(np.log(layout.values["estimate"])).clip(1e-3).max()
        collection.set_norm(LogNorm(np.exp(-reach), np.exp(reach)))
        ticks = np.trunc(100 * np.expm1(reach * np.linspace(-1, 1, 5))) / 100 + 1
        palette, title = DIVERGING, "Relative risk"
    collection.set_cmap(colormaps[palette].with_extremes(bad=NO_VALUE))
    bar = figure.colorbar(collection, ax=ax, shrink=0.7, label=title, ticks=ticks)
    bar.minorticks_off()
    with_separators(bar.ax.yaxis)
    if layout.note:
        warnings.warn(layout.note, stacklevel=2)
    return figure
