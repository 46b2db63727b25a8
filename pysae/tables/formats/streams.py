"""A large delimited file, a run of lines at a time."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from pysae.errors import InputError
from pysae.tables import codes
from pysae.tables.formats.text import Rows, decode, split_rows, text_rows
from pysae.tables.layout import header_and_rows
from pysae.tables.options import ReadOptions

HEAD_BYTES = 2**20
CHUNK_BYTES = 2**24
_BLANKS = [spelt for text in codes.NO_NUMBER for spelt in (text, text.upper())]
_LABELS = pa.dictionary(pa.int32(), pa.string())


@dataclass(frozen=True)
class Delimited:
    """The layout that a file's first lines show. ``sample`` holds some of their rows of data."""

    name: str
    options: ReadOptions
    delimiter: str
    header: list[str]
    header_line: int
    lines_above: int
    n_cells: int
    sample: Rows

    @classmethod
    def of(cls, head: bytes, name: str, options: ReadOptions) -> "Delimited | None":
        """None for JSON, UTF-16, spaces as separators and the like, which are read whole."""
        head = head[: head.rfind(b"\n") + 1]
        if b"\0" in head or re.search(rb"\r(?!\n)", head) or re.match(rb"\W{0,8}[\[{]", head):
            return None
        text = decode(head, name, options.encoding)
        rows, delimiter = text_rows(text, name)
        # The last row may stop inside a quoted cell.
        rows = dict(list(rows.items())[:-1][: 300 + (options.header_row or 0)])
        if delimiter == " " or len(rows) < 3:
            return None
        header, sample = header_and_rows(rows, name, options.header_row, is_text=True)
        if not sample:
            return None
        above = [line for line in rows if line < min(sample)]
        header_line = max((line for line in above if any(rows[line])), default=0)
        n_cells = max(len(rows[header_line if header_line else min(sample)]), len(header))
        layout = (header_line, max(above, default=0), n_cells)
        return cls(name, options, delimiter, header, *layout, sample)

    def _chunks(self, file: IO[bytes]) -> Iterator[tuple[range, bytes]]:
        """Whole rows of data in UTF-8, and the numbers of their lines."""
        for _ in range(self.lines_above):
            file.readline(HEAD_BYTES)
        line, encoding = self.lines_above + 1, self.options.encoding
        while chunk := file.read(CHUNK_BYTES):
            parts = [chunk, self._line(file)]
            quotes = sum(_count(part, '"') for part in parts if b'"' in part)
            # A quoted cell may hold line ends; but a stray quote would never be closed.
            while quotes % 2 and parts[-1] and len(parts) < 1000:
                parts.append(self._line(file))
                quotes += parts[-1].count(b'"')
            chunk = b"".join(parts).removesuffix(b"\x1a")
            if not chunk.isascii():
                stored, chunk = chunk, decode(chunk, self.name, encoding, line).encode()
                # One encoding holds throughout, or an area could come to have two names.
                encoding = encoding or ("utf-8" if stored.endswith(chunk) else "cp1252")
            n_lines = _count(chunk, "\n") + (not chunk.endswith(b"\n"))
            yield range(line, line + n_lines), chunk
            line += n_lines

    def _line(self, file: IO[bytes]) -> bytes:
        if len(line := file.readline(HEAD_BYTES)) == HEAD_BYTES:
            raise InputError(f"{self.name} has a line of over {HEAD_BYTES:,} bytes. Remove it.")
        return line

    def frames(
        self, file: IO[bytes], numbers: Sequence[str], labels: Sequence[str], decimal: str | None
    ) -> Iterator[pd.DataFrame]:
        """These columns, a chunk at a time. One that is in both lists comes as text."""
        texts = dict.fromkeys(labels, _LABELS)
        wide = dict.fromkeys(numbers, pa.float64() if decimal else pa.int64()) | texts
        # Whole numbers, as weights often are, take a fifth less time to read as such.
        whole = [
            name for name, cells in self.frame(self.sample, numbers).items() if _are_whole(cells)
        ]
        narrow = wide | dict.fromkeys(map(str, whole), pa.int32()) | texts
        for lines, chunk in self._chunks(file):
            frame = self._typed(chunk, lines, narrow, decimal)
            if frame is None and narrow != wide:
                frame, narrow = self._typed(chunk, lines, wide, decimal), wide
            yield self._texts(chunk, lines, list(wide)) if frame is None else frame

    def _typed(
        self, chunk: bytes, lines: range, kinds: Mapping[str, Any], decimal: str | None
    ) -> pd.DataFrame | None:
        """Quickly, if each line is one regular row and each number is plain; otherwise None."""
        # Arrow would take 0x1F for a whole number. One letter is much the quicker to look for.
        has_hex = any(mark[1:] in chunk and mark in chunk for mark in (b"0x", b"0X"))
        if has_hex and any(map(pa.types.is_integer, kinds.values())):
            return None
        place = {name: str(self.header.index(name)) for name in kinds}
        # Arrow's threads can outlive a read from Python's memory, and abort the process at exit.
        (own := pa.BufferOutputStream()).write(chunk)
        names = [str(k) for k in range(self.n_cells)]
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(own.getvalue()),
                arrow_csv.ReadOptions(use_threads=False, column_names=names),
                arrow_csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=True),
                arrow_csv.ConvertOptions(
                    column_types={place[name]: kind for name, kind in kinds.items()},
                    include_columns=list(place.values()),
                    null_values=_BLANKS,
                    decimal_point=decimal or ".",
                ),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != len(lines):
            return None
        frame = table.rename_columns(list(place)).to_pandas(use_threads=False, split_blocks=True)
        is_empty = np.ones(len(lines), dtype=bool)
        for name in reversed(list(kinds)):
            if kinds[name] == _LABELS:
                texts = frame[name].cat.categories
                # Arrow takes a quote after a space for a letter.
                if texts.str.match(r'\s+"').any():
                    return None
                is_empty &= (texts.str.strip() == "")[frame[name].cat.codes]
            elif is_empty.any():
                is_empty &= frame[name].isna().to_numpy()
        return None if is_empty.any() else pd.DataFrame(frame).set_axis(pd.RangeIndex(lines))

    def _texts(self, chunk: bytes, lines: range, columns: Sequence[str]) -> pd.DataFrame:
        """By the rules for a small file: empty rows and footnotes go; shifted rows are refused."""
        rows = split_rows(chunk.decode(), self.delimiter, self.name, lines.start)
        header = [*self.header, *[""] * (self.n_cells - len(self.header))]
        _, rows = header_and_rows(
            {self.header_line: header, **rows}, self.name, self.header_line, is_text=True
        )
        return self.frame(rows, columns)

    def frame(self, rows: Rows, columns: Sequence[str]) -> pd.DataFrame:
        places = {name: self.header.index(name) for name in columns}
        cells = {name: [row[k] for row in rows.values()] for name, k in places.items()}
        return pd.DataFrame(cells, index=list(rows), dtype=object)


def _are_whole(cells: "pd.Series[Any]") -> bool:
    return all(re.fullmatch(r"-?\d{0,9}", cell) for cell in cells.tolist())


def _count(content: bytes, letter: str) -> int:
    """Several times as fast as ``bytes.count``."""
    return int(np.count_nonzero(np.frombuffer(content, np.uint8) == ord(letter)))
