"""Giving a column of cells the type that loses nothing."""

from typing import Any

import numpy as np
import pandas as pd

from pysae.cautions import caution
from pysae.errors import listing
from pysae.tables import codes
from pysae.tables.cells import as_cells, is_zero_padded, labels_of, to_numbers, warn_of_readings
from pysae.tables.columns import Column, TextColumn
from pysae.tables.numerals import Numeral


def typed_column(given: Column) -> "pd.Series[Any]":
    """Numbers if that loses nothing; otherwise cells that a fit will read as it would the file."""
    cells = given.cells if isinstance(given, TextColumn) else given
    if cells.dtype.kind != "O":
        return cells
    if isinstance(cells.dtype, pd.CategoricalDtype):
        used = as_cells((levels := cells.cat.remove_unused_categories().cat.categories), levels)
        is_labelled = any(isinstance(each, Numeral) for each in used)
        is_numeric = np.isfinite(to_numbers(used)).any() and not is_labelled
        return typed_column(cells.astype(object)) if is_numeric else cells
    column = (given if isinstance(given, TextColumn) else TextColumn(cells)).trimmed()
    values = to_numbers(column)
    numerals = [cell for cell in column.others.values() if isinstance(cell, Numeral)]
    if doubts := [cell.doubt for cell in numerals if cell.doubt]:
        caution(f"{cells.name} is left as text. {doubts[0]}")
        return cells
    if np.isnan(values).all() or column.is_zero_padded.any() or any(map(is_zero_padded, numerals)):
        return cells if numerals else _as_text(column)
    # Symbols such as ***** keep their meaning for a fit, beside the column's numbers.
    is_kept, is_symbol = np.isinf(values), ~np.isfinite(values) & column.has("*")
    if codes.is_margin_name(str(cells.name)):
        is_kept |= column.spelt_as([codes.OPEN_ENDED], is_symbol)
    has_numbers = np.isfinite(values).any() or column.spelt_as([codes.CONTROLLED], is_symbol).any()
    if is_kept.any() and not has_numbers:
        return _as_text(column)
    if numerals:
        warn_of_readings(cells, lambda rows: f"row {listing(cells.index[rows])}")
    if is_kept.any():
        return as_cells(np.where(is_kept, cells.astype(object), values.astype(object)), cells.index)
    if np.all(values == values.round()) and np.abs(values).max() < 2**53:
        return pd.Series(values.astype(np.int64), cells.index)
    # So long a code would lose digits as a float.
    if column.matching(r"\d{16,}", values >= 2**53).any():
        return cells if numerals else _as_text(column)
    return pd.Series(values, cells.index)


def _as_text(column: TextColumn) -> "pd.Series[Any]":
    if column.others or column.cells.isna().any():
        return pd.Series(labels_of(column.cells), column.cells.index)
    return column.cells.astype(str)
