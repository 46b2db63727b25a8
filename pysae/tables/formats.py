"""A file's cells, whatever its format. The first bytes tell the format, not the name."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from pysae.errors import InputError, listing, require_choice

MAX_FILE_BYTES = 2**30
Rows = dict[int, list[Any]]
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SAS_MARK = b"\xc2\xea\x81\x60\xb3\x14\x11\xcf"


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            _require_size(path.stat().st_size, str(path))
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    _require_size(len(content), str(path))
    return content


def _require_size(size: int, name: str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{name} holds more than the limit of 1 GiB. Keep only the columns you need."
        )


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    encoding = encoding or next((_MARKS[mark] for mark in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:200]:
        # Plain letters in UTF-16 have a zero in every other byte.
        zeros = [content[start:200:2].count(0) for start in (0, 1)]
        if min(zeros) > max(zeros) / 10:
            raise InputError(
                f"{name} is not a table in any format that pysae reads. Save it as CSV."
            )
        encoding = "utf-16-le" if zeros[1] > zeros[0] else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8").removeprefix("\ufeff").removesuffix("\x1a")
    except LookupError as error:
        raise InputError(f"There is no encoding called {encoding}. Try cp1252 or utf-8.") from error
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if encoding:
            raise InputError(f"Line {line} of {name} is not {encoding}. Set encoding.") from error
    text = decode(content, name, "cp1252")
    example = re.search(r"\w*[^\x00-\x7f]\w*", text)
    warnings.warn(
        f"{name} is not UTF-8, so it was read as Windows-1252, giving {example and example[0]!r} "
        f"in line {line}. If that is wrong, set encoding.",
        stacklevel=2,
    )
    return text


def text_rows(text: str, name: str) -> tuple[Rows, str]:
    """Rows by line number, and the delimiter: the one that splits the most lines alike."""

    def split(part: str, delimiter: str) -> Rows:
        reader = csv.reader(
            io.StringIO(part, newline=""), delimiter=delimiter, skipinitialspace=True
        )
        try:
            return dict([(reader.line_num, [cell.strip() for cell in cells]) for cells in reader])  # noqa: C404
        except csv.Error as error:
            raise InputError(
                f"Line {reader.line_num} of {name} is not valid CSV: {error}."
            ) from error

    def regularity(delimiter: str) -> tuple[int, int]:
        widths = Counter(len(cells) for cells in split(text[:100_000], delimiter).values())
        return max(((n, width) for width, n in widths.items() if width > 1), default=(0, 0))

    delimiter = max(",;\t|", key=regularity)
    return split(text, delimiter), delimiter


def sheet_rows(content: bytes, name: str, sheet: str | None) -> Rows | None:
    """A workbook's one sheet of data, or the named one; None if this is no workbook."""
    if not content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return None
    try:
        sheets = _xlsx_sheets(content, name) if content.startswith(b"PK") else _xls_sheets(content)
    except InputError:
        raise
    except Exception as error:  # The libraries raise many kinds for a damaged or locked file.
        raise InputError(
            f"Cannot open {name} as a workbook ({error}). Save it again, as xlsx."
        ) from error
    filled = [
        title for title, rows in sheets.items() if any(cell != "" for row in rows for cell in row)
    ]
    if sheet is not None:
        require_choice(f"The sheet of {name}", sheet, sheets)
    elif len(filled) > 1:
        raise InputError(
            f"{name} has the sheets {listing(filled, most=20)}. Choose one with sheet."
        )
    return dict(enumerate(sheets[sheet or filled[0]], 1)) if filled else {}


def _xlsx_sheets(content: bytes, name: str) -> dict[str, list[list[Any]]]:
    import openpyxl

    _require_size(
        sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()), name
    )

    def value(cell: Any) -> Any:
        # A code such as 01003 is often the number 1003, shown with its zeros.
        if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format or ""):
            return str(cell.value).zfill(len(cell.number_format))
        return "" if cell.value is None else _stripped(cell.value)

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for each in book.worksheets:
        each.reset_dimensions()
    return {
        each.title: [[value(cell) for cell in row] for row in each.iter_rows()]
        for each in book.worksheets
    }


def _xls_sheets(content: bytes) -> dict[str, list[list[Any]]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return "#ERROR" if cell.ctype == xlrd.XL_CELL_ERROR else _stripped(cell.value)

    return {
        sheet.name: [[value(cell) for cell in row] for row in sheet.get_rows()]
        for sheet in book.sheets()
    }


def _stripped(cell: Any) -> Any:
    return cell.strip() if isinstance(cell, str) else cell


def typed_frame(content: bytes, name: str, encoding: str | None) -> pd.DataFrame | None:
    """A Parquet, Stata or SAS file; None if it is none of these."""
    file = io.BytesIO(content)
    try:
        if content.startswith(b"PAR1"):
            return _parquet(file)
        if content.startswith(b"<stata_dta>") or re.match(
            rb"[\x69-\x73][\x01\x02]\x01\x00", content
        ):
            return pd.read_stata(file)
        if content.startswith(b"HEADER RECORD*"):
            # The format's zero comes back as 5e-79.
            frame = pd.read_sas(file, format="xport", encoding=encoding or "utf-8")
            return frame.map(
                lambda cell: 0.0 if isinstance(cell, float) and abs(cell) < 1e-78 else cell
            )
        if content[12:20] == _SAS_MARK:
            return pd.read_sas(file, format="sas7bdat", encoding=encoding or "infer")
    except Exception as error:  # As for workbooks.
        raise InputError(
            f"Cannot read {name} ({error}). Save it again, or set encoding."
        ) from error
    return None


def _parquet(file: io.BytesIO) -> pd.DataFrame:
    from pyarrow.parquet import ParquetFile

    # Arrow's threads can outlive a read from Python's memory, and then abort the process at exit.
    table = ParquetFile(file, pre_buffer=False).read(use_threads=False, use_pandas_metadata=True)
    return pd.DataFrame(table.to_pandas(use_threads=False))
