"""A column's cells as numbers or as labels."""

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, time
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pysae.arrays import Floats, Ints, Mask
from pysae.errors import InputError
from pysae.tables import numerals
from pysae.tables.numerals import PLAIN, Numeral


def label(cell: Any) -> str:
    """A cell as text, the same whether it was read as 7, 7.0 or "7"; empty when blank."""
    if isinstance(cell, str):
        return str(cell).strip()
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, float | np.floating):
        return str(int(cell)) if float(cell).is_integer() else repr(float(cell))
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    return str(cell)


def labels_of(cells: "pd.Series[Any]") -> list[str]:
    if cells.dtype == np.int64:
        return list(map(str, cells.tolist()))
    return [cell.strip() if type(cell) is str else label(cell) for cell in cells.tolist()]


def as_cells(values: Iterable[Any], index: pd.Index) -> "pd.Series[Any]":
    """Left to itself, pandas would store these as plain text, and a `Numeral` lose its value."""
    return pd.Series(list(values), index, dtype=object)


def label_order(labels: Sequence[str]) -> Ints:
    """The order of labels: numbers first and by value, so that area 2 comes before area 10."""
    values = [float(text) if PLAIN.fullmatch(text) else np.inf for text in labels]
    return np.lexsort((np.array(labels, dtype=str), np.array(values)))


def is_blank_number(cell: Any) -> bool:
    return label(cell).casefold() in numerals.NO_NUMBER


def blank_cells(cells: "pd.Series[Any]") -> Mask:
    """Texts such as N and NA are blanks among numbers, but categories among other texts."""
    if np.isfinite([to_number(cell) for cell in cells]).any():
        return np.array([is_blank_number(cell) for cell in cells])
    return np.array([not text for text in labels_of(cells)])


def is_controlled(cells: "pd.Series[Any]") -> Mask:
    """Where the Census Bureau says that an estimate was fixed to a total, so has no error."""
    if cells.dtype.kind in "iuf":
        return np.isin(cells.to_numpy(dtype=float, na_value=np.nan), numerals.CONTROLLED_CODE)
    return np.isin(labels_of(cells), [numerals.CONTROLLED, str(numerals.CONTROLLED_CODE)])


def to_number(cell: Any) -> float:
    """A cell's value: NaN when it is blank, infinite when it is no finite number."""
    if isinstance(cell, Numeral):
        return np.inf if cell.doubt else cell.value
    if type(cell) is not str and isinstance(cell, Real | np.bool_):
        return float(cell)
    text = label(cell)
    if PLAIN.fullmatch(text):
        return float(text)
    if text.casefold() in ("true", "false"):
        return float(text.casefold() == "true")
    return np.nan if text.casefold() in numerals.NO_NUMBER else np.inf


def numbers(column: "pd.Series[Any]", where: Callable[[Mask], str]) -> Floats:
    """A column as floats, NaN where blank. ``where`` names the rows that a mask selects."""
    if column.dtype.kind in "iufb":
        values = column.to_numpy(dtype=float, na_value=np.nan)
    else:
        values = np.array([to_number(cell) for cell in column.tolist()], dtype=float)
    if (bad := np.isinf(values) | (values == numerals.CONTROLLED_CODE)).any():
        first = column[bad].iloc[0]
        raise InputError(
            f"{column.name} must hold finite numbers, but has {label(first)!r} (bad values for "
            f"{where(bad)}). {_remedy(first)}"
        )
    return np.where(np.isin(values, numerals.NO_NUMBER_CODES), np.nan, values)


def _remedy(cell: Any) -> str:
    if isinstance(cell, Numeral) and cell.doubt:
        return cell.doubt
    if numerals.OPEN_ENDED.fullmatch(label(cell)):
        return (
            "That is a bound on an open-ended interval, not an estimate. To have such rows "
            "predicted without it, list the text under missing."
        )
    return "Write plain numbers; if this text means that there is no value, list it under missing."
