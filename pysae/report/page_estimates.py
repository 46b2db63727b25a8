"""The part of the report that shows one set of areas: the maps, the trends and the table."""

from typing import Any

import numpy as np
import pandas as pd

from pysae.cautions import gathering
from pysae.models.base import specification_of
from pysae.report.extras import Extras
from pysae.report.page_maps import page_maps
from pysae.report.tables import grid
from pysae.report.trends import page_trends
from pysae.results import describing
from pysae.results.contrasts import has_subgroups
from pysae.results.fit import Fit, result_of
from pysae.results.publishing import ranked

MOST_ROWS = 12_000
# Further subgroups would make the page too slow to open, so are in the table alone.
_MOST_AREAS_IN_VIEWS = 40_000
Shapes = dict[tuple[str, ...], int]


def page_estimates(fit: Fit, extras: Extras, shapes: Shapes) -> dict[str, Any]:
    result, table = result_of(fit), fit.estimates(extras.level, extras.max_cv)
    keys, words = (
        result.keys,
        describing.headings(extras.level, extras.max_cv, result.is_relative_risk),
    )
    labels = list(table.columns[: list(table).index("direct")])
    if extras.ranks and len(keys.levels("area")) > 1:
        values = table["rate" if extras.rates else "estimate"].to_numpy()
        table["rank"] = pd.Series(ranked(keys, values[None]).ravel().round()).astype("Int64")
    return {
        "subject": " ".join([describing.subject(result), *describing.publication_words(result)]),
        "is_benchmarked": bool(result.benchmark),
        "views": _views(fit, extras.level, shapes),
        "subgroup_of_rows": keys.subgroup[:MOST_ROWS].tolist() if keys.subgroup_roles else None,
        "estimates": grid(table[:MOST_ROWS], labels, words),
        "n_rows": len(table),
        "contrasts": _contrasts(fit, extras, words),
    }


def _views(fit: Fit, level: float, shapes: Shapes) -> list[dict[str, Any]]:
    """One for each subgroup, or one in all."""
    result = result_of(fit)
    keys, area_map, views = result.keys, result.area_map, []
    size = len(keys.levels("area")) * (3 if "time" in keys.columns else 1)
    first = keys.labels[keys.subgroup_roles].iloc[np.unique(keys.subgroup, return_index=True)[1]]
    for k, name in enumerate(keys.subgroup_names):
        view: dict[str, Any] = {"name": name, "is_drawn": k * size < _MOST_AREAS_IN_VIEWS}
        if view["is_drawn"]:
            chosen = {role: first[role].iloc[k] for role in keys.subgroup_roles}
            view["maps"] = area_map and page_maps(fit, area_map, level, shapes, chosen)
            view["trends"] = page_trends(fit, level, name)
        views.append(view)
    return views


def _contrasts(fit: Fit, extras: Extras, words: dict[str, str]) -> dict[str, Any] | None:
    if not extras.contrast or not has_subgroups(result_of(fit).keys, *extras.contrast):
        return None
    with gathering():  # The study has warned of them once.
        table = fit.contrast(extras.contrast[0], extras.contrast[1], extras.level)
    labels = list(table.columns[: list(table).index("difference")])
    own, other = (
        ", ".join(f"{k} {v}" for k, v in each.items()) if isinstance(each, dict) else str(each)
        for each in extras.contrast
    )
    return grid(table[:MOST_ROWS], labels, words) | {"subgroup": own, "reference": other}


def page_levels(fit: Fit, extras: Extras, shapes: Shapes) -> dict[str, dict[str, Any]]:
    if specification_of(fit.model).lacks_aggregates:
        return {}
    with gathering():
        levels = {name: fit.aggregated(**each) for name, each in extras.levels.items()}
    return {name: page_estimates(each, extras, shapes) for name, each in levels.items()}
