"""The gap between two subgroups in each area."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pysae.cautions import caution
from pysae.errors import InputError, listing
from pysae.results.summary import Summary
from pysae.tables.cells import composed, label
from pysae.tables.keys import Keys


def paired_subgroups(keys: Keys, subgroup: Any, reference: Any) -> tuple[Keys, Any, Any]:
    """The other keys, with the row of each of the two subgroups, or -1 where there is none."""
    if not keys.subgroup_roles:
        raise InputError("A contrast needs a fit with subgroups. Keep one of them in any by.")
    own, other = labels_by_role(keys, subgroup), labels_by_role(keys, reference)
    if own.keys() != other.keys() or own == other:
        raise InputError(
            f"A contrast needs two different subgroups of the same columns, not {subgroup!r} and "
            f"{reference!r}."
        )
    rest = keys.without(*own)
    rest = rest.take(~rest.index.duplicated())
    wanted = (rest.labels.assign(**each)[list(keys.columns)].map(composed) for each in (own, other))
    rows, references = (keys.index.get_indexer(pd.MultiIndex.from_frame(each)) for each in wanted)
    return rest, rows, references


def has_subgroups(keys: Keys, subgroup: Any, reference: Any) -> bool:
    """Whether these rows have the columns that two subgroups are named by."""
    try:
        paired_subgroups(keys, subgroup, reference)
    except InputError:
        return False
    return True


def labels_by_role(keys: Keys, subgroup: Any) -> dict[str, str]:
    """From a label, a label for each column of subgroups, or a mapping from some columns."""
    roles = {keys.columns[role]: role for role in keys.subgroup_roles}
    if isinstance(subgroup, str) and len(roles) > 1:
        levels = keys.only(*roles.values()).labels.drop_duplicates().to_numpy().tolist()
        subgroup = next((each for each in levels if " ".join(each) == subgroup), subgroup)
    if not isinstance(subgroup, Mapping):
        values = subgroup if isinstance(subgroup, list | tuple) else [subgroup]
        subgroup = dict(zip(roles, values, strict=True)) if len(values) == len(roles) else {}
    if not subgroup or not subgroup.keys() <= roles.keys():
        column = next(iter(roles))
        raise InputError(
            f"The subgroups are by {listing(roles)}. Name one as a mapping from those columns to "
            f"labels, as in {{{column!r}: {keys.levels(roles[column])[0]!r}}}."
        )
    found = {roles[column]: composed(label(value)) for column, value in subgroup.items()}
    for role, text in found.items():
        if text not in map(composed, keys.levels(role)):
            raise InputError(
                f"There is no {keys.columns[role]} {text} in the table, only "
                f"{listing(keys.levels(role), most=15)}."
            )
    return found


def contrast_table(
    keys: Keys, summary: Summary, subgroup: Any, reference: Any, level: float
) -> pd.DataFrame:
    rest, rows, references = paired_subgroups(keys, subgroup, reference)
    units, percent = summary.change(references, rows, level)
    columns = {"difference" if name == "mean" else name: each for name, each in units.items()}
    for name, each in percent.items():
        columns[f"ratio_{name}".removesuffix("_mean")] = each / 100 + (name != "sd")
    if (unpaired := (rows < 0) | (references < 0)).any():
        caution(
            f"The contrast is blank for {rest.where(unpaired)}, for want of a row for one of the "
            "subgroups. Add the row, with a blank estimate, to have it predicted."
        )
    if (baseless := np.isnan(percent["mean"]) & ~unpaired).any():
        caution(
            f"The ratio is blank for {rest.where(baseless)}, whose reference may be 0 or less. For "
            'rates, fit with family="binomial", which keeps them positive.'
        )
    return rest.frame(**{name: np.where(unpaired, np.nan, each) for name, each in columns.items()})
