"""Chosen columns of a file of records, in blocks. No message quotes a cell."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from pysae.cautions import each_once
from pysae.errors import InputError, ReadingError, listing, require_text, suggestion
from pysae.tables.blocks import Block, Cleaner, block_of, joined
from pysae.tables.cells import folded, is_zero_padded, label
from pysae.tables.cleaning import note_marks, usual_mark
from pysae.tables.columns import holds_text
from pysae.tables.decimal_marks import DecimalMarks
from pysae.tables.formats import streams
from pysae.tables.formats.files import opened
from pysae.tables.formats.streams import SAMPLE_ROWS, Delimited, text_frame
from pysae.tables.formats.typed import reading
from pysae.tables.missing import codes_in, require_columns
from pysae.tables.numerals import Numeral
from pysae.tables.options import ReadOptions
from pysae.tables.privacy import confidential
from pysae.tables.reading import Table, TableSource, numbered, read_table

BLOCK_ROWS = 100_000
MAX_CELLS = 10**9
# From the columns of numbers and of labels: their cells, and what is still to clean them.
Frames = Callable[[list[str], list[str]], Iterator[tuple[pd.DataFrame, Cleaner | None]]]


@dataclass(frozen=True)
class Records:
    """A source whose header is known. Each call of `blocks` or `read` passes over it once.

    ``typed`` has some or all of its rows, if its columns have types. ``n_rows`` is 0 if unknown.
    """

    name: str
    columns: Sequence[str]
    files: tuple[Path, ...]
    _frames: Frames
    options: ReadOptions
    typed: pd.DataFrame | None = field(default=None, repr=False, compare=False)
    n_rows: int = 0

    def __post_init__(self) -> None:
        require_columns(self.options, self.columns, self.name)

    def matching(self, pattern: str) -> list[str]:
        """The columns that a glob matches, whatever their case."""
        return [each for each in self.columns if fnmatchcase(each.casefold(), pattern.casefold())]

    def headings(self, names: Sequence[str]) -> dict[str, str]:
        """Each name's column, which may differ from it in case or spaces."""
        found = {}
        for name in names:
            require_text("A column's name", name)
            alike = [each for each in self.columns if each == name]
            alike = alike or [each for each in self.columns if folded(each) == folded(name)]
            if len(alike) > 1:
                raise InputError(f"{self.name} has two columns named {name}. Rename one of them.")
            if alike:
                found[name] = alike[0]
        if missing := [name for name in dict.fromkeys(names) if name not in found]:
            # With none of the names in it, the first row may be somebody's record.
            present = (
                f"{suggestion(missing[0], self.columns)} Its columns are "
                f"{listing(self.columns, most=20)}."
            )
            raise ReadingError(
                f"There is no column {listing(missing, joint='or')} in {self.name}."
                f"{present * bool(found)} Correct the names; or, if the header was not found, set "
                "header_row."
            )
        return found

    def value_labels(self, column: str) -> dict[str, float]:
        """The number behind each label of a Stata or SPSS column."""
        cells = self._typed(column)
        distinct = cells.cat.categories if cells.dtype.name == "category" else cells
        found = distinct.tolist() if distinct.dtype == object else []
        return {label(each): each.value for each in found if isinstance(each, Numeral)}

    def has_only_labels(self, column: str) -> bool:
        return self._typed(column).dtype.name == "category" and bool(self.value_labels(column))

    def in_own_type(self, column: str, labels: "pd.Series[Any]") -> "pd.Series[Any] | None":
        """Some of a column's labels, in its type. None for a text file, which has no types."""
        cells = self._typed(column)
        if cells.dtype.name == "category" and not self.value_labels(column):
            known = dict(zip(map(label, cells.cat.categories), cells.cat.categories, strict=True))
            if labels.isin(list(known)).all():
                return labels.map(known).astype(cells.dtype)
        if cells.dtype.kind in "bM":
            return (labels == "True" if cells.dtype.kind == "b" else labels).astype(cells.dtype)
        is_text = cells.dtype.name == "category" or infer_dtype(cells) in ("string", "empty")
        return labels.astype(str) if cells.dtype.kind == "O" and is_text else None

    def _typed(self, column: str) -> "pd.Series[Any]":
        if self.typed is None:
            return pd.Series(dtype=float)
        return self.typed[self.headings([column])[column]]

    def blocks(self, numbers: Sequence[str] = (), labels: Sequence[str] = ()) -> Iterator[Block]:
        """Only one block is in memory at a time. A column may be in both lists."""
        heading = self.headings([*numbers, *labels])
        as_numbers, as_labels = ({n: heading[n] for n in names} for names in (numbers, labels))
        frames = self._frames([*dict.fromkeys(as_numbers.values())], [*as_labels.values()])
        n_rows = 0
        while True:
            with confidential():
                if (found := next(frames, None)) is None:
                    break
                block = block_of(*found, as_numbers, as_labels, self.name)
            if len(block.rows):
                n_rows += len(block.rows)
                yield block
        if not n_rows:
            raise InputError(f"There are no rows of data in {self.name}.")

    def read(self, numbers: Sequence[str] = (), labels: Sequence[str] = ()) -> Block:
        """All the rows as one block."""
        self._require_room(self.n_rows, len(numbers) + len(labels))
        with each_once():
            return joined(self._within_limit(self.blocks(numbers, labels)))

    def _within_limit(self, blocks: Iterator[Block]) -> Iterator[Block]:
        n_rows = 0
        for block in blocks:
            n_rows += len(block.rows)
            self._require_room(n_rows, len(block.names) + len(block.labels))
            yield block

    def _require_room(self, n_rows: int, n_columns: int) -> None:
        if n_rows * n_columns > MAX_CELLS:
            raise InputError(
                f"The columns needed from {self.name} hold more than the limit of "
                f"{MAX_CELLS:,} cells. Split it by stratum or by time."
            )


RecordSource = TableSource | Records


def open_records(
    source: RecordSource, name: str = "the records", options: ReadOptions | None = None
) -> Records:
    """Delimited text and Parquet may be of any size. Other files are read whole, as tables are."""
    if isinstance(source, Records):
        return source
    options = options or ReadOptions()
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, name, options)
    with confidential():
        if isinstance(source, str | os.PathLike) and (streamed := _streamed(source, options)):
            return streamed
        table = read_table(source, name, options)
    return _from_table(table, replace(options, is_shared=True))


def _slices(frame: pd.DataFrame) -> Iterator[pd.DataFrame]:
    return (frame.iloc[start : start + BLOCK_ROWS] for start in range(0, len(frame), BLOCK_ROWS))


def _with_cleaner(
    frames: Iterator[pd.DataFrame], sample: pd.DataFrame, name: str, options: ReadOptions
) -> Iterator[tuple[pd.DataFrame, Cleaner]]:
    """For a source with types, where the first rows of every column bear on the decimal mark."""
    marks = DecimalMarks(options.decimal, usual_mark(sample))
    note_marks(sample, options, marks)
    clean = Cleaner(name, options, marks)
    for frame in frames:
        marks.usual = marks.usual and usual_mark(frame)
        yield frame, clean


def _from_table(table: Table, options: ReadOptions) -> Records:
    def frames(*_: list[str]) -> Iterator[tuple[pd.DataFrame, None]]:
        return ((each, None) for each in _slices(table.frame))

    typed = None if table.is_text else table.frame
    return Records(table.name, list(table.frame.columns), table.files, frames, options, typed)


def _from_frame(source: pd.DataFrame, name: str, options: ReadOptions) -> Records:
    frame = numbered(source)

    def frames(numbers: list[str], labels: list[str]) -> Iterator[tuple[pd.DataFrame, Cleaner]]:
        used = frame[list(dict.fromkeys([*numbers, *labels]))]
        has_text = any(holds_text(used[each]) for each in numbers)
        return _with_cleaner(_slices(used), frame.iloc[: SAMPLE_ROWS * has_text], name, options)

    return Records(name, list(frame.columns), (), frames, options, frame, len(frame))


def _streamed(source: str | os.PathLike[str], options: ReadOptions) -> Records | None:
    name, path = os.fspath(source), Path(source).absolute()
    if not path.is_file():  # A pipe can be read only once.
        return None
    with opened(path, name, options.sheet) as (file, is_packed):
        head = file.read(streams.HEAD_BYTES + 1)
    if head.startswith(b"PAR1") and not is_packed:
        return _from_parquet(path, name, options)
    if len(head) > streams.HEAD_BYTES and (layout := Delimited.of(head, name, options)):
        return _from_text(path, layout, options)
    return None


def _from_parquet(path: Path, name: str, options: ReadOptions) -> Records:
    from pyarrow.parquet import ParquetFile

    with reading(name), ParquetFile(path) as file:
        stored, n_rows = file.schema_arrow.names, file.metadata.num_rows
        typed = file.schema_arrow.empty_table().to_pandas(ignore_metadata=True)
    columns = [each.strip() for each in stored]
    typed = typed.set_axis(columns, axis=1)

    def batches(wanted: list[str], size: int) -> Iterator[pd.DataFrame]:
        chosen, start = [stored[columns.index(each)] for each in dict.fromkeys(wanted)], 1
        with reading(name), ParquetFile(path, pre_buffer=False) as file:
            for batch in file.iter_batches(size, columns=chosen, use_threads=False):
                # A long code would lose digits as a float.
                frame = batch.to_pandas(
                    use_threads=False, ignore_metadata=True, integer_object_nulls=True
                ).rename(columns=str.strip)
                yield frame.set_axis(np.arange(start, start := start + len(frame)))

    def frames(numbers: list[str], labels: list[str]) -> Iterator[tuple[pd.DataFrame, Cleaner]]:
        texts = [str(column) for column, cells in typed.items() if holds_text(cells)]
        sample = next(batches(texts, SAMPLE_ROWS), typed) if set(texts) & set(numbers) else typed
        return _with_cleaner(batches([*numbers, *labels], BLOCK_ROWS), sample, name, options)

    return Records(name, columns, (path,), frames, options, typed, n_rows)


def _from_text(path: Path, layout: Delimited, options: ReadOptions) -> Records:
    named = {k: heading for k, heading in enumerate(layout.header) if heading}

    def frames(numbers: list[str], labels: list[str]) -> Iterator[tuple[pd.DataFrame, Cleaner]]:
        marks = DecimalMarks(options.decimal, "." if layout.delimiter == "," else None)
        note_marks(text_frame(layout.sample, list(named)).rename(columns=named), options, marks)
        # A code such as 09 is missing by its text, which a number has lost.
        padded = [each for each in numbers if any(map(is_zero_padded, codes_in(each, options)))]
        with opened(path, layout.name, options.sheet) as (file, _):
            frames = layout.frames(file, numbers, [*labels, *padded], marks)
            yield from zip(frames, repeat(Cleaner(layout.name, options, marks)))

    return Records(layout.name, list(named.values()), (path,), frames, options)
