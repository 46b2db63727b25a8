"""Chosen columns of a file of records, in blocks. No message quotes a cell."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pandas as pd

from pysae.errors import InputError, ReadingError, listing, require_text, suggestion
from pysae.tables.blocks import Block, block_of, joined
from pysae.tables.cells import is_zero_padded, label
from pysae.tables.formats import streams
from pysae.tables.formats.files import opened
from pysae.tables.formats.streams import Delimited
from pysae.tables.formats.typed import reading
from pysae.tables.numerals import decimal_mark
from pysae.tables.options import ReadOptions
from pysae.tables.privacy import confidential
from pysae.tables.reading import Table, TableSource, folded, read_table, usual_mark

BLOCK_ROWS = 100_000
MAX_CELLS = 10**9
# From the columns of numbers and of labels: their cells, and the options still to apply to them.
Frames = Callable[[list[str], list[str]], Iterator[tuple[pd.DataFrame, ReadOptions | None]]]


@dataclass(frozen=True)
class Records:
    """A source whose header is known. Each call of `blocks` or `read` passes over it once."""

    name: str
    columns: Sequence[str]
    files: tuple[Path, ...]
    _frames: Frames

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
        return joined(self._within_limit(self.blocks(numbers, labels)))

    def _within_limit(self, blocks: Iterator[Block]) -> Iterator[Block]:
        n_cells = 0
        for block in blocks:
            n_cells += len(block.rows) * (len(block.names) + len(block.labels))
            if n_cells > MAX_CELLS:
                raise InputError(
                    f"The columns needed from {self.name} hold more than the limit of "
                    f"{MAX_CELLS:,} cells. Split it by stratum or by time."
                )
            yield block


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
    return _from_table(table)


def _slices(frame: pd.DataFrame) -> Iterator[pd.DataFrame]:
    return (frame.iloc[start : start + BLOCK_ROWS] for start in range(0, len(frame), BLOCK_ROWS))


def _settled(options: ReadOptions, sample: pd.DataFrame, usual: str | None) -> ReadOptions:
    """The first rows fix the decimal mark, lest two blocks read one number in two ways."""
    columns = (cells.tolist() for _, cells in sample.items() if cells.dtype.kind == "O")
    shown = decimal_mark(cell for cells in columns for cell in cells if type(cell) is str)
    return replace(options, decimal=options.decimal or shown or usual)


def _with_options(
    frames: Iterator[pd.DataFrame], numbers: list[str], options: ReadOptions
) -> Iterator[tuple[pd.DataFrame, ReadOptions]]:
    for frame in frames:
        if options.decimal is None:
            options = _settled(options, frame[numbers], usual_mark(frame[numbers]))
        yield frame, options


def _from_table(table: Table) -> Records:
    def frames(*_: list[str]) -> Iterator[tuple[pd.DataFrame, None]]:
        return ((each, None) for each in _slices(table.frame))

    return Records(table.name, list(table.frame.columns), table.files, frames)


def _from_frame(source: pd.DataFrame, name: str, options: ReadOptions) -> Records:
    named = [level for level in source.index.names if level and level not in source]
    frame = source.reset_index(named) if named else source.copy(deep=False)
    frame.columns = pd.Index([str(column).strip() for column in frame.columns])
    frame.index = pd.RangeIndex(1, len(frame) + 1)

    def frames(numbers: list[str], _: list[str]) -> Iterator[tuple[pd.DataFrame, ReadOptions]]:
        return _with_options(_slices(frame), numbers, options)

    return Records(name, list(frame.columns), (), frames)


def _streamed(source: str | os.PathLike[str], options: ReadOptions) -> Records | None:
    name, path = os.fspath(source), Path(source).absolute()
    if not path.is_file():  # A pipe can be read only once.
        return None
    with opened(path, name, options.sheet) as (file, is_packed):
        head = file.read(streams.HEAD_BYTES + 1)
    if head.startswith(b"PAR1") and not is_packed:
        return _from_parquet(path, name, options)
    if len(head) > streams.HEAD_BYTES and (layout := Delimited.of(head, name, options)):
        return _from_text(path, layout)
    return None


def _from_parquet(path: Path, name: str, options: ReadOptions) -> Records:
    from pyarrow.parquet import ParquetFile

    with reading(name), ParquetFile(path) as file:
        stored = file.schema_arrow.names
    columns = [each.strip() for each in stored]

    def batches(wanted: list[str]) -> Iterator[pd.DataFrame]:
        chosen, start = [stored[columns.index(each)] for each in dict.fromkeys(wanted)], 1
        with reading(name), ParquetFile(path, pre_buffer=False) as file:
            for batch in file.iter_batches(BLOCK_ROWS, columns=chosen, use_threads=False):
                # A long code would lose digits as a float.
                frame = batch.to_pandas(
                    use_threads=False, ignore_metadata=True, integer_object_nulls=True
                ).rename(columns=str.strip)
                yield frame.set_axis(np.arange(start, start := start + len(frame)))

    def frames(numbers: list[str], labels: list[str]) -> Iterator[tuple[pd.DataFrame, ReadOptions]]:
        return _with_options(batches([*numbers, *labels]), numbers, options)

    return Records(name, columns, (path,), frames)


def _from_text(path: Path, layout: Delimited) -> Records:
    def frames(numbers: list[str], labels: list[str]) -> Iterator[tuple[pd.DataFrame, ReadOptions]]:
        usual = "." if layout.delimiter == "," else None
        options = _settled(layout.options, layout.frame(layout.sample, numbers), usual)
        # A code such as 09 is missing by its text, which a number has lost.
        as_text = [*labels, *(numbers if any(map(_is_code, options.missing)) else ())]
        with opened(path, layout.name, options.sheet) as (file, _):
            for frame in layout.frames(file, numbers, as_text, options.decimal):
                yield frame, options

    return Records(layout.name, [each for each in layout.header if each], (path,), frames)


def _is_code(text: object) -> bool:
    return is_zero_padded(label(text))
