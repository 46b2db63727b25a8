"""Sampling covariances between the outcomes of one area and time."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from pysae.arrays import Floats
from pysae.cautions import caution
from pysae.errors import InputError, listing, require_known
from pysae.tables.cells import numbers
from pysae.tables.survey import Survey


def read_sampling_correlation(survey: Survey, columns: str | Mapping[str, str]) -> Floats:
    """Each row's sampling correlation with every outcome.

    ``columns`` names, for an outcome, the column of each row's covariance with that outcome. A
    pair may be given in either of its rows or in both; a pair with no column is uncorrelated.
    """
    keys, outcomes = survey.keys, survey.keys.levels("outcome")
    if isinstance(columns, str):
        if len(outcomes) > 2:
            raise InputError(f"With {len(outcomes)} outcomes, cov must name a column by outcome.")
        columns = dict.fromkeys(outcomes, columns)
    require_known("outcome in cov", columns, outcomes)
    cell, _ = pd.factorize(keys.without("outcome").index)
    shape = (cell.max() + 1, len(outcomes))
    se, given = np.full(shape, np.nan), np.full((*shape, shape[1]), np.nan)
    se[cell, survey.outcome] = np.where(
        survey.as_published()[1] > 0, survey.as_published()[1], np.nan
    )
    for outcome, column in columns.items():
        values = numbers(survey.table.frame[column], keys.where)
        given[cell, survey.outcome, outcomes.index(outcome)] = values
    named = listing(dict.fromkeys(columns.values()))

    def refuse(cells: object, fault: str, remedy: str) -> None:
        if (rows := np.asarray(cells)[cell]).any():
            where = keys.without("outcome").where(rows)
            raise InputError(f"The sampling covariance in {named} {fault} for {where}. {remedy}")

    for k in [outcomes.index(outcome) for outcome in columns if not survey.table.is_format_1]:
        # An outcome's own row can only hold its variance or, of two outcomes, their covariance.
        own, other = given[:, k, k], 1 - k if len(outcomes) == 2 else None
        unused = np.abs(own / se[:, k] ** 2 - 1) > 0.05
        if other is not None and outcomes[other] not in columns:
            given[:, other, k] = np.where(
                unused & np.isnan(given[:, other, k]), own, given[:, other, k]
            )
            unused &= ~np.isclose(own, given[:, other, k], atol=0) & ~np.isnan(se[:, other])
        if (other is None or outcomes[other] not in columns) and (
            unused := unused & (own != 0)
        ).any():
            caution(
                f"{columns[outcomes[k]]} holds each row's covariance with {outcomes[k]}, so its "
                f"values in that outcome's own rows are not used, as for "
                f"{keys.without('outcome').where(unused[cell])}. Leave them blank."
            )
    lacking = np.bincount(cell, survey.sampled & np.isnan(survey.as_published()[1])) > 0
    refuse(lacking, "has no standard error to go with it", "Give one.")
    correlation = np.tile(np.eye(shape[1]), (shape[0], 1, 1))
    for a, b in combinations(range(shape[1]), 2):
        if outcomes[a] in columns or outcomes[b] in columns:
            both = ~np.isnan(se[:, a] * se[:, b])
            one, other = (each / (se[:, a] * se[:, b]) for each in (given[:, a, b], given[:, b, a]))
            pair = f"of {outcomes[a]} and {outcomes[b]}"
            refuse(both & np.isnan(one) & np.isnan(other), f"{pair} is blank", "Give it, or 0.")
            refuse(
                np.abs(one - other) > 1e-9, f"{pair} differs between its rows", "Give one value."
            )
            correlation[:, a, b] = correlation[:, b, a] = np.nan_to_num(np.fmax(one, other))
    refuse(
        np.linalg.eigvalsh(correlation)[:, 0] < 1e-9,
        "is not positive definite",
        "Each covariance must be smaller in size than the product of the two standard errors, "
        "and all must be possible together. Correct them, or leave an estimate blank.",
    )
    return correlation[cell, survey.outcome]
