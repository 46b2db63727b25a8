"""A file or DataFrame as a table. A file's cells stay text until a column's role is known."""

import hashlib
import io
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from pysae.cautions import caution
from pysae.errors import InputError, ReadingError, listing, require_text, suggestion
from pysae.tables.cells import as_cells, folded
from pysae.tables.censoring import Censored
from pysae.tables.cleaning import cleaned, cleaned_columns, usual_mark
from pysae.tables.column_types import typed_column
from pysae.tables.columns import TextColumn
from pysae.tables.decimal_marks import DecimalMarks
from pysae.tables.formats import streams
from pysae.tables.formats.files import read_bytes, unpacked
from pysae.tables.formats.layout import data_rows, find_header
from pysae.tables.formats.text import decode, in_utf_8, json_rows, text_rows, unescaped
from pysae.tables.formats.typed import typed_frame
from pysae.tables.formats.workbooks import sheet_rows
from pysae.tables.missing import require_columns
from pysae.tables.options import Missing, ReadOptions, require_rows
from pysae.tables.privacy import shown
from pysae.tables.wonder import Wonder

_NO_COLUMN = "Use one of these names, or add the column; if these are no header, set header_row."


@dataclass(frozen=True)
class Table:
    """Cells, indexed by their row number: a file's line, or a DataFrame's position from 1.

    ``files`` are those that it was read from, which must never be written over. The first
    ``format_1_rows`` came with a fit saved in that format, and keep its rules. One that pysae
    made has its own ``remedy`` for a column that it lacks, and ``notes`` for a fit to keep.
    ``row_names`` are the cells of a first column that has no heading, or of an unnamed index.
    """

    frame: pd.DataFrame
    name: str
    checksum: str
    is_text: bool
    files: tuple[Path, ...] = ()
    format_1_rows: int = 0
    remedy: str = ""
    notes: tuple[str, ...] = ()
    row_names: "pd.Series[Any] | None" = field(default=None, compare=False)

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


TableSource: TypeAlias = pd.DataFrame | str | os.PathLike[str] | Table


def read_table(
    source: TableSource, name: str = "the table", options: ReadOptions | None = None
) -> Table:
    """Read a source; ``name`` is what messages call it when it is not a file."""
    if isinstance(source, Table):
        return source
    cells = _cells(source, name, options or ReadOptions())
    frame = cleaned(cells.frame, cells.name, cells.options, cells.marks)
    if cells.stored is None:
        try:
            hashes = pd.util.hash_pandas_object(frame, index=False).to_numpy()
        except TypeError:
            hashes = pd.util.hash_pandas_object(frame.astype(str), index=False).to_numpy()
        content = repr(list(frame.columns)).encode() + hashes.tobytes()
        checksum = hashlib.sha256(content).hexdigest()
        return Table(frame, name, checksum, is_text=False, row_names=cells.row_names)
    return Table(
        frame.astype(object) if cells.is_text else frame,
        cells.name,
        hashlib.sha256(cells.stored).hexdigest(),
        cells.is_text,
        (Path(cells.name).absolute(),),
        notes=cells.notes,
        row_names=cells.row_names,
    )


@dataclass(frozen=True)
class _Cells:
    """A table before it is cleaned. ``stored`` is its file's content."""

    frame: pd.DataFrame
    name: str
    options: ReadOptions
    usual: str | None
    stored: bytes | None = None
    is_text: bool = False
    row_names: "pd.Series[Any] | None" = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if repeated := [column for column, n in Counter(self.frame.columns).items() if n > 1]:
            names = shown(listing(repeated))
            raise InputError(f"{self.name} has two columns named {names}. Rename one of them.")
        if self.frame.empty:
            raise InputError(f"There are no rows of data in {self.name}.")
        require_columns(self.options, list(self.frame.columns), self.name)

    @property
    def marks(self) -> DecimalMarks:
        return DecimalMarks(self.options.decimal, self.usual)


def _cells(source: object, name: str, options: ReadOptions) -> _Cells:
    stored = None
    if isinstance(source, str | os.PathLike):
        name, stored = os.fspath(source), read_bytes(Path(source))
        content, sheet = unpacked(stored, name, options.sheet)
        if (source := typed_frame(content, name, options.encoding)) is None:
            header, frame, delimiter = _header_and_cells(
                content, name, replace(options, sheet=sheet)
            )
            row_names = None if header[0] or frame.empty else frame[0]
            places = [k for k in range(frame.shape[1]) if header[k]]
            frame = frame[places].set_axis([header[k] for k in places], axis=1)
            # Where commas part the cells, the point is the decimal mark unless the numbers differ.
            usual = "." if delimiter == "," else None
            if wonder := Wonder.of(content, name):
                frame, options = wonder.without_totals(frame), wonder.options(frame, options)
                return _Cells(frame, name, options, ".", stored, True, notes=wonder.notes())
            return _Cells(frame, name, options, usual, stored, True, row_names)
    if not isinstance(source, pd.DataFrame):
        raise InputError(f"{name} must be a DataFrame or a path, not a {type(source).__name__}.")
    require_rows(len(source))
    frame = numbered(source).copy()
    is_labelled = source.index.names == [None] and not isinstance(source.index, pd.RangeIndex)
    row_names = pd.Series(source.index) if is_labelled else None
    return _Cells(frame, name, options, usual_mark(frame), stored, row_names=row_names)


def numbered(source: pd.DataFrame) -> pd.DataFrame:
    """With rows from 1, and any named index among the columns."""
    named = [level for level in source.index.names if level and level not in source]
    frame = source.reset_index(named) if named else source.copy(deep=False)
    frame.columns = pd.Index([str(column).strip() for column in frame.columns])
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    return frame


def _header_and_cells(
    content: bytes, name: str, options: ReadOptions
) -> tuple[list[str], pd.DataFrame, str | None]:
    """The cells are by place. A workbook has no delimiter."""
    rows, delimiter, header_row = sheet_rows(content, name, options.sheet), None, options.header_row
    if rows is None:
        content = in_utf_8(content, name, options.encoding)
        require_rows(streams.count_lines(content) - 1)
        head, options = content[: streams.HEAD_BYTES], replace(options, encoding="utf-8")
        if len(content) > len(head) and (layout := streams.Delimited.of(head, name, options)):
            return layout.header, layout.texts(io.BytesIO(content)), layout.delimiter
        text = decode(content, name, options.encoding)
        if listed := json_rows(text, name):
            rows, delimiter, header_row = listed, ",", 1
        else:
            rows, delimiter = text_rows(text, name)
    require_rows(len(rows) - 1)
    header, line, rows = find_header(rows, name, header_row)
    rows = data_rows(rows, header, line, name, is_end=True, is_text=delimiter is not None)
    index = pd.Index(list(rows), dtype=int)
    columns = (as_cells(each, index) for each in zip(*rows.values(), strict=True))
    frame = pd.DataFrame({k: unescaped(TextColumn(c)).cells for k, c in enumerate(columns)})
    return header, frame, delimiter


def read(
    path: str | os.PathLike[str] | pd.DataFrame,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    missing: Missing = (),
    flags: Sequence[str] = (),
    parentheses: str | None = None,
    percent: str | None = None,
    censored: Censored | None = None,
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
        Further texts or numbers that mean a blank, such as ``["-99"]``; or a mapping from columns
        to their own, such as ``{"days": [77, 99]}``.
    flags
        Marks that may follow a number, such as ``["u"]`` for ``13.2 u``.
    parentheses
        Whether ``(51.3)`` is ``"negative"`` or ``"positive"``.
    percent
        Whether 12% is the ``"percentage"`` 12 or the ``"proportion"`` 0.12.
    censored
        The least and the most count that a text stands for, such as ``{"Suppressed": [1, 9]}``.
        A text such as ``<10`` needs no entry.
    """
    options = ReadOptions(
        sheet,
        encoding,
        decimal,
        header_row,
        missing,
        flags,
        parentheses,
        percent,
        {} if censored is None else censored,
    )
    cells = _cells(path, "the table", options)
    for note in cells.notes:
        caution(note)
    columns = cleaned_columns(
        cells.frame, cells.name, cells.options, cells.marks, keeps_spelling=False
    )
    frame = pd.DataFrame({name: typed_column(each) for name, each in columns.items()}, copy=False)
    frame.index = pd.RangeIndex(len(frame))
    return frame
