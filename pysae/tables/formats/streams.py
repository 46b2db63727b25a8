"""A large delimited file, a run of lines at a time.

The rules are those of `split_rows` and `data_rows`. Arrow reads any run of lines so regular that
the rules have nothing to decide.
"""

import codecs
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from pysae.errors import InputError
from pysae.tables import codes
from pysae.tables.columns import TEXT, TextColumn
from pysae.tables.decimal_marks import DecimalMarks
from pysae.tables.formats.layout import data_rows, find_header
from pysae.tables.formats.text import (
    Rows,
    closed_rows,
    decode,
    first_rows,
    in_utf_8,
    split_rows,
    unescaped,
)
from pysae.tables.options import ReadOptions

HEAD_BYTES = 2**20
CHUNK_BYTES = 2**24
# An irregular chunk is cut into pieces of this size. The last piece of a file holds any footnotes.
PIECE_BYTES = 2**16
SAMPLE_ROWS = 300
_BLANKS = [spelt for text in codes.NO_NUMBER for spelt in (text, text.upper())]
_TEXT, _LABELS = pa.large_string(), pa.dictionary(pa.int32(), pa.string())
# From whole lines and their numbers to their cells by place; or None, unless they are regular.
_Parser = Callable[[bytes, range], pd.DataFrame | None]


@dataclass(frozen=True)
class Delimited:
    """The layout that a file's first lines show. ``sample`` holds some of their rows of data."""

    name: str
    encoding: str | None
    delimiter: str
    header: list[str]
    header_line: int
    lines_above: int
    sample: Rows

    @classmethod
    def of(cls, head: bytes, name: str, options: ReadOptions) -> "Delimited | None":
        """None for JSON, UTF-16, spaces as separators and the like, which are read whole."""
        head = head[: head.rfind(b"\n") + 1]
        if b"\0" in head or re.search(rb"\r(?!\n)", head) or re.match(rb"\W{0,8}[\[{]", head):
            return None
        n_rows = SAMPLE_ROWS + (options.header_row or 0)
        rows, delimiter = first_rows(decode(head, name, options.encoding), name, n_rows)
        if delimiter == " " or len(rows) < 3:
            return None
        header, header_line, body = find_header(rows, name, options.header_row)
        if not (sample := data_rows(body, header, header_line, name, is_end=False)):
            return None
        lines_above = max((line for line in rows if line < min(sample)), default=0)
        return cls(name, options.encoding, delimiter, header, header_line, lines_above, sample)

    def texts(self, file: IO[bytes]) -> pd.DataFrame:
        """Every column as text, by place."""
        kinds = dict.fromkeys(range(len(next(iter(self.sample.values())))), _TEXT)
        parts = self._frames(file, list(kinds), lambda run, lines: self._typed(run, lines, kinds))
        return pd.concat(parts)

    def frames(
        self, file: IO[bytes], numbers: Sequence[str], labels: Sequence[str], marks: DecimalMarks
    ) -> Iterator[pd.DataFrame]:
        """These columns. A number comes as text if it is a label too, or is not plainly written."""
        place = {name: self.header.index(name) for name in (*numbers, *labels)}
        as_text = {place[n]: _TEXT for n in numbers} | {place[n]: _LABELS for n in labels}
        numeric = [name for name in numbers if name not in labels]
        # Whole numbers need no decimal mark, and take a fifth less time to read.
        whole = _whole_columns(text_frame(self.sample, [place[name] for name in numeric]))

        def parse(run: bytes, lines: range) -> pd.DataFrame | None:
            mark = next(filter(None, map(marks.certain, numeric)), ".")
            kinds = as_text | {place[n]: pa.float64() for n in numeric if marks.certain(n) == mark}
            frame = self._typed(run, lines, kinds | dict.fromkeys(whole, pa.int32()), mark)
            if frame is None and (frame := self._typed(run, lines, as_text)) is not None:
                whole[:] = _whole_columns(frame[whole])
            return frame

        for frame in self._frames(file, list(as_text), parse):
            yield frame.rename(columns=dict(enumerate(self.header)))

    def _frames(self, file: IO[bytes], places: list[int], parse: _Parser) -> Iterator[pd.DataFrame]:
        # ``unclosed`` is a row whose quoted cell runs on into the next piece.
        line, unclosed = self.lines_above + 1, b""
        for chunk, is_end in self._chunks(file):
            runs = [chunk]
            while runs:
                run = runs.pop()
                if not unclosed and not is_end:
                    lines = range(line, line + count_lines(run))
                    if (frame := parse(run, lines)) is not None:
                        line = lines.stop
                        yield frame
                        continue
                if not is_end and len(pieces := _pieces(run)) > 1:
                    runs += reversed(pieces)
                    continue
                text = (unclosed + run).decode()
                if is_end:
                    rows, rest = split_rows(text, self.delimiter, self.name, line), ""
                else:
                    rows, rest = closed_rows(text, self.delimiter, self.name, line)
                line, unclosed = max(rows, default=line - 1) + 1, rest.encode()
                rows = data_rows(rows, self.header, self.header_line, self.name, is_end=is_end)
                yield text_frame(rows, places)

    def _chunks(self, file: IO[bytes]) -> Iterator[tuple[bytes, bool]]:
        """Whole lines in UTF-8, and whether they are the file's last."""
        for _ in range(self.lines_above):
            file.readline(HEAD_BYTES)
        line, encoding, held = self.lines_above + 1, self.encoding, b""
        while chunk := file.read(CHUNK_BYTES):
            chunk += self._line(file)
            chunk = chunk.removeprefix(codecs.BOM_UTF8) if line == 1 else chunk
            if not chunk.isascii() or b"\0" in chunk:
                stored, chunk = chunk, in_utf_8(chunk, self.name, encoding, line)
                # One encoding holds throughout, or an area could come to have two names.
                encoding = encoding or ("utf-8" if stored is chunk else "cp1252")
            line += count_lines(chunk)
            cut = chunk.rfind(b"\n", 0, max(len(chunk) - PIECE_BYTES, 0)) + 1
            if cut:
                yield b"".join([held, memoryview(chunk)[:cut]]), False
            held = chunk[cut:] if cut else held + chunk
        yield held.removesuffix(b"\x1a"), True

    def _line(self, file: IO[bytes]) -> bytes:
        if len(line := file.readline(HEAD_BYTES)) == HEAD_BYTES:
            raise InputError(f"{self.name} has a line of over {HEAD_BYTES:,} bytes. Remove it.")
        return line

    def _typed(
        self, run: bytes, lines: range, kinds: Mapping[int, Any], mark: str = "."
    ) -> pd.DataFrame | None:
        """Quickly, if each line is one regular row and each number is plain; otherwise None."""
        # Arrow would take 0x1F for a whole number. One letter is much the quicker to look for.
        has_hex = any(each[1:] in run and each in run for each in (b"0x", b"0X"))
        if (has_hex and any(map(pa.types.is_integer, kinds.values()))) or self._is_odd(run):
            return None
        # Arrow's threads can outlive a read from Python's memory, and abort the process at exit.
        (own := pa.BufferOutputStream()).write(run)
        names = [str(k) for k in range(len(self.header))]
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(own.getvalue()),
                arrow_csv.ReadOptions(use_threads=False, column_names=names),
                arrow_csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=True),
                arrow_csv.ConvertOptions(
                    column_types={str(k): kind for k, kind in kinds.items()},
                    include_columns=list(map(str, kinds)),
                    null_values=_BLANKS,
                    decimal_point=mark,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != len(lines):
            return None
        columns, is_empty = dict[int, Any](), np.ones(len(lines), dtype=bool)
        for (k, kind), cells in zip(kinds.items(), table.columns, strict=True):
            if kind == _LABELS:
                cells = cells.unify_dictionaries().combine_chunks()
                texts, place = _tidied(cells.dictionary), cells.indices.to_numpy()
                own_codes, distinct = texts.cells.factorize()
                columns[k] = pd.Categorical.from_codes(own_codes[place], pd.Index(distinct))
                is_empty &= texts.is_empty[place]
            elif kind == _TEXT:
                columns[k] = (texts := _tidied(cells)).cells.array
                is_empty &= texts.is_empty
            else:
                columns[k] = cells.to_numpy()
                is_empty &= np.isnan(columns[k]) if cells.null_count else False
        index = pd.RangeIndex(lines.start, lines.stop)
        return None if is_empty.any() else pd.DataFrame(columns, index, copy=False)

    def _is_odd(self, run: bytes) -> bool:
        """Arrow takes a quote after a space for a letter, and a quote left open for closed."""
        content = np.frombuffer(run, np.uint8)
        if b"\r" in run and (content[np.flatnonzero(content == ord("\r")) + 1] != ord("\n")).any():
            return True
        if b'"' not in run:
            return False
        before = np.flatnonzero(content[1:] == ord('"'))
        while len(before := before[content[before] == ord(" ")] - 1):
            if np.isin(content[before], [ord(self.delimiter), ord("\n")]).any():
                return True
        last = run[run.rfind(b"\n", 0, -1) + 1 :].decode()
        return bool(closed_rows(last, self.delimiter, self.name)[1])


def text_frame(rows: Rows, places: Sequence[int]) -> pd.DataFrame:
    columns = {k: pd.Series([row[k] for row in rows.values()], dtype=TEXT) for k in places}
    cells = {k: unescaped(TextColumn(each)).cells for k, each in columns.items()}
    return pd.DataFrame(cells, index=range(len(rows))).set_axis(np.array(list(rows), dtype=int))


def _tidied(texts: Any) -> TextColumn:
    cells = pd.Series(pd.arrays.ArrowStringArray(texts.cast(_TEXT)))
    return unescaped(TextColumn(cells).trimmed())


def _whole_columns(frame: pd.DataFrame) -> list[Any]:
    return [k for k, cells in frame.items() if TextColumn(cells).matching(r"-?\d{0,9}").all()]


def _pieces(run: bytes) -> list[bytes]:
    ends = [0]
    while ends[-1] < len(run):
        ends.append(run.find(b"\n", ends[-1] + PIECE_BYTES) + 1 or len(run))
    return [run[start:end] for start, end in pairwise(ends)]


def count_lines(content: bytes) -> int:
    """Several times as fast as ``bytes.count``."""
    return int(np.count_nonzero(np.frombuffer(content, np.uint8) == ord("\n")))
