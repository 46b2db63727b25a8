"""A column's cells as numbers or as labels."""

import re
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pysae.arrays import Floats, Ints, Mask
from pysae.errors import InputError

_NO_NUMBER = frozenset({"", "na", "n/a", "nan"})
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def label(cell: Any) -> str:
    """A cell as text, the same whether it was read as 7, 7.0 or "7"; empty when blank."""
    if isinstance(cell, str):
        return cell.strip()
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, float | np.floating):
        return str(int(cell)) if float(cell).is_integer() else repr(float(cell))
    return str(cell)


def labels_of(cells: "pd.Series[Any]") -> list[str]:
    return [cell.strip() if type(cell) is str else label(cell) for cell in _plain(cells)]


def _plain(cells: "pd.Series[Any]") -> list[Any]:
    return list(map(str, cells.tolist())) if cells.dtype == np.int64 else cells.tolist()


def label_order(labels: Sequence[str]) -> Ints:
    """The order of labels: numbers first and by value, so that area 2 comes before area 10."""
    values = [float(text) if _NUMBER.fullmatch(text) else np.inf for text in labels]
    return np.lexsort((np.array(labels, dtype=str), np.array(values)))


def is_blank_number(cell: Any) -> bool:
    return label(cell).casefold() in _NO_NUMBER


def to_number(cell: Any) -> float:
    """A cell's value: NaN when it is blank, infinite when it is no finite number."""
    if isinstance(cell, Real | np.bool_):
        return float(cell)
    if is_blank_number(cell):
        return np.nan
    text = label(cell)
    if text in ("True", "False"):
        return float(text == "True")
    return float(text) if _NUMBER.fullmatch(text) else np.inf


def numbers(column: "pd.Series[Any]", where: Callable[[Mask], str]) -> Floats:
    """A column as floats, NaN where blank. ``where`` names the rows that a mask selects."""
    if column.dtype.kind in "iufb":
        values = column.to_numpy(dtype=float, na_value=np.nan)
    else:
        values = np.array([to_number(cell) for cell in column.tolist()], dtype=float)
    if (bad := np.isinf(values)).any():
        raise InputError(
            f"{column.name} must hold finite numbers, but has {label(column[bad].iloc[0])!r} "
            f"(bad values for {where(bad)}). Write plain numbers with a decimal point, without "
            "thousands separators or symbols."
        )
    return values
