"""A file or DataFrame as a table. A file's cells stay text until a column's role is known."""

import hashlib
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pysae.cautions import caution
from pysae.errors import InputError, ReadingError, listing, require_text, suggestion
from pysae.tables import codes
from pysae.tables.cells import as_cells, is_zero_padded, labels_of, to_number, warn_of_readings
from pysae.tables.cleaning import cleaned
from pysae.tables.formats.files import read_bytes, unpacked
from pysae.tables.formats.text import decode, json_rows, text_rows
from pysae.tables.formats.typed import typed_frame
from pysae.tables.formats.workbooks import sheet_rows
from pysae.tables.layout import header_and_rows
from pysae.tables.numerals import Numeral
from pysae.tables.options import MAX_ROWS, ReadOptions
from pysae.tables.privacy import shown

# What pysae puts before text that a spreadsheet would run as a formula.
_NO_COLUMN = "Use one of these names, or add the column; if these are no header, set header_row."
_ESCAPED = re.compile(r"'[=+\-@]")


@dataclass(frozen=True)
class Table:
    """Cells, indexed by their row number: a file's line, or a DataFrame's position from 1.

    ``files`` are those that it was read from, which must never be written over. The first
    ``format_1_rows`` came with a fit saved in that format, and keep its rules. One that pysae
    made has its own ``remedy`` for a column that it lacks.
    """

    frame: pd.DataFrame
    name: str
    checksum: str
    is_text: bool
    files: tuple[Path, ...] = ()
    format_1_rows: int = 0
    remedy: str = ""

    @property
    def is_format_1(self) -> bool:
        return self.format_1_rows > 0

    def has(self, column: str) -> bool:
        """Whatever its case and spaces."""
        return folded(column) in map(folded, self.frame.columns)

    def require(self, columns: Iterable[str]) -> None:
        """Have these columns, respelling any header that differs in case or spaces alone."""
        for name in (columns := list(columns)):
            require_text("A column's name", name)
        wanted, missing = dict.fromkeys(columns), []
        for name in [each for each in wanted if each not in self.frame]:
            alike = [c for c in self.frame.columns if folded(c) == folded(name) and c not in wanted]
            if len(alike) == 1:
                self.frame.columns = self.frame.columns.where(self.frame.columns != alike[0], name)
            else:
                missing.append(name)
        if missing:
            present = list(self.frame.columns)
            raise ReadingError(
                f"There is no column {listing(missing, joint='or')} in {self.name}."
                f"{suggestion(missing[0], present)} Its columns are {listing(present, most=20)}. "
                + (self.remedy or _NO_COLUMN)
            )


def folded(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name).strip().casefold()


TableSource: TypeAlias = pd.DataFrame | str | os.PathLike[str] | Table


def read_table(
    source: TableSource, name: str = "the table", options: ReadOptions | None = None
) -> Table:
    """Read a source; ``name`` is what messages call it when it is not a file."""
    if isinstance(source, Table):
        return source
    options = options or ReadOptions()
    if isinstance(source, pd.DataFrame):
        frame = _from_frame(source, name, options)
        try:
            hashes = pd.util.hash_pandas_object(frame, index=False).to_numpy()
        except TypeError:
            hashes = pd.util.hash_pandas_object(frame.astype(str), index=False).to_numpy()
        content = repr(list(frame.columns)).encode() + hashes.tobytes()
        return Table(frame, name, hashlib.sha256(content).hexdigest(), is_text=False)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{name} must be a DataFrame or a path, not a {type(source).__name__}.")
    name, stored = os.fspath(source), read_bytes(Path(source))
    content, sheet = unpacked(stored, name, options.sheet)
    options = replace(options, sheet=sheet)
    typed = typed_frame(content, name, options.encoding)
    frame = (
        _from_cells(content, name, options) if typed is None else _from_frame(typed, name, options)
    )
    checksum = hashlib.sha256(stored).hexdigest()
    return Table(frame, name, checksum, typed is None, (Path(source).absolute(),))


def _require_rows(n_rows: int) -> None:
    if n_rows > MAX_ROWS:
        raise InputError(f"The table has more than the limit of {MAX_ROWS:,} rows. Split it.")


def _require_table(frame: pd.DataFrame, name: str) -> None:
    if repeated := [column for column, n in Counter(frame.columns).items() if n > 1]:
        names = shown(listing(repeated))
        raise InputError(f"{name} has two columns named {names}. Rename one of them.")
    if frame.empty:
        raise InputError(f"There are no rows of data in {name}.")


def _from_frame(source: pd.DataFrame, name: str, options: ReadOptions) -> pd.DataFrame:
    _require_rows(len(source))
    named = [level for level in source.index.names if level and level not in source]
    frame = source.reset_index(named) if named else source.copy()
    frame.columns = pd.Index([str(column).strip() for column in frame.columns])
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    _require_table(frame, name)
    return cleaned(frame, name, options, usual_mark(frame))


def usual_mark(frame: pd.DataFrame) -> str | None:
    """Text with commas may come from any locale; text without is what float() reads."""
    has_commas = any(
        type(cell) is str and "," in cell and cell[-1:].isdigit()
        for _, cells in frame.items()
        if cells.dtype.kind == "O" and cells.dtype.name != "category"
        for cell in cells.tolist()
    )
    return None if has_commas else "."


def unescaped(cells: Iterable[Any]) -> list[Any]:
    return [cell[1:] if type(cell) is str and _ESCAPED.match(cell) else cell for cell in cells]


def _from_cells(content: bytes, name: str, options: ReadOptions) -> pd.DataFrame:
    rows, delimiter, header_row = sheet_rows(content, name, options.sheet), None, options.header_row
    if rows is None:
        text = decode(content, name, options.encoding)
        _require_rows(text.count("\n") - 1)
        if listed := json_rows(text, name):
            rows, delimiter, header_row = listed, ",", 1
        else:
            rows, delimiter = text_rows(text, name)
    _require_rows(len(rows) - 1)
    header, rows = header_and_rows(rows, name, header_row, is_text=delimiter is not None)
    columns = [unescaped(column) for column in zip(*rows.values(), strict=True)]
    frame = pd.DataFrame(dict(enumerate(columns)), index=list(rows), dtype=object)
    if rows:
        frame = frame.set_axis(header, axis=1).loc[:, [bool(each) for each in header]]
    _require_table(frame, name)
    # Where commas part the cells, the point is the decimal mark unless the numbers say otherwise.
    return cleaned(frame, name, options, "." if delimiter == "," else None)


def read(
    path: str | os.PathLike[str] | pd.DataFrame,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    missing: Sequence[str] = (),
    flags: Sequence[str] = (),
    parentheses: str | None = None,
    percent: str | None = None,
) -> pd.DataFrame:
    """Read a file or a DataFrame as `fit` would, to settle what is unclear, or to look at it.

    A column of numbers becomes numeric, unless it has codes with leading zeros; the rest is text.

    Parameters
    ----------
    sheet
        Which sheet, where a workbook has several; or which file of a zip.
    encoding
        Such as ``"cp1250"``, where the text is not Unicode.
    decimal
        ``"."`` or ``","``, where the numbers do not show it.
    header_row
        The row of column names, from 1, where it is not found rightly.
    missing
        Further texts or numbers that mean a blank, such as ``["-99"]``.
    flags
        Marks that may follow a number, such as ``["u"]`` for ``13.2 u``.
    parentheses
        Whether ``(51.3)`` is ``"negative"`` or ``"positive"``.
    percent
        Whether 12% is the ``"percentage"`` 12 or the ``"proportion"`` 0.12.
    """
    options = ReadOptions(
        sheet, encoding, decimal, header_row, missing, flags, parentheses, percent
    )
    table = read_table(path, options=options)
    return pd.DataFrame(
        {name: typed_column(cells) for name, cells in table.frame.items()}
    ).reset_index(drop=True)


def typed_column(cells: "pd.Series[Any]") -> "pd.Series[Any]":
    """Numbers if that loses nothing; otherwise cells that a fit will read as it would the file."""
    if cells.dtype.kind != "O":
        return cells
    texts, values = labels_of(cells), np.array([to_number(cell) for cell in cells])
    numerals = [cell for cell in cells if isinstance(cell, Numeral)]
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return (
            cells
            if numerals or not np.isfinite(values).any()
            else typed_column(cells.astype(object))
        )
    if doubts := [cell.doubt for cell in numerals if cell.doubt]:
        caution(f"{cells.name} is left as text. {doubts[0]}")
        return cells
    if any(map(is_zero_padded, texts)) or np.isnan(values).all():
        return cells if numerals else pd.Series(texts, cells.index)
    # Symbols such as ***** keep their meaning for a fit, beside the column's numbers.
    is_kept = np.isinf(values)
    if codes.is_margin_name(str(cells.name)):
        is_kept |= np.isin(texts, [codes.OPEN_ENDED])
    if is_kept.any() and not np.isfinite(values).any() and codes.CONTROLLED not in texts:
        return pd.Series(texts, cells.index)
    warn_of_readings(cells, lambda rows: f"row {listing(cells.index[rows])}")
    if is_kept.any():
        return as_cells(np.where(is_kept, cells, values.astype(object)), cells.index)
    is_whole = np.all((values == values.round()) & (np.abs(values) < 2**53))
    return pd.Series(values.astype(np.int64) if is_whole else values, cells.index)
