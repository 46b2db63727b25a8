"""A file or DataFrame as a table. A file's cells stay text until a column's role is known."""

import hashlib
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd

from pysae.errors import (
    InputError,
    listing,
    require_choice,
    require_text,
    require_whole,
    suggestion,
)
from pysae.tables import formats
from pysae.tables.cells import as_cells, label, labels_of, to_number
from pysae.tables.layout import header_and_rows
from pysae.tables.numerals import CONTROLLED, Numeral, mark_numerals

MAX_ROWS = 5_000_000
# What pysae puts before text that a spreadsheet would run as a formula.
_ESCAPED = re.compile(r"'[=+\-@]")


@dataclass(frozen=True)
class Table:
    """Cells, indexed by their row number: a file's line, or a DataFrame's position from 1.

    ``files`` are those that it was read from, which must never be written over.
    """

    frame: pd.DataFrame
    name: str
    checksum: str
    is_text: bool
    files: tuple[Path, ...] = ()

    def has(self, column: str) -> bool:
        """Whatever its case and spaces."""
        return _folded(column) in map(_folded, self.frame.columns)

    def require(self, columns: Iterable[str]) -> None:
        """Have these columns, respelling any header that differs in case or spaces alone."""
        wanted, missing = dict.fromkeys(columns), []
        for name in [each for each in wanted if each not in self.frame]:
            alike = [
                c for c in self.frame.columns if _folded(c) == _folded(name) and c not in wanted
            ]
            if len(alike) == 1:
                self.frame.columns = self.frame.columns.where(self.frame.columns != alike[0], name)
            else:
                missing.append(name)
        if missing:
            present = list(self.frame.columns)
            raise InputError(
                f"There is no column {listing(missing, joint='or')} in {self.name}."
                f"{suggestion(missing[0], present)} Its columns are {listing(present, most=20)}. "
                "Use one of these names, or add the column; if these are no header, set header_row."
            )


def _folded(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name).strip().casefold()


TableSource: TypeAlias = pd.DataFrame | str | os.PathLike[str] | Table


@dataclass(frozen=True)
class ReadOptions:
    """What settles a file that is ambiguous; see `read`."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    missing: Sequence[str] = ()

    def __post_init__(self) -> None:
        for name in ("sheet", "encoding"):
            if getattr(self, name) is not None:
                require_text(name, getattr(self, name))
        if self.decimal is not None:
            require_choice("decimal", self.decimal, (".", ","))
        if self.header_row is not None:
            require_whole("header_row", self.header_row, 1, MAX_ROWS)
        if not isinstance(self.missing, list | tuple):
            raise InputError(f'missing must be a list, such as ["-99"], not {self.missing!r}.')


def read_table(
    source: TableSource, name: str = "the table", options: ReadOptions | None = None
) -> Table:
    """Read a source; ``name`` is what messages call it when it is not a file."""
    if isinstance(source, Table):
        return source
    options = options or ReadOptions()
    if isinstance(source, pd.DataFrame):
        frame, is_text = _from_frame(source, options), False
        hashes = pd.util.hash_pandas_object(frame, index=False).to_numpy()
        content = repr(list(frame.columns)).encode() + hashes.tobytes()
    elif isinstance(source, str | os.PathLike):
        name, content = os.fspath(source), formats.read_bytes(Path(source))
        typed = formats.typed_frame(content, name, options.encoding)
        is_text = typed is None
        frame = (
            _from_cells(content, name, options) if typed is None else _from_frame(typed, options)
        )
    else:
        raise InputError(f"{name} must be a DataFrame or a path, not a {type(source).__name__}.")
    if repeated := [column for column, n in Counter(frame.columns).items() if n > 1]:
        raise InputError(f"{name} has two columns named {listing(repeated)}. Rename one of them.")
    if frame.empty:
        raise InputError(f"There are no rows of data in {name}.")
    files = () if isinstance(source, pd.DataFrame) else (Path(source).absolute(),)
    return Table(frame, name, hashlib.sha256(content).hexdigest(), is_text, files)


def _require_rows(n_rows: int) -> None:
    if n_rows > MAX_ROWS:
        raise InputError(f"The table has more than the limit of {MAX_ROWS:,} rows. Split it.")


def _clean(columns: list[list[Any]], options: ReadOptions, usual: str | None) -> None:
    if blanks := {label(each) for each in options.missing}:
        for column in columns:
            column[:] = ["" if label(cell) in blanks else cell for cell in column]
    mark_numerals(columns, options.decimal, usual)


def _from_frame(source: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    _require_rows(len(source))
    named = [name for name in source.index.names if name and name not in source]
    frame = source.reset_index(named) if named else source.copy()
    frame.columns = pd.Index([str(column).strip() for column in frame.columns])
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    is_text = [dtype.kind == "O" and dtype.name != "category" for dtype in frame.dtypes]
    places = [k for k, holds_text in enumerate(is_text) if holds_text or options.missing]
    columns = [frame.iloc[:, k].tolist() for k in places]
    # Text with commas may come from any locale; text without is what float() reads.
    has_commas = any(
        type(cell) is str and "," in cell and cell[-1:].isdigit()
        for each in columns
        for cell in each
    )
    _clean(columns, options, None if has_commas else ".")
    for k, column in zip(places, columns, strict=True):
        if options.missing or any(isinstance(c, str) and type(c) is not str for c in column):
            frame.isetitem(k, cast(Any, as_cells(column, frame.index)))
    return frame


def _from_cells(content: bytes, name: str, options: ReadOptions) -> pd.DataFrame:
    rows, delimiter = formats.sheet_rows(content, name, options.sheet), None
    if rows is None:
        text = formats.decode(content, name, options.encoding)
        _require_rows(text.count("\n") - 1)
        rows, delimiter = formats.text_rows(text, name)
    _require_rows(len(rows) - 1)
    header, rows = header_and_rows(rows, name, options.header_row, is_text=delimiter is not None)
    columns = [
        [cell[1:] if type(cell) is str and _ESCAPED.match(cell) else cell for cell in column]
        for column in zip(*rows.values(), strict=True)
    ]
    # Where commas part the cells, the point is the decimal mark unless the numbers say otherwise.
    _clean(columns, options, "." if delimiter == "," else None)
    frame = pd.DataFrame(dict(enumerate(columns)), index=list(rows), dtype=object)
    return frame.set_axis(header, axis=1).loc[:, [bool(name) for name in header]] if rows else frame


def read(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    missing: Sequence[str] = (),
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet, Stata or SAS file as `fit` would, to look at it or join it.

    A column of numbers becomes numeric, unless it has codes with leading zeros; the rest is text.

    Parameters
    ----------
    sheet
        Which sheet, where a workbook has several.
    encoding
        Such as ``"cp1250"``, where the text is not Unicode.
    decimal
        ``"."`` or ``","``, where the numbers do not show it.
    header_row
        The row of column names, from 1, where it is not found rightly.
    missing
        Further texts that mean a blank, such as ``["-99"]``.
    """
    table = read_table(path, options=ReadOptions(sheet, encoding, decimal, header_row, missing))
    return pd.DataFrame(
        {name: typed_column(cells) for name, cells in table.frame.items()}
    ).reset_index(drop=True)


def typed_column(cells: "pd.Series[Any]") -> "pd.Series[Any]":
    """Numbers if that loses nothing; otherwise cells that a fit will read as it would the file."""
    if cells.dtype.kind != "O":
        return cells
    texts, values = labels_of(cells), np.array([to_number(cell) for cell in cells])
    if doubts := [cell.doubt for cell in cells if isinstance(cell, Numeral) and cell.doubt]:
        warnings.warn(f"{cells.name} is left as text. {doubts[0]}", stacklevel=2)
        return cells
    if any(re.match(r"0\d", text) for text in texts) or np.isnan(values).all():
        has_numerals = any(isinstance(cell, Numeral) for cell in cells)
        return cells if has_numerals else pd.Series(texts, cells.index)
    if np.isinf(values).any():
        # Cells such as ***** keep their meaning for a fit, beside the column's numbers.
        if not np.isfinite(values).any() and CONTROLLED not in texts:
            return pd.Series(texts, cells.index)
        kept = [v if np.isfinite(v) else cell for cell, v in zip(cells, values, strict=True)]
        return pd.Series(kept, cells.index, dtype=object)
    is_whole = np.all((values == values.round()) & (np.abs(values) < 2**53))
    return pd.Series(values.astype(np.int64) if is_whole else values, cells.index)
