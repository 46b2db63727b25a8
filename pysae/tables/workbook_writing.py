"""A table as a workbook that is fit to send. Formats only show the numbers; none is rounded."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysae.errors import InputError

NOTES_SHEET = "Notes on the estimates"
_MOST_ROWS = 2**20 - 1
_IN_ESTIMATES_UNITS = ("direct", "direct_se", "sd", "lower", "upper", "adjustment")


def decimals(name: str, table: pd.DataFrame) -> int:
    """Enough for four digits of a typical value; an estimate's companions take its own."""
    cells = table["estimate" if name in _IN_ESTIMATES_UNITS and "estimate" in table else name]
    values = cells.to_numpy(dtype=float, na_value=np.nan)
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not len(sizes) or cells.dtype.kind != "f":
        return 0
    return int(np.clip(3 - np.floor(np.log10(np.median(sizes))), 0, 15))


def _storable(cell: Any) -> Any:
    """XML has no place for most control characters, so Excel writes each as _x000B_ or the like."""
    if not isinstance(cell, str):
        return cell
    return re.sub("[\0-\x08\x0b-\x1f\ufffe\uffff]", lambda m: f"_x{ord(m[0]):04X}_", cell)


def write_workbook(table: pd.DataFrame, path: Path, notes: Sequence[tuple[str, str]]) -> None:
    from openpyxl.styles import Alignment, Font, PatternFill

    if len(table) > _MOST_ROWS:
        raise InputError(f"A sheet holds {_MOST_ROWS:,} rows, not {len(table):,}. Use Parquet.")
    texts = {
        name: np.array([*map(_storable, cells)], dtype=object)
        for name, cells in table.items()
        if cells.dtype.kind == "O"
    }
    table = table.assign(**{str(name): cells for name, cells in texts.items()}).rename(
        columns=_storable
    )
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        table.to_excel(writer, index=False, freeze_panes=(1, 1))
        sheet: Any = writer.sheets["Sheet1"]
        sheet.auto_filter.ref, sheet.print_title_rows = sheet.dimensions, "1:1"
        flagged = PatternFill("solid", fgColor="FDE8E4")
        for (name, cells), (heading, *own) in zip(table.items(), sheet.iter_cols(), strict=True):
            heading.font, heading.fill = Font(bold=True), PatternFill("solid", fgColor="E5E7EB")
            longest = (
                max((len(str(each)) for each in cells[:1000]), default=0)
                if cells.dtype.kind == "O"
                else 9
            )
            sheet.column_dimensions[heading.column_letter].width = min(
                max(longest, len(str(name)) + 2) + 2, 50
            )
            if cells.dtype.kind == "f":
                form = (
                    "#,##0." + "0" * (3 if name == "cv" else decimals(str(name), table))
                ).rstrip(".")
                for cell in own:
                    cell.number_format = form
            for cell in own if name == "high_cv" else ():
                if cell.value is True:
                    cell.fill = flagged
        if notes:
            page = writer.book.create_sheet(NOTES_SHEET)
            page.column_dimensions["A"].width, page.column_dimensions["B"].width = 24, 110
            for row in notes:
                page.append([*map(_storable, row)])
            for heading, text in page.iter_rows():
                heading.font, heading.alignment = (
                    Font(bold=True),
                    Alignment(vertical="top", wrap_text=True),
                )
                text.alignment = Alignment(vertical="top", wrap_text=True)
        # A label must never become a formula.
        for cell in (cell for each in writer.book for row in each.iter_rows() for cell in row):
            if cell.data_type in "fe":
                cell.data_type = "s"
