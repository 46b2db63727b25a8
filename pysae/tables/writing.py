"""Writing a table as CSV, xlsx or Parquet. A label never becomes a spreadsheet formula."""

import csv
import errno
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pysae.arrays import Floats
from pysae.errors import InputError, require_choice
from pysae.tables.cells import as_cells, labels_of
from pysae.tables.numerals import PLAIN
from pysae.tables.workbook_writing import write_workbook

FORMATS = ("csv", "xlsx", "parquet")
SCRATCH_PATTERN = ".pysae-" + "[0-9a-f]" * 12


@contextmanager
def needing_room(path: Path) -> Iterator[None]:
    """Names the place that the user chose, not the scratch file that was being written."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC)):
            raise
        words = f"No space left for {str(path)!r}. Free some, or choose another place."
        raise OSError(error.errno, words) from error


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    # On Windows, files made under mkdtemp keep its owner-only rights when they are moved out.
    folder = parent / f".pysae-{secrets.token_hex(6)}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def is_among(path: Path, files: Iterable[Path]) -> bool:
    """By identity, so that links and other spellings of a path count."""
    return path.exists() and any(each.exists() and path.samefile(each) for each in files)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a scratch path, which takes the place of ``path`` only once it is whole."""
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {path.parent} does not exist. Make it.")
    if path.is_dir():
        raise InputError(f"Cannot write {path}, which is a folder. Name a file.")
    with needing_room(path), scratch_folder(path.parent) as scratch:
        yield scratch / path.name
        (scratch / path.name).replace(path)


def write_table(table: pd.DataFrame, path: Path, notes: Sequence[tuple[str, str]] = ()) -> None:
    """The format is the path's suffix. A workbook has any ``notes`` on a second sheet."""
    kind = path.suffix.casefold().removeprefix(".")
    require_choice(f"The suffix of {path.name}", kind, FORMATS)
    texts = [name for name, cells in table.items() if cells.dtype.kind == "O"]
    with replacing(path) as scratch:
        if kind == "csv":
            _write_csv(table, texts, scratch)
        elif kind == "parquet":
            mixed = [name for name in texts if table[name].dropna().map(type).nunique() > 1]
            table.assign(**{str(n): labels_of(table[n]) for n in mixed}).to_parquet(
                scratch, index=False
            )
        else:
            write_workbook(table, scratch, notes)


def _escaped(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    is_risky = re.match(r"\s*[=+\-@]", cell) and not PLAIN.fullmatch(cell.strip())
    return (f"'{cell.lstrip()}" if is_risky else cell).replace("\0", "\ufffd")


def _float_texts(values: Floats) -> Any:
    """As pandas writes them, but several times as fast. Arrow differs only for the odd ones."""
    texts = pa.array(values).cast(pa.string()).to_numpy(zero_copy_only=False)
    is_odd = ~((np.abs(values) > 1e-4) & (np.abs(values) < 1e9) & (values != values.round()))
    texts[is_odd] = [repr(each) if each == each else "" for each in values[is_odd].tolist()]
    return texts


def _write_csv(table: pd.DataFrame, texts: list[Any], path: Path) -> None:
    escaped = table.copy()
    for name in texts:
        # Series.map would turn years with blanks among them into floats.
        escaped[name] = np.array([_escaped(cell) for cell in table[name]], dtype=object)
    for name in table.select_dtypes("float64"):
        escaped[name] = as_cells(
            _float_texts(table[name].to_numpy(float, na_value=np.nan)), table.index
        )
    # The writer quotes a cell with a line feed, but not one with a carriage return alone.
    has_return = any("\r" in str(cell) for name in texts for cell in (name, *table[name].unique()))
    quoting: Any = csv.QUOTE_ALL if has_return else csv.QUOTE_MINIMAL
    escaped.rename(columns=_escaped).to_csv(path, index=False, lineterminator="\n", quoting=quoting)
