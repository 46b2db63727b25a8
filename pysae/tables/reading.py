"""A file or DataFrame as a table. A file's cells stay text until a column's role is known."""

import codecs
import csv
import hashlib
import io
import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from pysae.errors import InputError, listing, suggestion


@dataclass(frozen=True)
class Table:
    """Cells, indexed by their row number: a file's line, or a DataFrame's position from 1."""

    frame: pd.DataFrame
    name: str
    checksum: str
    is_text: bool

    def require(self, columns: Iterable[str]) -> None:
        present = list(self.frame.columns)
        if missing := [name for name in dict.fromkeys(columns) if name not in present]:
            raise InputError(
                f"There is no column {listing(missing, joint='or')} in {self.name}."
                f"{suggestion(missing[0], present)} Its columns are {listing(present, most=20)}. "
                "Use one of these names, or add the column."
            )


TableSource: TypeAlias = pd.DataFrame | str | os.PathLike[str] | Table


def read_table(source: TableSource, name: str = "the table") -> Table:
    """Read a source; ``name`` is what messages call it when it is not a file."""
    if isinstance(source, Table):
        return source
    if isinstance(source, pd.DataFrame):
        frame = source.reset_index() if any(source.index.names) else source.copy()
        frame.columns = pd.Index([str(column) for column in frame.columns])
        frame.index = pd.RangeIndex(1, len(frame) + 1)
        content = frame.to_csv(index=False).encode()
    elif isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        content = read_bytes(Path(source))
        frame = _parse(decode(content, name), name)
    else:
        raise InputError(f"{name} must be a DataFrame or a path, not a {type(source).__name__}.")
    if repeated := [column for column, n in Counter(frame.columns).items() if n > 1 and column]:
        raise InputError(f"{name} has two columns named {listing(repeated)}. Rename one of them.")
    if frame.empty:
        raise InputError(f"There are no rows of data in {name}.")
    is_text = not isinstance(source, pd.DataFrame)
    return Table(frame, name, hashlib.sha256(content).hexdigest(), is_text)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def decode(content: bytes, name: str) -> str:
    """Text in UTF-8, or in UTF-16 where a byte-order mark says so."""
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if b"\0" in content and not is_utf16:
        raise InputError(f"{name} is not a UTF-8 text file. Save it as CSV in UTF-8.")
    try:
        return content.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"Line {line} of {name} is not UTF-8. Save the file as UTF-8.") from error


def _parse(text: str, name: str) -> pd.DataFrame:
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=_delimiter(text, name), skipinitialspace=True
    )
    try:
        lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"Line {reader.line_num} of {name} is not valid CSV: {error}.") from error
    rows = {line: cells for line, cells in lines if any(cells)}
    if not rows:
        return pd.DataFrame()
    header_line = next(iter(rows))
    header = rows.pop(header_line)
    for line, cells in rows.items():
        if len(cells) != len(header):
            raise InputError(
                f"Line {line} of {name} has {len(cells)} cells, but the header (line "
                f"{header_line}) has {len(header)}. Remove titles and footnotes, close open "
                "quotes, and write numbers without thousands separators."
            )
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=header, dtype=object)


def _delimiter(text: str, name: str) -> str:
    header = text.lstrip(" \r\n").partition("\n")[0]
    delimiter = max(",\t;", key=header.count)
    if delimiter == ";":
        # In such files 1.234 may mean a thousand times what it means here.
        raise InputError(
            f"{name} is separated by semicolons. Save it with commas or tabs between the cells, "
            "and with decimal points."
        )
    return delimiter
