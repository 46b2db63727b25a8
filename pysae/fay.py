"""Tools from Fay's multivariate estimates of median family income."""

import warnings
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import pandas as pd

from pysae.errors import InputError, require_table
from pysae.models.census import adjusted_census, census_covariance
from pysae.models.composites import composite
from pysae.results.fit import Fit, result_of
from pysae.tables.cells import label
from pysae.tables.keys import Keys, read_keys
from pysae.tables.reading import read_table

__all__ = ["adjusted_census", "census_covariance", "composite", "percent_changes"]


def percent_changes(fits: Mapping[Any, Fit]) -> pd.DataFrame:
    """The estimates of separate fits by time, then their percent changes: overall, and stepwise.

    This is the paper's Table 2. Separate fits give no interval for a change; `Fit.change` does.
    """
    require_table("fits", fits)
    if not all(isinstance(fit, Fit) for fit in fits.values()):
        raise InputError("percent_changes needs fits, by time, earliest first.")
    keys = [result_of(fit).keys for fit in fits.values()]
    require_like_keys(keys)
    everywhere = pd.concat([each.frame().set_axis(each.index) for each in keys])
    table = everywhere[~everywhere.index.duplicated()].copy()
    for (time, fit), own in zip(fits.items(), keys, strict=True):
        result_of(fit).warn_unless_converged(f"The fit for {time}")
        table[label(time)] = fit.estimates()["estimate"].set_axis(own.index)
    times = [label(time) for time in fits]
    if (gaps := table[times].isna().any(axis=1).to_numpy()).any():
        where = read_keys(read_table(table.reset_index(drop=True)), keys[0].columns).where(gaps)
        warnings.warn(
            f"Some fits have no estimate for {where}; those cells are blank.", stacklevel=2
        )
    for start, end in dict.fromkeys([(times[0], times[-1]), *pairwise(times)]):
        table[f"{start}-{end}"] = 100 * (table[end] / table[start].where(table[start] > 0) - 1)
    return table.reset_index(drop=True)


def require_like_keys(keys: list[Keys]) -> None:
    if len(keys) < 2 or any("time" in k.columns or k.columns != keys[0].columns for k in keys):
        raise InputError("percent_changes needs two or more fits with the same keys and no time.")
