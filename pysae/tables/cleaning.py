"""One meaning for each cell, whatever the format that it came in."""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pysae.cautions import caution
from pysae.errors import listing
from pysae.tables import codes
from pysae.tables.cells import as_cells, composed, is_zero_padded, label, to_number, to_numbers
from pysae.tables.censoring import seems_suppressed, spelt_out
from pysae.tables.columns import Column, TextColumn, holds_text
from pysae.tables.decimal_marks import DecimalMarks
from pysae.tables.missing import codes_in, own_codes
from pysae.tables.numerals import PLAIN, PLUS_MINUS, Numerals, ShownAsPercent, flag_remover
from pysae.tables.options import ReadOptions

_OPEN_ENDED = {codes.OPEN_ENDED, "-333333333"}


def cleaned(
    frame: pd.DataFrame,
    name: str,
    options: ReadOptions,
    marks: DecimalMarks,
    keeps_spelling: bool = True,
) -> pd.DataFrame:
    """Dressed numbers become `Numeral`s, and codes their symbols.

    Unless it ``keeps_spelling``, a column of nothing but numbers is rewritten plainly, which is
    much the quicker.
    """
    columns = cleaned_columns(frame, name, options, marks, keeps_spelling)
    return pd.DataFrame({c: _cells(each) for c, each in columns.items()}, frame.index, copy=False)


def _cells(column: Column) -> "pd.Series[Any]":
    return column.cells if isinstance(column, TextColumn) else column


def cleaned_columns(
    frame: pd.DataFrame, name: str, options: ReadOptions, marks: DecimalMarks, keeps_spelling: bool
) -> dict[str, Column]:
    columns = {str(column): cells for column, cells in frame.items()}
    symbols = {column: _Symbols(column, options) for column in columns}
    numerals = {
        column: Numerals(symbols[column].by_text(TextColumn(cells)), options)
        for column, cells in columns.items()
        if holds_text(cells) or (symbols[column].blanks and cells.dtype.kind in "bM")
    }
    for column, own in numerals.items():
        marks.note(column, own.shown)
    found: dict[str, Column] = {
        column: symbols[column].by_value(numerals[column].settled(column, marks, keeps_spelling))
        if column in numerals
        else symbols[column].in_typed(cells)
        for column, cells in columns.items()
    }
    _void_open_ended(found, name, symbols)
    return found


def note_marks(sample: pd.DataFrame, options: ReadOptions, marks: DecimalMarks) -> None:
    for column, cells in sample.items():
        if holds_text(cells):
            texts = _Symbols(str(column), options).by_text(TextColumn(cells))
            marks.note(str(column), Numerals(texts, options).shown)


def usual_mark(frame: pd.DataFrame) -> str | None:
    """Of a table with types. Text with commas may come from any locale; other text is float()'s."""
    columns = (TextColumn(cells) for _, cells in frame.items() if holds_text(cells))
    return None if any(c.has(",") and c.matching(r".*,.*\d").any() for c in columns) else "."


class _Symbols:
    """What one column's codes stand for: a blank, a count's bounds, or a Census Bureau symbol."""

    def __init__(self, column: str, options: ReadOptions) -> None:
        given = codes_in(column, options)
        # Said to be missing or not, these still void the estimate beside them.
        self.blanks, self.expects_open_ended = given - _OPEN_ENDED, bool(given & _OPEN_ENDED)
        self._in_any_case = {
            composed(t).casefold() for t in own_codes(column, options) & self.blanks
        }
        self._bounds = {t.casefold(): each for t, each in spelt_out(options.censored).items()}
        self._options, self._bare = options, flag_remover(options.flags)

    def _meanings(self, is_single: bool = False) -> dict[float, str]:
        given = self._bounds | dict.fromkeys(self.blanks, "")
        own = {float(t): given[t] for t in given if PLAIN.fullmatch(t) and not is_zero_padded(t)}
        symbols = codes.CENSUS_CODES | own
        return {v: text for code, text in symbols.items() for v in codes.as_stored(code, is_single)}

    @cached_property
    def _usual_meanings(self) -> dict[float, str]:
        return self._meanings()

    def _of_text(self, cell: Any) -> Any:
        if type(cell) is ShownAsPercent:
            return cell.settled(self._options.percent)
        if not isinstance(cell, str):
            return "" if self.blanks and label(cell) in self.blanks else cell
        if cell.strip() in self.blanks or self._bare(cell) in self.blanks:
            return ""
        if self._in_any_case and composed(cell.strip()).casefold() in self._in_any_case:
            return ""
        if bounds := self._bounds.get(cell.strip().casefold()):
            return bounds
        symbol = self._bare(PLUS_MINUS.sub("", cell, 1)) if "*" in cell else ""
        return symbol if re.fullmatch(r"\*+", symbol) else cell

    def _of_value(self, cell: Any) -> Any:
        is_number = isinstance(cell, str | int | float | np.number) and not isinstance(cell, bool)
        if not is_number or (type(cell) is str and is_zero_padded(cell)):
            return cell
        if codes.is_transport_zero(value := to_number(cell)):
            return "0" if isinstance(cell, str) else 0.0
        return self._usual_meanings.get(value, cell)

    def by_text(self, column: TextColumn) -> TextColumn:
        starts = [rf"\s*{re.escape(text)}" for text in [*self.blanks, *self._bounds] if text]
        starts += [r".*\*"] * column.has("*")
        found = column.distinct(column.matching(f"(?i:{'|'.join(starts)}).*")) if starts else []
        texts = {text: new for text in found if (new := self._of_text(text)) != text}
        if lost := [text for text, new in texts.items() if not new and seems_suppressed(text)]:
            caution(
                f"missing turns {listing(map(repr, lost))} into blanks. If those stand for small "
                "counts, the rows that are left are the high ones, and so estimates run high. Take "
                "that text out of missing: a model of counts can use its bounds."
            )
        return column.changed(texts, {k: self._of_text(c) for k, c in column.others.items()})

    def by_value(self, column: TextColumn) -> TextColumn:
        values = column.plain
        is_code = codes.is_transport_zero(values)
        if self.blanks or self._bounds or (values < codes.CENSUS_CODES_BELOW).any():
            is_code |= np.isin(values, list(self._usual_meanings))
        texts = {text: self._of_value(text) for text in column.distinct(is_code)}
        return column.changed(texts, {k: self._of_value(c) for k, c in column.others.items()})

    def in_typed(self, cells: "pd.Series[Any]") -> Column:
        if isinstance(cells.dtype, pd.CategoricalDtype):
            blank = [c for c in cells.cat.categories if self._of_value(self._of_text(c)) == ""]
            return cells.cat.remove_categories(blank)
        if cells.dtype.kind not in "iuf":
            return cells
        meanings = self._meanings(cells.dtype.name.casefold().startswith("float32"))
        values = cells.to_numpy(dtype=float, na_value=np.nan)
        if (is_zero := codes.is_transport_zero(values)).any():
            cells = cells.mask(is_zero, 0)
        if not (is_code := np.isin(values, list(meanings))).any():
            return cells
        if not any(meanings[value] for value in np.unique(values[is_code])):
            return cells.mask(is_code)
        symbols = as_cells(map(meanings.get, values.tolist(), cells.tolist()), cells.index)
        return TextColumn(symbols.rename(str(cells.name)))


def _void_open_ended(
    columns: dict[str, Column], name: str, symbols: Mapping[str, _Symbols]
) -> None:
    """The API gives 2499 for "2,500-", and only its margin of error says so."""
    for margin, column in columns.items():
        if not isinstance(column, TextColumn) or not column.has("*"):
            continue
        if not (is_open := (cells := column.cells).isin([codes.OPEN_ENDED])).any():
            continue
        if estimate := codes.estimate_beside(margin, columns):
            beside = _cells(columns[estimate])
            if (void := is_open & np.isfinite(to_numbers(beside))).any():
                columns[estimate] = beside.mask(void, "" if holds_text(beside) else np.nan)
                caution(
                    f"{margin} says that {estimate} is only the end of an open-ended interval in "
                    f"row {listing(cells.index[void])} of {name}, so it is taken as blank there."
                )
        # Any other margin keeps its symbol, for a model that names it.
        if estimate or (symbols[margin].expects_open_ended and not codes.is_margin_name(margin)):
            columns[margin] = cells.mask(is_open, "")
