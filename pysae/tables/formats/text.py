"""Tables written as text: delimited, or JSON."""

import codecs
import csv
import io
import json
import re
from collections import Counter
from typing import Any

from pysae.cautions import caution
from pysae.errors import InputError, ReadingError
from pysae.tables.privacy import shown

Rows = dict[int, list[Any]]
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
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + first_line
        if encoding:
            raise ReadingError(f"Line {line} of {name} is not {encoding}. Set encoding.") from error
    text = decode(content, name, "cp1252", first_line)
    example = re.search(r"\w*[^\x00-\x7f]\w*", text)
    caution(
        f"{name} is not UTF-8, so it was read as Windows-1252, giving "
        f"{shown(repr(example and example[0]))} in line {line}. If that is wrong, set encoding.",
    )
    return text


def text_rows(text: str, name: str) -> tuple[Rows, str]:
    """Rows by line number, and the delimiter: the one that splits the most lines alike."""

    def regularity(delimiter: str) -> tuple[int, int]:
        widths = Counter(
            len(cells) for cells in split_rows(text[:100_000], delimiter, name).values()
        )
        return max(((n, width) for width, n in widths.items() if width > 1), default=(0, 0))

    first_line = re.sub(r'"[^"]*"', "", text[:100_000].lstrip().partition("\n")[0])
    if not re.search(r"[,;\t|]", first_line):
        rows = _with_row_names(split_rows(re.sub(r"(?m) +(?=\r?$)", "", text), " ", name), text)
        widths = [len(cells) for cells in rows.values() if cells]
        is_regular = len(set(widths)) == 1 or regularity(" ") > max(map(regularity, ",;\t|"))
        if widths and widths[0] > 1 and is_regular:
            return rows, " "
    delimiter = max(",;\t|", key=regularity)
    rows = split_rows(text, delimiter, name)
    return _with_row_names(rows, text) if delimiter == "\t" else rows, delimiter


def split_rows(text: str, delimiter: str, name: str, first_line: int = 1) -> Rows:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    above = first_line - 1
    try:
        rows = [(above + reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        line = above + reader.line_num
        raise InputError(f"Line {line} of {name} is not valid CSV: {error}.") from error
    return dict(rows)


def _with_row_names(rows: Rows, text: str) -> Rows:
    """R's write.table starts each row with a quoted name that has no heading."""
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
