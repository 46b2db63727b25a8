"""The columns that identify a row. Rows are matched by these labels, never by position."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from pysae.arrays import Floats, Ints, Mask
from pysae.errors import InputError, listing
from pysae.tables import labels as label_checks
from pysae.tables.cells import (
    composed,
    label,
    label_order,
    labels_of,
    numbers,
    require_computed,
    to_number,
)
from pysae.tables.numerals import Numeral
from pysae.tables.reading import Table
from pysae.tables.roles import subgroup_roles
from pysae.tables.times import by_year, require_no_codes, time_labels, time_values

_OVER_TIME = "; if they are different times, use a model over time, and name the time column."


@dataclass(frozen=True)
class Keys:
    """The keys of some rows.

    ``columns`` maps each role (see `pysae.tables.roles`) to the user's column. ``values``
    holds the user's cells, and ``labels`` the same as text; both have the roles as columns.
    """

    columns: Mapping[str, str]
    values: pd.DataFrame
    labels: pd.DataFrame

    @classmethod
    def of(cls, columns: Mapping[str, str], values: pd.DataFrame) -> Self:
        values = values.reset_index(drop=True).infer_objects()
        labels = {role: labels_of(values[role]) for role in columns}
        if "time" in columns and len(values):
            labels["time"] = time_labels(labels["time"], columns["time"])
        return cls(dict(columns), values, pd.DataFrame(labels, dtype=object))

    def take(self, rows: Ints | Mask) -> Self:
        return replace(
            self,
            values=self.values.iloc[rows].reset_index(drop=True),
            labels=self.labels.iloc[rows].reset_index(drop=True),
        )

    def time_label(self, time: object) -> str:
        """A time that the user names, as the rows spell it; it must be one of theirs."""
        column, times = self.columns["time"], self.levels("time")
        (text,) = time_labels([label(time)], column)
        text = by_year(times).get(text, text)
        if text not in times:
            raise InputError(
                f"There is no {column} {label(time)} in the table, only {listing(times, most=15)}. "
                "Write it as they do; to predict another, add rows with a blank estimate."
            )
        return text

    def without(self, *roles: str) -> Self:
        return self.only(*(each for each in self.columns if each not in roles))

    def only(self, *roles: str) -> Self:
        columns = {kept: name for kept, name in self.columns.items() if kept in roles}
        return type(self)(columns, self.values[list(columns)], self.labels[list(columns)])

    def combinations(self, *roles: str) -> Ints:
        """Each row's place among the distinct combinations of these roles, in their order."""
        found = np.zeros(len(self.labels), dtype=np.intp)
        for role in (each for each in roles if each in self.columns):
            joint = found * len(self.levels(role)) + self.codes(role)
            found = np.unique(joint, return_inverse=True)[1]
        return found

    @property
    def subgroup_roles(self) -> list[str]:
        return subgroup_roles(self.columns)

    @cached_property
    def subgroup(self) -> Ints:
        """Each row's subgroup, from 0."""
        return self.combinations(*self.subgroup_roles)

    @property
    def subgroup_names(self) -> list[str]:
        """Such as ``sex 1, race 2``. With no subgroups there is one, whose name is empty."""
        first = self.labels.iloc[np.unique(self.subgroup, return_index=True)[1]]
        return [
            ", ".join(f"{self.columns[role]} {row[role]}" for role in self.subgroup_roles)
            for _, row in first.iterrows()
        ]

    @property
    def index(self) -> pd.MultiIndex:
        """By which rows match those of other tables."""
        return pd.MultiIndex.from_frame(self.labels.map(composed))

    @cached_property
    def _factors(self) -> dict[str, tuple[Ints, list[str]]]:
        factors = {}
        for role in self.columns:
            codes, distinct = pd.factorize(self.labels[role].to_numpy())
            order = label_order(distinct.tolist())
            factors[role] = np.argsort(order)[codes], distinct[order].tolist()
        return factors

    def levels(self, role: str) -> list[str]:
        """A role's distinct labels, in an order that does not depend on the rows' order."""
        return self._factors[role][1]

    def codes(self, role: str) -> Ints:
        """Each row's position in ``levels(role)``."""
        return self._factors[role][0]

    @property
    def all_codes(self) -> dict[str, Ints]:
        return {role: self.codes(role) for role in self.columns}

    def level_values(self, role: str) -> list[Any]:
        """``levels(role)`` as the user gave them."""
        _, first = np.unique(self.codes(role), return_index=True)
        return list(self.values[role].iloc[first])

    @property
    def times(self) -> Floats:
        return time_values(self.levels("time"))[self.codes("time")]

    def frame(self, **beside: Any) -> pd.DataFrame:
        """The keys under the user's own column names, and further columns beside them."""
        return beside_keys(self.values.rename(columns=dict(self.columns)), beside)

    def names(self) -> list[str]:
        """Each row as a message calls it, such as ``AK 1997``."""
        return [" ".join(row) for row in self.labels.to_numpy().tolist()]

    def where(self, rows: Mask) -> str:
        return listing(dict.fromkeys(self.take(rows).names()))


def beside_keys(keys: pd.DataFrame, results: Mapping[str, Any]) -> pd.DataFrame:
    if taken := [name for name in keys if name in results]:
        raise InputError(
            f"These results have their own column {listing(taken)}. Rename it in the table."
        )
    return keys.assign(**results)


def read_keys(table: Table, columns: Mapping[str, str]) -> Keys:
    """Read key columns, refusing blanks and duplicates."""
    table.require(columns.values())
    keys = Keys.of(
        columns, pd.DataFrame({role: _read_key(table, role, columns[role]) for role in columns})
    )
    if (repeated := keys.index.duplicated(keep=False)).any():
        rows = table.frame[repeated]
        apart = [
            name
            for name, cells in rows.items()
            if len(set(texts := labels_of(cells))) ** 2 <= len(rows)
            and not keys.labels[repeated].assign(other=texts).duplicated().any()
        ]
        remedy = "Remove or combine the extra rows" + ("." if "time" in columns else _OVER_TIME)
        if apart:
            remedy += (
                f" They differ in {apart[0]}: name it as subgroup, or keep one value (in a "
                "study, with where)."
            )
        raise InputError(
            f"Each {listing(columns.values())} must have one row in {table.name}, but there are "
            f"duplicates for {keys.where(repeated)} (rows {listing(rows.index)}). {remedy}"
        )
    if not table.is_format_1:
        _require_one_spelling(keys)
    return keys


def _require_one_spelling(keys: Keys) -> None:
    for role in [each for each in keys.columns if each != "time"]:
        if keys.values[role].dtype.kind in "iu":
            continue
        levels, others = keys.levels(role), keys.without(role)
        # Two codes that take turns over time are one; side by side, they may really be two.
        for codes in label_checks.spelt_twice(levels) if "time" in keys.columns else ():
            rows = keys.labels[role].isin(codes).to_numpy()
            if codes[0][0].isdigit() and not others.take(rows).index.has_duplicates:
                words = label_checks.in_words(label_checks.spelt_twice(levels), keys.columns[role])
                raise InputError(f"{words} Spell each {role} in one way.")
        label_checks.warn_of_spellings(levels, keys.columns[role])


def whole_if_lossless(labels: "pd.Series[Any]") -> "pd.Series[Any]":
    """Codes become numbers only where nothing is lost, so leading zeros stay."""
    is_whole = all(t.isdecimal() and len(t) < 18 and t == str(int(t)) for t in labels.tolist())
    return labels.astype(np.int64 if is_whole else str)


def _read_key(table: Table, role: str, name: str) -> "pd.Series[Any]":
    cells = table.frame[name]

    def where(rows: Mask) -> str:
        return f"row {listing(cells.index[rows])}"

    if cells.dtype.kind == "O" and any(
        isinstance(cell, Numeral) for cell in cells.unique().tolist()
    ):
        require_computed(cells, where)
        # A value label names its area or time, whatever its number.
        if isinstance(cells.dtype, pd.CategoricalDtype):
            cells = cells.cat.rename_categories(label)
    distinct = cells.unique() if role == "time" else []
    values = [0 if isinstance(cell, Numeral) else to_number(cell) for cell in distinct]
    if np.isfinite(values).any() and (cells.dtype.kind != "O" or not np.isinf(values).any()):
        times = numbers(cells, where)
        blank = np.isnan(times)
        is_whole = bool(np.all((times == times.round()) & (abs(times) < 2**53)))
        key = pd.Series(times.astype(np.int64) if is_whole else times, index=cells.index)
    else:
        labels = labels_of(cells)
        blank = np.array([not text for text in labels])
        key = whole_if_lossless(pd.Series(labels, cells.index)) if table.is_text else cells
        if (has_nul := np.array(["\0" in text for text in labels])).any():
            raise InputError(f"{name} has a NUL character in {where(has_nul)}. Remove it.")
    if blank.any():
        raise InputError(
            f"{name} is blank in {where(blank)} of {table.name}. Give every row its "
            f"{role.partition('_')[0]}, and remove any rows that are not data."
        )
    if role == "time":
        require_no_codes(labels_of(key.drop_duplicates()), name)
    return key
