"""Finding the table among a sheet's rows: under its titles, above its footnotes."""

import re
from collections import Counter
from itertools import takewhile
from typing import Any

from pysae.cautions import caution
from pysae.errors import InputError, ReadingError, listing
from pysae.tables.cells import is_zero_padded, label
from pysae.tables.formats.text import Rows
from pysae.tables.numerals import PLAIN
from pysae.tables.privacy import shown

_NOTE = re.compile(
    r"^(source|note|footnote|\d+[/)] |[*#(\u2020])|: |[.:]$|(\S+ ){6}", re.IGNORECASE
)
_RULE = re.compile(r"[-_=]{3,}")
_CENSUS_HEADERS = {("GEO_ID", "Geography"), ("GEO_ID", "id"), ("GEO.id", "Id")}


def _filled(cells: list[Any]) -> int:
    return len(cells) - cells.count("")


def _headings(cells: list[Any]) -> list[str]:
    return [" ".join(label(cell).split()) for cell in cells]


def find_header(rows: Rows, name: str, header_row: int | None) -> tuple[list[str], int, Rows]:
    """The columns' names, their line, and the rows under them."""
    lines = [line for line, cells in rows.items() if _filled(cells)]
    if not lines:
        raise InputError(f"There are no rows of data in {name}.")
    if header_row is None:
        widest = max(_filled(rows[line]) for line in lines[:200])
        header_row = next(line for line in lines if _filled(rows[line]) > 0.6 * widest)
    elif header_row not in lines:
        raise ReadingError(
            f"Row {header_row} of {name} is empty, so it is no header. Correct header_row."
        )
    header = _headings(rows[header_row])
    if _repeated(header) and any(map(is_zero_padded, header)):
        caution(f"{name} has no header, so its columns are called column_1 and so on.")
        header = [f"column_{k + 1}" for k in range(len(header))]
        lines = [line for line in lines if line >= header_row]
    else:
        header = _told_apart(header, _headings(rows.get(header_row - 1, [])), name)
        lines = [line for line in lines if line > header_row]
    if lines and (header[0], rows[lines[0]][0]) in _CENSUS_HEADERS:
        lines = lines[1:]
    return header, header_row, {line: rows[line] for line in lines}


def data_rows(
    rows: Rows,
    header: list[str],
    header_line: int,
    name: str,
    *,
    is_end: bool,
    is_text: bool = True,
) -> Rows:
    """Up to the last named column. Only at the ``end`` of a table may there be footnotes.

    In text, every row must be as long as the header; a sheet's rows end where their cells do.
    """
    width = max((k for k, text in enumerate(header, 1) if text), default=0)
    lines = [line for line, cells in rows.items() if _filled(cells)]
    lines = _without_footnotes(rows, lines, width, is_text, name) if is_end else lines
    if is_text:
        _require_aligned(
            {line: rows[line] for line in lines}, header_line, len(header), width, name
        )
    return {line: [*rows[line], *[""] * width][:width] for line in lines}


def _repeated(header: list[str]) -> list[str]:
    return [text for text, count in Counter(header).items() if text and count > 1]


def _told_apart(header: list[str], above: list[str], name: str) -> list[str]:
    """A repeated heading, such as "Lower bound", belongs to the one on its left or above it."""
    if not (repeated := _repeated(header)):
        return header
    on_left = ["" if text in repeated else text for text in header]
    for owners in (on_left, [*above, *[""] * len(header)][: len(header)]):
        spread = [next(filter(None, owners[k::-1]), "") for k in range(len(owners))]
        named = [
            f"{owner}: {text}" if text in repeated and owner else text or own
            for text, own, owner in zip(header, owners, spread, strict=True)
        ]
        if not _repeated(named) and not set(repeated) & set(named):
            example = shown(repr(named[header.index(repeated[0])]))
            caution(
                f"{name} repeats {shown(listing(repeated))}, so these are named as in {example}."
            )
            return named
    return header


def _without_footnotes(
    rows: Rows, lines: list[int], width: int, is_text: bool, name: str
) -> list[int]:
    end = len(lines)
    if width > 1:
        # Under a rule, as in CDC WONDER's exports, any text is a note.
        lone = takewhile(lambda k: _filled(rows[lines[k]]) == 1, reversed(range(end)))
        end = min((k for k in lone if _RULE.fullmatch(label(rows[lines[k]][0]))), default=end)
    while end and _is_footnote(rows[lines[end - 1]], width, is_text):
        end -= 1
    if footnotes := lines[end:]:
        first = label(next(cell for cell in rows[footnotes[0]] if cell != ""))
        span = f"s {footnotes[0]} to {footnotes[-1]}" if footnotes[1:] else f" {footnotes[0]}"
        caution(
            f"Row{span} of {name}, from {shown(repr(first[:40]))} on, "
            f"{'were' if footnotes[1:] else 'was'} taken for footnotes, not data."
        )
    return lines[:end]


def _is_footnote(cells: list[Any], width: int, is_text: bool) -> bool:
    """Prose with no number beside it. A lone name could be an unsampled area, and is kept."""
    texts = [label(cell) for cell in cells if cell != ""]
    if len(texts) > max(1, width / 2) or (len(cells) >= width and len(texts) > 1):
        return False
    return bool(_NOTE.search(" ".join(texts))) or (
        is_text and len(cells) < width and " " in texts[0] and len(texts) == 1
    )


def _require_aligned(rows: Rows, header_row: int, length: int, width: int, name: str) -> None:
    """``length`` counts the header's cells, and ``width`` those up to its last name."""
    usual = Counter([length, *(len(cells) for cells in rows.values())]).most_common(1)[0][0]
    long = [line for line, cells in rows.items() if len(cells) > max(usual, width)]
    others = [cells for cells in rows.values() if width <= len(cells) <= max(usual, width)]
    # Any separator too many pushes a cell beyond the names, or text among the numbers.
    numeric = [
        k
        for k in range(width if long and others else 0)
        if any(c[k] for c in others) and all(PLAIN.fullmatch(c[k] or "0") for c in others)
    ]
    shifted = {
        line
        for line in long
        if (_filled(rows[line][width:]) and not any(_filled(cells[width:]) for cells in others))
        or not all(PLAIN.fullmatch(rows[line][k] or "0") for k in numeric)
    }
    for line, cells in rows.items():
        if len(cells) < width or _filled(cells[length:]) or line in shifted:
            raise ReadingError(
                f"Line {line} of {name} has {len(cells)} cells, but the header (line "
                f"{header_row}) has {length}. Put quotes round cells that hold the separator, "
                "or set header_row if that is not the header."
            )
    if odd := [line for line in long if len(rows[line]) > length]:
        caution(
            f"Line {listing(odd)} of {name} has more cells than the others. Check that no cell "
            "holds the separator outside quotes."
        )
