"""One meaning for each cell, whatever the format that it came in."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pysae.cautions import caution
from pysae.errors import listing
from pysae.tables import codes
from pysae.tables.cells import as_cells, is_zero_padded, label, to_number
from pysae.tables.numerals import (
    PLAIN,
    PLUS_MINUS,
    ShownAsPercent,
    flag_remover,
    mark_numerals,
    plain_numbers,
)
from pysae.tables.options import ReadOptions


def cleaned(
    frame: pd.DataFrame, name: str, options: ReadOptions, usual: str | None
) -> pd.DataFrame:
    """Dressed numbers become `Numeral`s, and codes their symbols. ``usual`` is the decimal mark."""
    bare, given = flag_remover(options.flags), {label(each) for each in options.missing}
    # Said to be missing or not, these still void the estimate beside them.
    later = given & {codes.OPEN_ENDED, "-333333333"}
    blanks = given - later
    values = {
        float(text): "" for text in blanks if PLAIN.fullmatch(text) and not is_zero_padded(text)
    }

    def by_text(cell: Any) -> Any:
        if type(cell) is str and not (blanks or "*" in cell):
            return cell
        if type(cell) is ShownAsPercent:
            return cell.settled(options.percent)
        if not isinstance(cell, str):
            return "" if blanks and label(cell) in blanks else cell
        if cell.strip() in blanks or (options.flags and bare(cell) in blanks):
            return ""
        symbol = bare(PLUS_MINUS.sub("", cell, 1)) if "*" in cell else ""
        return symbol if re.fullmatch(r"\*+", symbol) else cell

    columns = {str(column): cells for column, cells in frame.items()}
    texts = {
        column: [by_text(cell) for cell in cells.tolist()]
        for column, cells in columns.items()
        if _holds_text(cells) or (blanks and cells.dtype.kind in "bM")
    }
    mark_numerals(list(texts.values()), options, usual)
    for column, cells in columns.items():
        cells = _with_cells(cells, texts[column]) if column in texts else cells
        columns[column] = _recoded(cells, {**codes.CENSUS_CODES, **values}, by_text)
    _void_open_ended(columns, name, is_expected=bool(later))
    return pd.DataFrame(columns, index=frame.index)


def _holds_text(cells: "pd.Series[Any]") -> bool:
    return cells.dtype.kind == "O" and not isinstance(cells.dtype, pd.CategoricalDtype)


def _with_cells(cells: "pd.Series[Any]", new: list[Any]) -> "pd.Series[Any]":
    """The column keeps its type unless a cell has changed."""
    is_same = cells.dtype != object and all(
        a is b or (type(a) is type(b) and (a == b or a != a))
        for a, b in zip(cells.tolist(), new, strict=True)
    )
    return cells if is_same else as_cells(new, cells.index)


def _recoded(
    cells: "pd.Series[Any]", symbols: Mapping[float, str], by_text: Callable[[Any], Any]
) -> "pd.Series[Any]":
    is_single = cells.dtype.name.casefold().startswith("float32")
    meanings = {v: text for code, text in symbols.items() for v in codes.as_stored(code, is_single)}
    only_negative = max(meanings) < 0

    def by_value(cell: Any) -> Any:
        if type(cell) is str and ((only_negative and "-" not in cell) or is_zero_padded(cell)):
            return cell
        is_number = isinstance(cell, str | int | float | np.number) and not isinstance(cell, bool)
        return meanings.get(to_number(cell), cell) if is_number else cell

    if isinstance(cells.dtype, pd.CategoricalDtype):
        levels = cells.cat.categories
        return cells.cat.remove_categories([c for c in levels if by_value(by_text(c)) == ""])
    if _holds_text(cells):
        plain = plain_numbers(cells.tolist())
        if plain is not None and not np.isin(plain, list(meanings)).any():
            return cells
        return _with_cells(cells, [by_value(cell) for cell in cells.tolist()])
    if cells.dtype.kind not in "iuf":
        return cells
    values = cells.to_numpy(dtype=float, na_value=np.nan)
    if not (is_code := np.isin(values, list(meanings))).any():
        return cells
    if not any(meanings[value] for value in values[is_code]):
        return cells.mask(is_code)
    return as_cells(map(by_value, cells.tolist()), cells.index)


def _void_open_ended(columns: dict[str, "pd.Series[Any]"], name: str, is_expected: bool) -> None:
    """The API gives 2499 for "2,500-", and only its margin of error says so."""
    for margin, cells in columns.items():
        if not _holds_text(cells) or not (is_open := cells.isin([codes.OPEN_ENDED])).any():
            continue
        if estimate := codes.estimate_beside(margin, columns):
            void = is_open & np.isfinite([to_number(cell) for cell in columns[estimate]])
            if void.any():
                columns[estimate] = columns[estimate].mask(void)
                caution(
                    f"{margin} says that {estimate} is only the end of an open-ended interval in "
                    f"row {listing(cells.index[void])} of {name}, so it is taken as blank there."
                )
        # Any other margin keeps its symbol, for a model that names it.
        if estimate or (is_expected and not codes.is_margin_name(margin)):
            columns[margin] = cells.mask(is_open, "")
