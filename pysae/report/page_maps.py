"""The report's maps: the estimates, their precision, and a panel's estimates at several times."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.collections import PathCollection
from matplotlib.colors import to_hex

from pysae.arrays import Floats
from pysae.geography.area_map import AreaMap
from pysae.geography.geojson import Geometries
from pysae.report.maps import Layout, figure_of, outlines, rings
from pysae.report.style import DIVERGING, NO_VALUE, image
from pysae.results.fit import Fit, result_of
from pysae.tables.workbook_writing import decimals

_N_CLASSES, _WIDTH, _MOST_TIMES = 7, 2000, 6
# Beyond this a map is a picture, with nothing to point at.
_MOST_SHAPES = 12_000
_PROBABILITIES = np.array([0, 0.05, 0.2, 0.8, 0.95])

Text = Callable[[float], str]


@dataclass(frozen=True)
class _Classes:
    starts: Floats
    colours: list[str]
    text: Text

    @classmethod
    def by_quantiles(cls, values: Floats, palette: str, text: Text) -> Self:
        """So that a few extreme values do not wash out the rest."""
        known = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
        starts = np.unique(np.quantile(known, np.arange(_N_CLASSES) / _N_CLASSES))
        colours = colormaps[palette](np.linspace(0.1, 0.95, len(starts)))
        return cls(starts, [*map(to_hex, colours)], text)

    @classmethod
    def diverging(cls, starts: Floats, text: Text) -> Self:
        colours = colormaps[DIVERGING](np.linspace(0.08, 0.92, len(starts)))
        return cls(starts, [*map(to_hex, colours)], text)

    @classmethod
    def about_1(cls, risks: Floats, text: Text) -> Self:
        """Of equal ratios. The outer two classes hold about a tenth of the values."""
        reach = max(float(np.nanquantile(np.abs(np.log(risks)), 0.9)), 0.01)
        return cls.diverging(np.append(0, np.exp(np.linspace(-reach, reach, _N_CLASSES - 1))), text)

    def map_of(self, values: "pd.Series[float]") -> dict[str, Any]:
        place = (np.searchsorted(self.starts, values, side="right") - 1).clip(0)
        return {
            "colours": np.where(values.isna(), NO_VALUE, np.array(self.colours)[place]).tolist(),
            "legend": list(zip(self.colours, map(self.text, self.starts), strict=True)),
        }


def page_maps(
    fit: Fit,
    area_map: AreaMap,
    level: float,
    shared: dict[tuple[str, ...], int],
    subgroup: Mapping[str, str],
) -> dict[str, Any]:
    """``shared`` numbers each set of SVG paths, which the page then holds once."""
    result, layout = result_of(fit), Layout.of(fit, area_map, level, subgroup)
    values, places = layout.values, decimals("estimate", layout.values)

    def number(value: float) -> str:
        return f"{value:,.{places}f}" if places < 6 else f"{value:.3g}"

    def scale_for(estimates: Floats, direct: Any = ()) -> _Classes:
        if result.is_relative_risk:
            return _Classes.about_1(estimates, number)
        return _Classes.by_quantiles(np.append(estimates, direct), "viridis", number)

    maps = _at_one_time(values, scale_for(values["estimate"].to_numpy(), values["direct"]), fit)
    tips = [[_tip(row, level, number) for row in values.itertuples()]]
    over_time, times = {}, _at_several_times(fit, area_map, level, subgroup)
    if times:
        scale = scale_for(np.concatenate([each.values["estimate"] for each in times]))
    for each in times:
        over_time[each.when] = scale.map_of(each.values["estimate"]) | {"tips": len(tips)}
        tips.append([_tip(row, level, number) for row in each.values.itertuples()])
    paths, height = _svg_paths(layout.shapes) if len(values) <= _MOST_SHAPES else ((), 0)
    if not paths:
        drawn = outlines(layout.shapes)
        for one in (*maps.values(), *over_time.values()):
            collection = PathCollection(drawn, facecolors=one["colours"], linewidths=0)
            one["image"] = image(figure_of(collection)[0])
    return {
        "maps": maps,
        "over_time": over_time,
        "shapes": shared.setdefault(paths, len(shared)),
        "box": f"0 0 {_WIDTH} {height}",
        "is_wide": height < 0.75 * _WIDTH,
        "border": 3 if len(values) < 500 else 0.5,
        "tips": tips if paths else [],
        "when": layout.when,
        "note": layout.note,
    }


def _at_one_time(values: pd.DataFrame, scale: _Classes, fit: Fit) -> Mapping[str, dict[str, Any]]:
    direct, model = scale.map_of(values["direct"]), scale.map_of(values["estimate"])
    maps = {"Direct estimates": direct, "Model estimates": model}
    if result_of(fit).is_relative_risk:
        over_1 = _Classes.diverging(_PROBABILITIES, "{:.0%}".format).map_of(values["over_1"])
        maps = {
            "Observed over expected cases": direct,
            "Relative risk": model,
            "Probability of a relative risk over 1": over_1,
        }
    of_cv = _Classes.by_quantiles(values["cv"].to_numpy(), "YlOrBr", "{:.1%}".format)
    return maps | {"The model's coefficient of variation": of_cv.map_of(values["cv"])}


def _at_several_times(
    fit: Fit, area_map: AreaMap, level: float, subgroup: Mapping[str, str]
) -> list[Layout]:
    """Spread evenly from the first to the last."""
    keys = result_of(fit).keys
    times = keys.levels("time") if "time" in keys.columns else []
    chosen = np.linspace(0, len(times) - 1, min(len(times), _MOST_TIMES)).round().astype(int)
    return [Layout.of(fit, area_map, level, {**subgroup, "time": times[k]}) for k in chosen]


def _tip(row: Any, level: float, number: Text) -> str:
    if pd.isna(row.estimate):
        return f"{row.name}\nNo estimate"
    direct = "none" if pd.isna(row.direct) else number(row.direct)
    interval = f"{100 * level:g}% interval {number(row.lower)} to {number(row.upper)}"
    quality = f"CV {row.cv:.1%}; direct estimate {direct}"
    over_1 = "" if pd.isna(row.over_1) else f"\nOver 1 with probability {row.over_1:.2f}"
    return f"{row.name}\n{number(row.estimate)} ({interval})\n{quality}{over_1}"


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
