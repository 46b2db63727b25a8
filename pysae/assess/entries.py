"""Fits and tables in one form, as the sets of values that a comparison sets side by side."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from math import erf

import pandas as pd

from pysae.errors import InputError, listing
from pysae.results.fit import Fit, result_of
from pysae.tables.cells import label, numbers
from pysae.tables.keys import Keys, read_keys
from pysae.tables.reading import Table
from pysae.tables.uncertainty import normal_multiplier

_OPTIONAL_COLUMNS = ("lower", "upper", "sd", "direct", "direct_se")
_CODE_COLUMNS = frozenset({"fips", "geoid", "geo_id", "id", "code"})


@dataclass(frozen=True)
class Entry:
    """``values`` has ``estimate``, and ``_OPTIONAL_COLUMNS`` with NaN where there are none.

    ``converged`` is None for a table.
    """

    name: str
    keys: Keys
    values: pd.DataFrame
    converged: bool | None = None

    @classmethod
    def of(cls, name: str, keys: Keys, values: pd.DataFrame, converged: bool | None) -> "Entry":
        return cls(name, keys, values.reindex(columns=["estimate", *_OPTIONAL_COLUMNS]), converged)

    def level_note(self, level: float) -> str | None:
        """A table does not say what level its intervals have, though its SDs may show it."""
        arms = (self.values["upper"] - self.values["lower"]).dropna() / 2
        if self.converged is not None or arms.empty:
            return None
        note = f"The intervals of {self.name} are scored as {100 * level:g}% ones"
        multipliers = (arms / self.values["sd"].where(self.values["sd"] > 0)).dropna()
        if multipliers.empty:
            return f"{note}. If they are not, set level."
        if abs(multipliers.median() / normal_multiplier(level) - 1) < 0.05:
            return None
        return f"{note}, but their SDs suggest {erf(multipliers.median() / 2**0.5):.0%}. Set level."


def fit_entry(name: str, fit: Fit, level: float) -> Entry:
    return Entry.of(name, result_of(fit).keys, fit.estimates(level), fit.converged)


def table_entry(
    name: str, table: Table, key_columns: Mapping[str, str], value: str | None
) -> Entry:
    keys = read_keys(table, key_columns)
    value = value or _sole_value_column(table, key_columns)
    table.require([value])
    # Beside an estimate, a plain lower or direct belongs to that, and not to the chosen column.
    prefix = f"{value}_" if value != "estimate" and "estimate" in table.frame else ""
    own = {role: prefix + role for role in _OPTIONAL_COLUMNS if prefix + role in table.frame}
    columns = {"estimate": value, **own}
    if "lower" not in columns:
        columns.pop("sd", None)
    values = {role: numbers(table.frame[column], keys.where) for role, column in columns.items()}
    return Entry.of(name, keys, pd.DataFrame(values), None)


def _sole_value_column(table: Table, key_columns: Mapping[str, str]) -> str:
    if "estimate" in table.frame:
        return "estimate"
    # Badly written numbers count too, so that they cannot leave another column as the only one.
    candidates = [
        str(column)
        for column, cells in table.frame.items()
        if column not in (*key_columns.values(), *(set(_OPTIONAL_COLUMNS) - {"sd"}), "")
        and str(column).casefold() not in _CODE_COLUMNS
        and any(re.match(r"\W*\d", label(cell)) for cell in cells)
    ]
    if len(candidates) != 1:
        found = f"could be {listing(candidates, joint='or')}" if candidates else "was not found"
        raise InputError(f"The column of values in {table.name} {found}. Name it with value.")
    return candidates[0]
