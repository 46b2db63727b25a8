"""Fay's uses of a census: as a covariate, and for the area effects' covariance."""

from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from pysae.arrays import Floats
from pysae.errors import InputError, listing, require_positive_number
from pysae.formula.design import build_design
from pysae.formula.parsing import parse_covariates, parse_formula
from pysae.models.base import Model, specification_of
from pysae.models.fay_herriot import FayHerriot
from pysae.models.multivariate import Multivariate
from pysae.tables.cells import numbers
from pysae.tables.reading import TableSource, read_table
from pysae.tables.survey import read_survey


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
    keys = {
        role: column
        for role, column in specification_of(model).key_columns.items()
        if role != "time"
    }
    parsed = parse_formula(model.formula if formula is None else formula)
    table.require([*keys.values(), parsed.response])
    survey = read_survey(table, keys, parsed.response, None)
    formulas = [parsed] * len(survey.outcome_labels)
    if formula is None and isinstance(model, Multivariate):
        own_texts = model.covariates or {}
        formulas = [
            parse_covariates(parsed.response, own_texts[k]) if k in own_texts else parsed
            for k in survey.keys.levels("outcome")
        ]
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
        own.refuse_groups("A census covariance")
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


def with_census_covariance(model: Any, census: TableSource, **options: Any) -> Model:
    covariance = census_covariance(model, census, **options)
    key = "covariance" if isinstance(model, Multivariate) else "variance"
    if getattr(model, key) is not None:
        raise InputError(f"from_census and {key} both fix the area effects' {key}. Drop one.")
    return cast(Model, replace(model, **{key: covariance}))
