"""Fay's composite: a weighted sum of some outcomes, as one outcome."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pysae.errors import InputError, listing, require_known, require_positive_number, require_table
from pysae.models.base import specification_of
from pysae.models.multivariate import Multivariate
from pysae.tables.cells import label, labels_of, to_number
from pysae.tables.column_types import typed_column
from pysae.tables.reading import TableSource, read_table
from pysae.tables.survey import read_survey
from pysae.tables.uncertainty import Uncertainty


def composite(
    model: Multivariate, data: TableSource, weights: Mapping[Any, float], name: str
) -> pd.DataFrame:
    """The table with the outcomes in ``weights`` replaced by their weighted sum, called ``name``.

    The paper takes 3/4 of the three-person median and 1/4 of the five-person one. The sampling
    errors are taken as independent. Every other numeric column that differs between the parts,
    such as a census value, is weighted in the same way; text that differs is left blank.
    """
    errors = Uncertainty.named_by(model) if isinstance(model, Multivariate) else None
    if errors is None or model.cov is not None:
        raise InputError("A composite needs a multivariate model with independent sampling errors.")
    require_table("weights", weights)
    if not isinstance(name, str | int):
        raise InputError(f"name must be text, not {name!r}.")
    shares = {label(outcome): weight for outcome, weight in weights.items()}
    for outcome, weight in shares.items():
        require_positive_number(f"The weight of {outcome}", weight)
    if not np.isclose(sum(shares.values()), 1):
        raise InputError(f"A composite's weights must sum to 1, not {sum(shares.values()):g}.")
    table = read_table(data)
    specification = specification_of(model)
    table.require(specification.responses)
    survey = read_survey(table, specification.key_columns, specification.responses[0], errors)
    keys, frame = survey.keys, survey.table.frame.astype(object)
    require_known("outcome in weights", shares, keys.levels("outcome"))
    if name in keys.levels("outcome"):
        raise InputError(f"{model.outcome} already has {name}. Give the composite another name.")
    is_part = keys.labels["outcome"].isin(list(shares)).to_numpy()
    cells = keys.without("outcome").take(is_part)
    cell, _ = pd.factorize(cells.index)
    if (short := np.bincount(cell)[cell] < len(shares)).any():
        raise InputError(
            f"{cells.where(short)} lacks a row for one of {listing(shares)} in {model.outcome}. "
            "Add it, with a blank estimate."
        )
    parts = frame[is_part]
    share = keys.labels["outcome"][is_part].map(shares).to_numpy(dtype=float)
    first = np.unique(cell, return_index=True)[1]
    combined = parts.iloc[first].copy()
    for column in parts.columns:
        text = np.array(labels_of(parts[column]), dtype=object)
        if (differs := np.bincount(cell, text != text[first][cell]) > 0).any():
            values = np.array([to_number(each) for each in parts[column]])
            sums = np.bincount(cell, share * values)
            combined.loc[differs, column] = np.where(np.isfinite(sums), sums, np.nan)[differs]
    variance = np.bincount(cell, share**2 * survey.sampling_variance[is_part]).astype(float)
    direct = np.bincount(cell, share * survey.direct[is_part]).astype(float)
    combined = combined.assign(**errors.as_columns(variance, direct))
    combined[model.outcome] = name
    result = pd.concat([frame[~is_part], combined]).sort_index(ignore_index=True)
    result[model.outcome] = labels_of(result[model.outcome])
    others = [column for column in result if column not in keys.columns.values()]
    typed = {
        c: typed_column(result[c]) if c in others else result[c].infer_objects() for c in result
    }
    return pd.DataFrame(typed)
