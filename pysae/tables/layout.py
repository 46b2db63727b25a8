"""Finding the table among a sheet's rows: under its titles, above its footnotes."""

import re
import warnings
from typing import Any

from pysae.errors import InputError, listing
from pysae.tables.cells import label
from pysae.tables.formats import Rows

_NOTE = re.compile(
    r"^(source|note|footnote|\d+[/)] |[*#(\u2020])|: |[.:]$|(\S+ ){6}", re.IGNORECASE
)
_CENSUS_HEADERS = {("GEO_ID", "Geography"), ("GEO_ID", "id"), ("GEO.id", "Id")}


def _filled(cells: list[Any]) -> int:
    return sum(cell != "" for cell in cells)


def header_and_rows(
    rows: Rows, name: str, header_row: int | None, *, is_text: bool
) -> tuple[list[str], Rows]:
    """In text, every row must be as long as the header; a sheet's rows end where their cells do."""
    lines = [line for line, cells in rows.items() if _filled(cells)]
    if not lines:
        return [], {}
    if header_row is None:
        widest = max(_filled(rows[line]) for line in lines[:200])
        header_row = next(line for line in lines if _filled(rows[line]) > 0.6 * widest)
    elif header_row not in lines:
        raise InputError(
            f"Row {header_row} of {name} is empty, so it is no header. Correct header_row."
        )
    header = [" ".join(label(cell).split()) for cell in rows[header_row]]
    width = max(k for k, text in enumerate(header, 1) if text)
    lines = [line for line in lines if line > header_row]
    if lines and (header[0], rows[lines[0]][0]) in _CENSUS_HEADERS:
        lines = lines[1:]
    footnotes = []
    while lines and _is_footnote(rows, lines[-1], width, is_text):
        footnotes.append(lines.pop())
    if footnotes:
        first = label(next(cell for cell in rows[footnotes[-1]] if cell != ""))
        warnings.warn(
            f"Row {listing(footnotes[::-1])} of {name}, from {first[:40]!r} on, was taken for "
            "footnotes, not data.",
            stacklevel=2,
        )
    for line in lines:
        if is_text and (len(rows[line]) < width or _filled(rows[line][len(header) :])):
            raise InputError(
                f"Line {line} of {name} has {len(rows[line])} cells, but the header (line "
                f"{header_row}) has {len(header)}. Put quotes round cells that hold the separator, "
                "or set header_row if that is not the header."
            )
    return header[:width], {line: [*rows[line], *[""] * width][:width] for line in lines}


def _is_footnote(rows: Rows, line: int, width: int, is_text: bool) -> bool:
    """Prose with no number beside it. A lone name could be an unsampled area, and is kept."""
    cells = rows[line]
    texts = [label(cell) for cell in cells if cell != ""]
    if len(texts) > max(1, width / 2) or (len(cells) >= width and len(texts) > 1):
        return False
    return bool(_NOTE.search(" ".join(texts))) or (
        is_text and len(cells) < width and " " in texts[0] and len(texts) == 1
    )
