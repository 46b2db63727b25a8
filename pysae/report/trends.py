"""Each area's estimates over time, beside those of all the areas together."""

from typing import Any

import numpy as np
import pandas as pd

from pysae.arrays import Floats
from pysae.models.base import specification_of
from pysae.results.fit import Fit, result_of
from pysae.tables.cells import to_numbers
from pysae.tables.workbook_writing import decimals

_VALUES = ["direct", "estimate", "lower", "upper"]
_MOST_ROWS = 100_000


def over_time(fit: Fit, level: float) -> tuple[pd.DataFrame, str]:
    """By ``area``, ``series`` and ``when``, with the ``whole``; and words for the whole.

    A series is an outcome or a subgroup.
    Rates take the place of counts. The whole is blank at a time where some area has no weight.
    """
    result = result_of(fit)
    keys, table, weights = result.keys, fit.estimates(level)[_VALUES], _weights(fit)
    if "population" in result.known:
        table = table.div(result.known["population"], axis=0)
    table = table.assign(
        area=keys.labels["area"],
        series=keys.labels.get("outcome", np.array(keys.subgroup_names)[keys.subgroup]),
        time=keys.labels["time"],
        when=keys.times,
    )
    cell = table.groupby(["series", "when"]).ngroup().to_numpy()
    shares = (np.ones(len(table)) if weights is None else weights) * table["estimate"].notna()
    with np.errstate(invalid="ignore"):
        whole = np.bincount(cell, shares * table["estimate"].fillna(0)) / np.bincount(cell, shares)
    words = "the mean of the areas" if weights is None else "all the areas together"
    return table.assign(whole=whole[cell]).sort_values("when", kind="stable"), words


def _weights(fit: Fit) -> Floats | None:
    result = result_of(fit)
    if "population" in result.known:
        return np.asarray(result.known["population"], dtype=float)
    column = result.record.get("aggregation", {}).get("weights")
    if result.is_standardised or not (
        column := column or specification_of(result.model).denominator
    ):
        return None
    if column not in result.table.frame:
        return None
    given = to_numbers(result.table.frame[column])
    return np.where(np.isfinite(given), given, np.nan)


def page_trends(fit: Fit, level: float, subgroup: str) -> dict[str, Any] | None:
    """What the page's script draws a chosen area from, for this subgroup or the first outcome."""
    result = result_of(fit)
    if "time" not in (keys := result.keys).columns or len(result.known) > _MOST_ROWS:
        return None
    table, words = over_time(fit, level)
    outcome = keys.levels("outcome")[0] if "outcome" in keys.columns else subgroup
    table, places = table[table["series"] == outcome], decimals("estimate", table)
    times = table.drop_duplicates("when")
    present = set(table["area"])
    areas = [each for each in keys.levels("area") if each in present]

    def listed(values: Any) -> Any:
        rounded = np.asarray(values, dtype=float).round(places + 1)
        return np.ma.masked_invalid(rounded).tolist()

    wide = {c: table.pivot(index="area", columns="when", values=c).loc[areas] for c in _VALUES}
    return {
        "names": [result.names.get(each, each) for each in areas],
        "outcome": outcome,
        "whole_name": words,
        "data": {
            "labels": times["time"].tolist(),
            "times": times["when"].tolist(),
            "whole": listed(times["whole"]),
            **{name: listed(each) for name, each in wide.items()},
        },
    }
