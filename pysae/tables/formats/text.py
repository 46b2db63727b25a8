"""Tables written as text: delimited, or JSON."""

import codecs
import csv
import io
import json
import re
from collections import Counter
from contextlib import suppress
from functools import cache
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from pysae.cautions import caution, gathering
from pysae.errors import InputError, ReadingError
from pysae.tables.columns import TextColumn
from pysae.tables.privacy import shown

Rows = dict[int, list[Any]]
# So many characters decide the delimiter.
_HEAD = 100_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decode(content: bytes, name: str, encoding: str | None = None, first_line: int = 1) -> str:
    encoding = encoding or next((_MARKS[mark] for mark in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:200]:
        encoding = _utf_16(content, name)
    try:
        text = content.decode(encoding or "utf-8").removeprefix("\ufeff").removesuffix("\x1a")
    except LookupError as error:
        raise InputError(f"There is no encoding called {encoding}. Try cp1252 or utf-8.") from error
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + first_line
        if encoding:
            raise ReadingError(f"Line {line} of {name} is not {encoding}. Set encoding.") from error
    else:
        if (place := text.find("\0")) >= 0:
            line = text.count("\n", 0, place) + first_line
            raise InputError(
                f"Line {line} of {name} has a NUL byte, which is no text and may be a sign of "
                "damage. Remove it, or get a whole copy."
            )
        return text
    text = decode(content, name, "cp1252", first_line)
    example = re.search(r"\w*[^\x00-\x7f]\w*", text)
    caution(
        f"{name} is not UTF-8, so it was read as Windows-1252, giving "
        f"{shown(repr(example and example[0]))} in line {line}. If that is wrong, set encoding.",
    )
    return text


def in_utf_8(content: bytes, name: str, encoding: str | None, first_line: int = 1) -> bytes:
    """As `decode`, but content that is UTF-8 already is only checked, and is given back."""
    if encoding in (None, "utf-8") and b"\0" not in content:
        parts = None, pa.py_buffer(np.array([0, len(content)], np.int64)), pa.py_buffer(content)
        with suppress(pa.ArrowInvalid):
            pa.Array.from_buffers(pa.large_string(), 1, parts).validate(full=True)
            return content
    return decode(content, name, encoding, first_line).encode()


def _utf_16(content: bytes, name: str) -> str | None:
    """Its plain letters have a zero in every other byte. None if the zeros are only strays."""
    even, odd = (content[start:200:2].count(0) for start in (0, 1))
    line_ends = content.count(b"\n\0" if odd > even else b"\0\n")
    if even + odd < len(content[:200]) / 8 and 2 * line_ends <= content.count(b"\n"):
        if not re.search(rb"[\x01-\x08]", content[:200]):
            return None
    elif min(even, odd) <= max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    raise InputError(f"{name} is not a table in any format that pysae reads. Save it as CSV.")


def text_rows(text: str, name: str) -> tuple[Rows, str]:
    """Rows by line number, and the delimiter."""
    delimiter = _delimiter(text, name)
    text = _without_last_spaces(text) if delimiter == " " else text
    return _with_row_names(split_rows(text, delimiter, name), text, delimiter), delimiter


def first_rows(text: str, name: str, n_rows: int) -> tuple[Rows, str]:
    """The same for the start of a text, which may stop inside a quoted cell."""
    delimiter = _delimiter(text, name)
    with gathering():  # They will be read again.
        rows = closed_rows(text, delimiter, name, most=n_rows)[0]
    return _with_row_names(rows, text, delimiter), delimiter


def _without_last_spaces(text: str) -> str:
    return re.sub(r"(?m)(?<! ) +(?=\r?$)", "", text)


def _delimiter(text: str, name: str) -> str:
    """The one that splits the most lines alike."""
    head = text[:_HEAD] if len(text) <= _HEAD else text[: text.rfind("\n", 0, _HEAD) + 1 or _HEAD]

    def rows_under(delimiter: str) -> Rows:
        with gathering():
            if delimiter != " ":
                return closed_rows(head, delimiter, name)[0] if delimiter in head else {}
            rows = closed_rows(_without_last_spaces(head), " ", name)[0]
            return _with_row_names(rows, head, " ")

    @cache
    def regularity(delimiter: str) -> tuple[int, int]:
        widths = Counter(map(len, rows_under(delimiter).values()))
        return max(((n, width) for width, n in widths.items() if width > 1), default=(0, 0))

    present = [each for each in ",;\t|" if each in head] or [","]
    best = present[0] if len(present) == 1 else max(present, key=regularity)
    if re.search(r"[,;\t|]", re.sub(r'"[^"]*"', "", head.lstrip().partition("\n")[0])):
        return best
    widths = [len(cells) for cells in rows_under(" ").values() if cells]
    is_regular = len(set(widths)) == 1 or regularity(" ") > regularity(best)
    return " " if widths and widths[0] > 1 and is_regular else best


def split_rows(text: str, delimiter: str, name: str, first_line: int = 1) -> Rows:
    rows, unclosed = closed_rows(text, delimiter, name, first_line)
    if unclosed:
        raise _open_quote(max(rows, default=first_line - 1) + 1, name)
    return rows


def closed_rows(
    text: str, delimiter: str, name: str, first_line: int = 1, most: int | None = None
) -> tuple[Rows, str]:
    """The rows by their last lines, and the text of any last one that ends inside a quote."""
    lines, rows, done = io.StringIO(text, newline="").readlines(), Rows(), 0
    # A quote that is still open swallows the further line.
    reader = csv.reader([*lines, "\n"], delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in islice(reader, most):
            if (end := reader.line_num) > len(lines):
                break
            if end > done + 1 and _look_like_rows(lines[done:end], delimiter, len(cells)):
                caution(
                    f"A quoted cell of {name} runs from line {first_line + done} to line "
                    f"{first_line + end - 1}, and takes in lines that look like rows. If they are "
                    "rows, remove the stray quotes."
                )
            rows[first_line + end - 1], done = [cell.strip() for cell in cells], end
    except csv.Error as error:
        if reader.line_num > done + 1:
            raise _open_quote(first_line + done, name) from error
        line = first_line + done
        raise InputError(f"Line {line} of {name} is not valid CSV: {error}.") from error
    return rows, "".join(lines[done:])


def _look_like_rows(lines: list[str], delimiter: str, n_cells: int) -> bool:
    return sum(bool(line.strip()) and line.count(delimiter) >= n_cells - 1 for line in lines) > 1


def _open_quote(line: int, name: str) -> InputError:
    return InputError(
        f"Line {line} of {name} opens a quote that is not closed, so it would take in the rows "
        "after it. Close the quote, or remove it."
    )


def unescaped(column: TextColumn) -> TextColumn:
    """Without what pysae puts before text that a spreadsheet would run as a formula."""
    return column.substituted(r"^'([=+\-@])", r"\1") if column.has("'") else column


def _with_row_names(rows: Rows, text: str, delimiter: str) -> Rows:
    """R's write.table starts each row with a quoted name that has no heading."""
    if delimiter not in " \t":
        return rows
    header, *body = [cells for cells in rows.values() if cells] or [[]]
    if {len(cells) for cells in body} == {len(header) + 1} and not re.search(r'(?m)^[^"\s]', text):
        header.insert(0, "row.names")
    return rows


def json_rows(text: str, name: str) -> Rows | None:
    """A list of rows under a header, as the Census API gives, or of records; None if not JSON."""
    if not re.match(r'\s*(\[\s*[\[{]|\{\s*")', text):
        return None
    if re.match(r"\s*\{.*\}\s*\n\s*\{", text):  # A record on each line.
        text = f"[{','.join(filter(str.strip, text.splitlines()))}]"
    try:
        items = json.loads(text, parse_int=str, parse_float=str)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON: {error}. Get a whole copy of it.") from error
    if isinstance(items, list) and all(isinstance(each, dict) for each in items):
        header = list(dict.fromkeys(key for each in items for key in each))
        items = [header, *([each.get(key) for key in header] for each in items)]
    if not isinstance(items, list) or not all(
        isinstance(row, list) and not any(isinstance(cell, list | dict) for cell in row)
        for row in items
    ):
        raise InputError(f"{name} is JSON, but no table. Give a list of rows or of records.")
    return {
        number: ["" if cell is None else str(cell).strip() for cell in row]
        for number, row in enumerate(items, 1)
    }
