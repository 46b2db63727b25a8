"""The report's three maps: the direct and the model estimates on one scale, and the CV."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.collections import PathCollection
from matplotlib.colors import to_hex

from pysae.arrays import Floats
from pysae.geography.geojson import Geometries
from pysae.report.maps import Layout, figure_of, outlines, rings
from pysae.report.style import NO_VALUE, image
from pysae.tables.workbook_writing import decimals

_N_CLASSES, _WIDTH = 7, 2000
# Beyond this a map is a picture, with nothing to point at.
_MOST_SHAPES = 12_000


def page_maps(layout: Layout, level: float, shared: dict[tuple[str, ...], int]) -> dict[str, Any]:
    """``shared`` numbers each set of SVG paths, which the page then holds once."""
    values, places = layout.values, decimals("estimate", layout.values)

    def number(value: float) -> str:
        return f"{value:,.{places}f}"

    both = _Classes(values[["direct", "estimate"]].to_numpy(), "viridis", number)
    scales = {
        "Direct estimates": (values["direct"], both),
        "Model estimates": (values["estimate"], both),
        "The model's coefficient of variation": (
            values["cv"],
            _Classes(values["cv"].to_numpy(), "YlOrBr", "{:.1%}".format),
        ),
    }
    maps = [
        {"caption": caption, "colours": scale.colours(own.to_numpy()), "legend": scale.legend}
        for caption, (own, scale) in scales.items()
    ]
    paths, height = _svg_paths(layout.shapes) if len(values) <= _MOST_SHAPES else ((), 0)
    if not paths:
        drawn = outlines(layout.shapes)
        for each in maps:
            each["image"] = image(
                figure_of(PathCollection(drawn, facecolors=each["colours"], linewidths=0))[0]
            )
    return {
        "maps": maps,
        "shapes": shared.setdefault(paths, len(shared)),
        "box": f"0 0 {_WIDTH} {height}",
        "is_wide": height < 0.75 * _WIDTH,
        "border": 3 if len(values) < 500 else 0.5,
        "tips": [_tip(row, level, number) for row in values.itertuples()] if paths else [],
        "when": layout.when,
        "note": layout.note,
    }


class _Classes:
    """By quantiles, so that a few extreme values do not wash out the rest."""

    def __init__(self, values: Floats, palette: str, text: Callable[[float], str]) -> None:
        self._starts = np.unique(
            np.quantile(
                values[np.isfinite(values)] if np.isfinite(values).any() else [0],
                np.arange(_N_CLASSES) / _N_CLASSES,
            )
        )
        self._colours = [
            to_hex(each) for each in colormaps[palette](np.linspace(0.1, 0.95, len(self._starts)))
        ]
        self.legend = list(zip(self._colours, map(text, self._starts), strict=True))

    def colours(self, values: Floats) -> list[str]:
        place = np.searchsorted(self._starts, values, side="right") - 1
        return [
            NO_VALUE if np.isnan(value) else self._colours[k]
            for value, k in zip(values, place, strict=True)
        ]


def _tip(row: Any, level: float, number: Callable[[float], str]) -> str:
    if pd.isna(row.estimate):
        return f"{row.name}\nNo estimate"
    direct = "none" if pd.isna(row.direct) else number(row.direct)
    interval = f"{100 * level:g}% interval {number(row.lower)} to {number(row.upper)}"
    quality = f"CV {row.cv:.1%}; direct estimate {direct}"
    return f"{row.name}\n{number(row.estimate)} ({interval})\n{quality}"


def _svg_paths(shapes: Geometries) -> tuple[tuple[str, ...], int]:
    """On a grid of whole numbers, with no detail finer than that."""
    import shapely

    west, south, east, north = shapely.total_bounds(shapes)
    step, found = (east - west) / _WIDTH, []
    for shape in shapely.simplify(shapes, step / 2):
        grids = [
            np.round((each - [west, north]) / [step, -step]).astype(int) for each in rings(shape)
        ]
        moves = [(each[0], np.diff(each[:-1], axis=0)) for each in grids]
        found.append(
            "".join(f"M{x} {y}l{' '.join(map(str, rest.ravel()))}z" for (x, y), rest in moves)
        )
    return tuple(found), int((north - south) / step) + 1
