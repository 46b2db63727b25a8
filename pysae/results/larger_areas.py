"""Which rows make up each larger area, and with what shares."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from pysae.arrays import Floats, Ints
from pysae.cautions import caution
from pysae.errors import InputError, listing
from pysae.results.standard_population import Standard, standard_shares
from pysae.tables.cells import labels_of, numbers
from pysae.tables.keys import Keys
from pysae.tables.labels import warn_of_spellings
from pysae.tables.reading import Table
from pysae.tables.roles import Columns, in_order, names, subgroup_columns

_NUMBERS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Groups:
    """The larger areas, by time and outcome. ``shares`` turn rows into each one's sum or mean.

    ``totals`` are those of the column ``weights``.
    """

    keys: Keys
    code: Ints
    shares: Floats
    totals: Floats
    weights: str | None

    @classmethod
    def of(
        cls,
        table: Table,
        keys: Keys,
        estimate: Floats,
        by: Columns,
        weights: str | None,
        standard: Standard | None = None,
    ) -> Self:
        _require_names(by, weights)
        table.require([*names(by), *names(weights)])
        _warn_of_absent_areas(keys)
        rows = _keys_by_row(table, keys, names(by))
        code = (
            rows.combinations(*rows.columns) if rows.columns else np.zeros(len(estimate), np.intp)
        )
        shares = given = np.ones(len(estimate))
        if weights is not None:
            given = numbers(table.frame[weights], keys.where)
        if standard is not None:
            shares = _standardised(keys, rows, code, given, weights, standard)
        elif weights is not None:
            shares = _normalised(given, code, keys, weights)
        elif (
            keys.subgroup_roles
            and np.nanmin(estimate) >= 0
            and np.bincount(code).max() > 1
            and np.nanmax(estimate) <= 100
        ):
            caution(
                "With no weights the estimates are summed, but they look like rates. For their "
                "mean, name the weights."
            )
        if (lacking := np.isnan(estimate) & (shares > 0)).any():
            raise InputError(
                f"There is no estimate for {keys.where(lacking)}, so its group has none. "
                + ("Give it a weight of 0." if weights else "Fit without it.")
            )
        first = np.unique(code, return_index=True)[1]
        totals = np.asarray(np.bincount(code, given), dtype=float)
        return cls(rows.take(first) if rows.columns else rows, code, shares, totals, weights)

    def combine(self, values: Floats) -> Floats:
        """From rows, on the last axis, to groups."""
        matrix = sparse.csr_array((self.shares, (self.code, np.arange(len(self.code)))))
        if values.ndim == 1:
            return np.asarray(matrix @ np.nan_to_num(values))
        # A few draws at a time stay in the processor's cache.
        parts = np.array_split(values, values.size // _NUMBERS_AT_ONCE + 1)
        return np.vstack([np.asarray(matrix @ np.nan_to_num(each).T).T for each in parts])

    def frame(self, **beside: Any) -> pd.DataFrame:
        return self.keys.frame(**beside) if self.keys.columns else pd.DataFrame(beside)


def _require_names(by: object, weights: object) -> None:
    is_list = isinstance(by, list | tuple) and all(isinstance(each, str) for each in by)
    for argument, name in {"by": None if is_list else by, "weights": weights}.items():
        if name is not None and not isinstance(name, str):
            raise InputError(
                f"{argument} must be the name of one column of the fitted table"
                f"{', or a list of names' * (argument == 'by')}, not a {type(name).__name__}. Add "
                "such a column to the table, and fit again."
            )


def _keys_by_row(table: Table, keys: Keys, by: list[str]) -> Keys:
    """The first column that is no subgroup gives the areas. The others give the subgroups."""
    kept = keys.only("time", "outcome")
    of_subgroups = {keys.columns[role]: keys.values[role] for role in keys.subgroup_roles}
    by = [each for each in dict.fromkeys(by) if each not in kept.columns.values()]
    areas = [each for each in by if each not in of_subgroups]
    for column in areas:
        if (blank := np.array(labels_of(table.frame[column])) == "").any():
            raise InputError(
                f"{column} is blank for {keys.where(blank)}. Give every row its group."
            )
        warn_of_spellings(labels_of(table.frame[column]), column)
        _warn_of_split_areas(keys, column, labels_of(table.frame[column]))
    area = sorted(areas, key=lambda each: each != keys.columns["area"])[:1]
    added = dict(zip(["area"], area, strict=False))
    added |= subgroup_columns([each for each in by if each not in area])
    cells = {role: of_subgroups.get(c, table.frame[c]).to_numpy() for role, c in added.items()}
    columns = in_order({**added, **kept.columns})
    return Keys.of(columns, kept.values.assign(**cells)[list(columns)])


def _warn_of_split_areas(keys: Keys, column: str, larger: list[str]) -> None:
    """A column that follows the subgroups alone, such as a band of ages, splits every area."""
    frame = pd.DataFrame({"own": keys.combinations("area", "time", "outcome"), "larger": larger})
    is_split = frame.groupby("own")["larger"].transform("nunique").to_numpy() > 1
    if is_split.any() and not is_split.all():
        caution(
            f"{column} differs between the subgroups of {keys.only('area').where(is_split)}, so "
            "those are counted in different larger areas. If that is a mistake, correct it."
        )


def _normalised(given: Floats, code: Ints, keys: Keys, weights: str) -> Floats:
    given = np.where((np.bincount(code)[code] == 1) & (given == 0), 1, given)
    if weights == "weight_sum" and (given == 0).any():
        caution(
            f"weight_sum is 0 for {keys.where(given == 0)}, where the survey has no record, so the "
            "aggregates leave those rows out. Join known populations to the table, and weight by "
            "those."
        )
    totals = np.bincount(code, given)[code]
    if (bad := ~(given >= 0) | (totals == 0)).any():
        raise InputError(
            f"{weights} must be zero or more, and not zero in a whole group, unlike for "
            f"{keys.where(bad)}. Correct those weights."
        )
    return np.asarray(given / totals)


def _standardised(
    keys: Keys, rows: Keys, code: Ints, given: Floats, weights: str | None, standard: Standard
) -> Floats:
    """A subgroup's rate in a larger area is its rows' weighted mean, with the standard's share."""
    roles = [
        each for each in keys.subgroup_roles if keys.columns[each] not in rows.columns.values()
    ]
    if not roles:
        raise InputError(
            "standard needs a model with a subgroup that is not in by, since it is averaged out."
        )
    subgroup = keys.combinations(*roles)
    levels = keys.only(*roles).take(np.unique(subgroup, return_index=True)[1])
    of_subgroup = standard_shares(standard, levels)
    cell = code * len(of_subgroup) + subgroup
    counts = np.bincount(cell, minlength=(code.max() + 1) * len(of_subgroup))
    absent = (counts.reshape(-1, len(of_subgroup)) == 0) & (of_subgroup > 0)
    if absent.any():
        where = rows.where(absent.any(axis=1)[code]) if rows.columns else "the table"
        raise InputError(
            f"A standardised rate needs every subgroup, but {where} has no row for "
            f"{levels.where(absent.any(axis=0))}. Add those rows, with blank estimates, and fit "
            "again."
        )
    is_alone = counts[cell] == 1
    if weights is None and not is_alone.all():
        raise InputError(
            "A subgroup's rate in a larger area is the mean of its areas' rates, so standard needs "
            "weights too. Name the column of the rows' populations."
        )
    return of_subgroup[subgroup] * _normalised(
        np.where(is_alone, 1, given), cell, keys, str(weights)
    )


def _warn_of_absent_areas(keys: Keys) -> None:
    if not (within := keys.without("area")).columns:
        return
    cells, area = within.take(~within.index.duplicated()), keys.codes("area")
    present = np.zeros((area.max() + 1, len(cells.labels)), dtype=bool)
    present[area, cells.index.get_indexer(within.index)] = True
    if not present.all():
        areas, names = keys.levels("area"), cells.names()
        absent = listing(f"{areas[a]} {names[c]}" for a, c in np.argwhere(~present))
        caution(
            f"There is no row for {absent}. Aggregates then leave that row out, and a benchmark "
            "gives its share to the others. Add the row, with a blank estimate, to have it "
            "predicted."
        )
