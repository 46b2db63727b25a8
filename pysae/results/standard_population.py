"""The argument ``standard``: each subgroup's share of a standard population."""

import os
from collections.abc import Mapping
from typing import Any, TypeAlias, Union

import numpy as np
import pandas as pd

from pysae.arrays import Floats
from pysae.errors import InputError, listing
from pysae.tables.cells import composed, label, numbers, to_number
from pysae.tables.keys import Keys, read_keys
from pysae.tables.reading import Table, TableSource, read_table

Standard: TypeAlias = Union[Mapping[Any, Any], "pd.Series[float]", TableSource]


def standard_shares(standard: Standard, subgroups: Keys) -> Floats:
    """For each of the ``subgroups``. They sum to 1, so populations serve as well as shares."""
    given, columns = _by_name(standard, subgroups), listing(subgroups.columns.values())
    wanted = [*map(composed, subgroups.names())]
    if lacking := [each for each in wanted if each not in given]:
        raise InputError(
            f"standard has no share for {columns} {listing(lacking)}. It has "
            f"{listing(given) or 'none'}. Label them alike, and give 0 to any to leave out."
        )
    if unused := [each for each in given if each not in wanted and given[each] != 0]:
        raise InputError(
            f"standard has a share for {columns} {listing(unused)}, but the table has no such "
            "rows. Take it out of the standard, or merge it with the subgroup that holds it."
        )
    shares = np.array([given[each] for each in wanted])
    if not (np.isfinite(shares).all() and shares.min() >= 0 and shares.sum() > 0):
        raise InputError("The shares in standard must be numbers of 0 or more, and not all 0.")
    return np.asarray(shares / shares.sum())


def _by_name(standard: Standard, subgroups: Keys) -> dict[str, float]:
    """Several columns' labels are joined by spaces, as a study file must write them."""
    columns = list(subgroups.columns.values())
    if isinstance(standard, Mapping) and isinstance(standard.get("share"), list):
        standard = pd.DataFrame(dict(standard))
    if isinstance(standard, pd.DataFrame | Table | str | os.PathLike):
        table = read_table(standard, "the standard population")
        table.require([*columns, "share"])
        keys = read_keys(table, subgroups.columns)
        shares = numbers(table.frame["share"], keys.where).tolist()
        return dict(zip(map(composed, keys.names()), shares, strict=True))
    if not isinstance(standard, Mapping | pd.Series):
        raise InputError(
            "standard must map each subgroup to its share, or be a table with the columns "
            f"{listing([*columns, 'share'])}; not a {type(standard).__name__}."
        )
    if isinstance(standard, pd.Series) and {*standard.index.names} == {*columns} and columns[1:]:
        standard = standard.reorder_levels(
            [list(standard.index.names).index(each) for each in columns]
        )
    return {
        composed(" ".join(map(label, key if isinstance(key, tuple) else [key]))): to_number(share)
        for key, share in standard.items()
    }


def as_mapping(standard: Standard, keys: Keys, by: list[str]) -> dict[str, float]:
    """In the form that a saved fit keeps."""
    roles = [each for each in keys.subgroup_roles if keys.columns[each] not in by]
    return _by_name(standard, keys.only(*roles))
