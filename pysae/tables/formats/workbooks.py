"""Excel's workbooks, old and new."""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from pysae.errors import InputError, ReadingError, listing, require_choice
from pysae.tables.formats.text import Rows
from pysae.tables.numerals import Numeral, ShownAsPercent
from pysae.tables.workbook_writing import NOTES_SHEET

_UNCOMPUTED = (
    "It is a formula with no stored value. Open the workbook in a spreadsheet program and save "
    "it, or list the formula under missing."
)


def sheet_rows(content: bytes, name: str, sheet: str | None) -> Rows | None:
    """A workbook's one sheet of data, or the named one; None if this is no workbook."""
    if not content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return None
    try:
        sheets = _xlsx_sheets(content) if content.startswith(b"PK") else _xls_sheets(content)
    except Exception as error:  # The libraries raise many kinds for a damaged or locked file.
        raise InputError(
            f"Cannot open {name} as a workbook ({error}). Save it again, as xlsx."
        ) from error
    filled = [
        title for title, rows in sheets.items() if any(cell != "" for row in rows for cell in row)
    ]
    filled = [title for title in filled if title != NOTES_SHEET] or filled
    if sheet is not None:
        require_choice(f"The sheet of {name}", sheet, sheets)
    elif len(filled) > 1:
        raise ReadingError(
            f"{name} has the sheets {listing(filled, most=20)}. Choose one with sheet."
        )
    return dict(enumerate(sheets[sheet or filled[0]], 1)) if filled else {}


def _as_shown(value: Any, number_format: str) -> Any:
    if isinstance(value, str):
        return re.sub("_x(00[01][0-9A-F])_", lambda m: chr(int(m[1], 16)), value).strip()
    if type(value) in (int, float) and number_format != "General":
        # A code such as 01003 is often the number 1003, shown with its zeros.
        if re.fullmatch("00+", number_format) and value == int(value):
            return str(int(value)).zfill(len(number_format))
        # A percent sign in quotes, or escaped, is only a letter.
        if "%" in re.sub(r'"[^"]*"|[\\_].', "", number_format):
            return ShownAsPercent(value)
    return "" if value is None else value


def _xlsx_sheets(content: bytes) -> dict[str, list[list[Any]]]:
    archive = zipfile.ZipFile(io.BytesIO(content))
    parts = [name for name in archive.namelist() if re.search(r"(sheet\d*|workbook)\.xml$", name)]
    xml = b"".join(map(archive.read, parts))
    # Some programs store 0 for every formula, and ask for all to be computed on opening.
    has_placeholders = bool(re.search(rb'fullCalcOnLoad="(1|true)"', xml))
    has_formulas = bool(re.search(rb"<(\w+:)?f[ >/]", xml))

    def value(stored: Any, written: Any) -> Any:
        is_absent = stored.value is None and stored.data_type != "str"
        if written.data_type == "f" and (is_absent or (has_placeholders and stored.value == 0)):
            return Numeral.of(getattr(written.value, "text", str(written.value)), 0, _UNCOMPUTED)
        return _as_shown(stored.value, stored.number_format or "")

    values = dict(_xlsx_cells(content, data_only=True))
    formulas = dict(_xlsx_cells(content, data_only=False)) if has_formulas else values
    return {
        title: [list(map(value, *pair)) for pair in zip(rows, formulas[title], strict=True)]
        for title, rows in values.items()
    }


def _xlsx_cells(content: bytes, data_only: bool) -> Iterator[tuple[str, list[Any]]]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
    for sheet in book.worksheets:
        sheet.reset_dimensions()
        yield sheet.title, list(sheet.iter_rows())


def _xls_sheets(content: bytes) -> dict[str, list[list[Any]]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), formatting_info=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return "#ERROR"
        shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _as_shown(cell.value, (shown and shown.format_str) or "")

    return {
        sheet.name: [[value(cell) for cell in row] for row in sheet.get_rows()]
        for sheet in book.sheets()
    }
