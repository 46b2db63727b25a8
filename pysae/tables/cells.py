"""A column's cells as numbers or as labels."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, time
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pysae.arrays import Floats, Ints, Mask
from pysae.cautions import caution
from pysae.errors import InputError, ReadingError
from pysae.tables import codes
from pysae.tables.censoring import bounds_in, seems_suppressed
from pysae.tables.columns import Column, TextColumn, holds_text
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


def composed(text: str) -> str:
    """Labels from two sources match by this, since Unicode can write an accent in two ways."""
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def folded(name: str) -> str:
    """Columns' names match by this."""
    return re.sub(r"[\s_]+", " ", composed(name)).strip().casefold()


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


def is_zero_padded(text: str) -> bool:
    """Such as 01001: a code, which as a number would lose its zeros."""
    return text[:1] == "0" and text[1:2].isdigit()


def is_blank_number(cell: Any) -> bool:
    return label(cell).casefold() in codes.NO_NUMBER


def blank_cells(cells: "pd.Series[Any]") -> Mask:
    """Texts such as N and NA are blanks among numbers, but categories among other texts."""
    # A value label has a number behind it, but is itself a text.
    texts = labels_of(cells) if isinstance(cells.dtype, pd.CategoricalDtype) else cells
    if np.isfinite(to_numbers(pd.Series(texts, dtype=object))).any():
        return np.array([is_blank_number(cell) for cell in cells])
    return np.array([not text for text in labels_of(cells)])


def has_symbol(cells: "pd.Series[Any]", symbol: str) -> Mask:
    if cells.dtype.kind != "O":
        return np.zeros(len(cells), dtype=bool)
    return np.isin(labels_of(cells), [symbol])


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
    return np.nan if text.casefold() in codes.NO_NUMBER else np.inf


def to_numbers(cells: Column) -> Floats:
    """`to_number` for each cell."""
    if isinstance(cells, pd.Series):
        if cells.dtype.kind in "iufb":
            return cells.to_numpy(dtype=float, na_value=np.nan, copy=True)
        cells = TextColumn(cells if holds_text(cells) else cells.astype(object))
    values = cells.plain.copy()
    if (is_text := ~cells.is_plain & ~cells.is_empty).any():
        values = cells.trimmed().plain.copy()
        is_text &= np.isnan(values) & ~cells.spelt_as(codes.NO_NUMBER, is_text)
        values[is_text] = np.inf
        if (is_switch := cells.spelt_as(["true", "false"], is_text)).any():
            values[is_switch] = cells.spelt_as(["true"], is_switch)[is_switch]
    values[list(cells.others)] = [*map(to_number, cells.others.values())]
    return values


def numbers(column: "pd.Series[Any]", where: Callable[[Mask], str]) -> Floats:
    """A column as floats, NaN where blank. ``where`` names the rows that a mask selects."""
    if holds_text(column):
        texts = TextColumn(column)
        if not texts.others and (np.isfinite(texts.plain) | texts.is_empty).all():
            return texts.plain
    values = to_numbers(column)
    if (bad := np.isinf(values)).any():
        first = column[bad].iloc[0]
        kind = ReadingError if isinstance(first, str) else InputError
        raise kind(
            f"{column.name} must hold finite numbers, but has {label(first)!r} (bad values for "
            f"{where(bad)}). {remedy(first)}"
        )
    if column.dtype.kind == "O":
        warn_of_readings(column, where)
        is_switch = np.isin([text.casefold() for text in labels_of(column)], ["true", "false"])
        if is_switch.any() and not np.isin(values[~np.isnan(values)], [0, 1]).all():
            caution(
                f"{column.name} has TRUE or FALSE for {where(is_switch)}, read as 1 or 0. Write "
                "the number."
            )
    return values


def require_computed(column: "pd.Series[Any]", where: Callable[[Mask], str]) -> None:
    """Other doubts are about a cell's number; a bare formula is no label either."""
    if any(is_bare := [isinstance(cell, Numeral) and cell[:1] == "=" for cell in column]):
        numbers(column.where(np.array(is_bare)), where)


def warn_of_readings(column: "pd.Series[Any]", where: Callable[[Mask], str]) -> None:
    said = [getattr(cell, "caution", None) for cell in column.tolist()]
    for text in filter(None, dict.fromkeys(said)):
        rows = np.array([each == text for each in said])
        caution(f"{column.name} has {label(column[rows].iloc[0])!r} (see {where(rows)}). {text}")


def remedy(cell: Any) -> str:
    if isinstance(cell, Numeral) and cell.doubt:
        return cell.doubt
    if not isinstance(cell, str):
        return "Give a number, or leave it blank."
    if bounds_in(label(cell)):
        return (
            "A censored count can only be the response, in a model of counts such as "
            'family="poisson" with an exposure. To treat it as blank, list it under missing.'
        )
    if re.fullmatch(r"\d{1,2}-[A-Z][a-z]{2}|[A-Z][a-z]{2}-\d{1,2}", label(cell)):
        return "A spreadsheet may have made a date of a range such as 1-9. Restore the cells."
    if seems_suppressed(label(cell)) or re.fullmatch(r"<.*|[*#xXS]", label(cell)):
        return (
            "If it stands for a small count, give its bounds with censored, as in "
            f"{label(cell)}=1-9. If it says nothing of the value, list it under missing."
        )
    if re.fullmatch(r"\$?[\d,.]+[+-]", label(cell)):
        return (
            "That is a bound on an open-ended interval, not an estimate. To have such rows "
            "predicted without it, list the text under missing."
        )
    if re.fullmatch(r"[-$€£\d.,]*\d\s*([kKM]|bn|mn)", label(cell)):
        return "Write the number in full; or, if the letter only marks it, list it under flags."
    if flagged := re.fullmatch(r"[-\d.,]*\d\s*([^\d\s.,][^\d]{0,3})", label(cell)):
        return (
            f"If {flagged[1]} only marks the number, list it under flags; if there is no value, "
            "list the whole text under missing."
        )
    return "Write plain numbers; if this text means that there is no value, list it under missing."
