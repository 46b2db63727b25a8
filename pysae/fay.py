"""Tools from Fay's multivariate estimates of median family income."""

import warnings
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pysae.arrays import Floats
from pysae.errors import InputError, listing, require_known, require_positive_number, require_table
from pysae.models.design import build_design
from pysae.models.fay_herriot import FayHerriot
from pysae.models.formula import parse_formula
from pysae.models.multivariate import Multivariate
from pysae.results.fit import Fit
from pysae.tables.cells import label, labels_of, numbers, to_number
from pysae.tables.keys import Keys, read_keys
from pysae.tables.reading import TableSource, read_table, typed_column
from pysae.tables.survey import read_survey

__all__ = ["adjusted_census", "census_covariance", "composite", "percent_changes"]


def adjusted_census(
    data: TableSource, *, census: str, income: str, census_income: str
) -> "pd.Series[float]":
    """The census value times the growth in per-capita income since: the paper's equation 2.1.

    The arguments name columns. In a formula it is ``I(census * income / census_income)``.
    """
    table = read_table(data)
    table.require([census, income, census_income])

    def where(rows: Any) -> str:
        return f"row {listing(table.frame.index[rows])}"

    value, now, then = (numbers(table.frame[c], where) for c in (census, income, census_income))
    if (bad := (now <= 0) | (then <= 0)).any():
        raise InputError(f"{income} and {census_income} must be positive, unlike in {where(bad)}.")
    index = data.index if isinstance(data, pd.DataFrame) else None
    return pd.Series(value * now / then, index=index, name="adjusted_census")


def composite(
    model: Multivariate, data: TableSource, weights: Mapping[Any, float], name: str
) -> pd.DataFrame:
    """The table with the outcomes in ``weights`` replaced by their weighted sum, called ``name``.

    The paper takes 3/4 of the three-person median and 1/4 of the five-person one. The sampling
    errors are taken as independent. Every other numeric column that differs between the parts,
    such as a census value, is weighted in the same way; text that differs is left blank.
    """
    if not isinstance(model, Multivariate) or model.cov is not None or not model._uncertainty:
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
    table.require(model._role_columns())
    survey = read_survey(table, model._key_columns, model._formula.response, model._uncertainty)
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
    combined = combined.assign(**model._uncertainty.as_columns(variance, direct))
    combined[model.outcome] = name
    result = pd.concat([frame[~is_part], combined]).sort_index(ignore_index=True)
    result[model.outcome] = labels_of(result[model.outcome])
    others = [column for column in result if column not in keys.columns.values()]
    typed = {
        c: typed_column(result[c]) if c in others else result[c].infer_objects() for c in result
    }
    return pd.DataFrame(typed)


def census_covariance(
    model: Multivariate | FayHerriot,
    census: TableSource,
    formula: str | None = None,
    growth: float = 1.0,
) -> pd.DataFrame | float:
    """The paper's A0: the covariance of the regression's residuals on a census.

    Parameters
    ----------
    model
        Gives the keys. The result suits its ``covariance``, or a `FayHerriot`'s ``variance``.
    census
        Values without sampling error for one time, and the covariates as they were then.
    formula
        In the census table's columns; by default the model's own.
    growth
        The national median now over that of the census year. A0 is multiplied by its square.
    """
    if not isinstance(model, Multivariate | FayHerriot):
        raise InputError("A census covariance needs a multivariate or a Fay-Herriot model.")
    if model.transform != "none":
        raise InputError("A census covariance is in the census's own units. Drop the transform.")
    require_positive_number("growth", growth)
    table = read_table(census, "the census table")
    keys = {role: column for role, column in model._key_columns.items() if role != "time"}
    parsed = model._formula if formula is None else parse_formula(formula)
    table.require([*keys.values(), parsed.response])
    survey = read_survey(table, keys, parsed.response, None)
    formulas = [parsed] * len(survey.outcome_labels)
    if formula is None and isinstance(model, Multivariate):
        formulas = model._formulas_by_outcome(survey.keys.levels("outcome"))
    area = survey.keys.codes("area")
    if (short := np.bincount(area, survey.sampled)[area] < len(formulas)).any():
        raise InputError(
            f"{parsed.response} is not complete for {survey.keys.where(short)} in {table.name}. "
            "Give every outcome of each area, or remove the area."
        )
    residuals = []
    for k, own in enumerate(formulas):
        table.require(own.columns())
        rows = survey.take(survey.outcome == k)
        if (design := build_design(own, rows)).splines:
            raise InputError("A census covariance takes no spline. Give a formula without one.")
        basis = np.linalg.qr(design.fixed).Q
        left = rows.direct - design.offset
        left = left - basis @ (basis.T @ left)
        residuals.append(growth * left / np.sqrt(len(left) - basis.shape[1]))
    matrix: Floats = np.array(residuals) @ np.array(residuals).T
    if isinstance(model, FayHerriot):
        return float(matrix.item())
    return pd.DataFrame(matrix, index=survey.outcome_labels, columns=survey.outcome_labels)


def percent_changes(fits: Mapping[Any, Fit]) -> pd.DataFrame:
    """The estimates of separate fits by time, then their percent changes: overall, and stepwise.

    This is the paper's Table 2. Separate fits give no interval for a change; `Fit.change` does.
    """
    require_table("fits", fits)
    if not all(isinstance(fit, Fit) for fit in fits.values()):
        raise InputError("percent_changes needs fits, by time, earliest first.")
    keys = [fit._keys for fit in fits.values()]
    _require_like_keys(keys)
    everywhere = pd.concat([each.frame().set_axis(each.index) for each in keys])
    table = everywhere[~everywhere.index.duplicated()].copy()
    for (time, fit), own in zip(fits.items(), keys, strict=True):
        fit._warn_unless_converged(f"The fit for {time}")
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


def _require_like_keys(keys: list[Keys]) -> None:
    if len(keys) < 2 or any("time" in k.columns or k.columns != keys[0].columns for k in keys):
        raise InputError("percent_changes needs two or more fits with the same keys and no time.")
