"""The change in each area between two times."""

import numpy as np
import pandas as pd

from pysae.arrays import Ints
from pysae.cautions import caution
from pysae.errors import InputError
from pysae.results.summary import Summary
from pysae.tables.cells import label
from pysae.tables.keys import Keys


def paired_rows(keys: Keys, start: object, end: object) -> tuple[Keys, Ints, Ints]:
    """Every area, with its row at ``start`` and at ``end``, or -1 where it has none."""
    if "time" not in keys.columns:
        raise InputError("A change needs a model with a time column.")
    start, end = keys.time_label(start), keys.time_label(end)
    if label(start) == label(end):
        raise InputError(f"A change needs two different times, not {label(start)} twice.")
    series = keys.without("time")
    areas = series.take(~series.index.duplicated())
    before, after = (
        keys.index.get_indexer(
            pd.MultiIndex.from_frame(areas.labels.assign(time=text)[list(keys.columns)])
        )
        for text in map(label, (start, end))
    )
    return areas, before, after


def change_table(
    keys: Keys,
    posterior: Summary,
    start: object,
    end: object,
    level: float,
) -> pd.DataFrame:
    areas, before, after = paired_rows(keys, start, end)
    units, percent = posterior.change(before, after, level)
    values = pd.DataFrame(
        {"change" if name == "mean" else name: column for name, column in units.items()}
        | {f"percent_{name}".removesuffix("_mean"): column for name, column in percent.items()}
    )
    if (unpaired := (before < 0) | (after < 0)).any():
        values.loc[unpaired] = np.nan
        caution(
            f"The change is blank for {areas.where(unpaired)}, for want of a row at {label(start)} "
            f"or {label(end)}. Add the row, with a blank estimate, to have it predicted."
        )
    if (baseless := np.isnan(percent["mean"]) & ~unpaired).any():
        caution(
            f"The percent change is blank for {areas.where(baseless)}, whose value at "
            f"{label(start)} may be zero or negative."
        )
    return pd.concat([areas.frame(), values], axis=1)
