"""Formats whose columns have types: Parquet, Stata, SPSS and SAS."""

import io
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pandas as pd

from pysae.errors import ReadingError
from pysae.tables.cells import as_cells, label
from pysae.tables.numerals import PLAIN, Numeral
from pysae.tables.options import require_rows

_SAS_MARK = b"\xc2\xea\x81\x60\xb3\x14\x11\xcf"
_LABELLED = (
    "That is a value label, and its number is used. If it means no value, list it under missing; "
    "if the column holds categories, name the category, or in a formula write it in C()."
)


def typed_frame(content: bytes, name: str, encoding: str | None) -> pd.DataFrame | None:
    """None if the file is in none of these formats."""
    file = io.BytesIO(content)
    if content.startswith(b"PAR1"):
        return _parquet(file, name)
    with reading(name):
        if re.match(rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01\x00", content):
            return _stata(file)
        if content.startswith((b"$FL2", b"$FL3", b"HEADER RECORD*")):
            import pyreadstat

            read = pyreadstat.read_sav if content.startswith(b"$") else pyreadstat.read_xport
            frame, about = read(file, encoding=encoding)
            return _with_labels(frame, about.variable_value_labels)
        if content[12:20] == _SAS_MARK:
            return pd.read_sas(file, format="sas7bdat", encoding=encoding or "infer")
    return None


@contextmanager
def reading(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # The libraries raise many kinds for a damaged file.
        raise ReadingError(
            f"Cannot read {name} ({error}). Save it again, or set encoding."
        ) from error


def _parquet(file: io.BytesIO, name: str) -> pd.DataFrame:
    from pyarrow.parquet import ParquetFile

    with reading(name):
        stored = ParquetFile(file, pre_buffer=False)
    require_rows(stored.metadata.num_rows)
    # Arrow's threads can outlive a read from Python's memory, and then abort the process at exit.
    with reading(name):
        table = stored.read(use_threads=False, use_pandas_metadata=True)
        return pd.DataFrame(table.to_pandas(use_threads=False))


def _stata(file: io.BytesIO) -> pd.DataFrame:
    reader: Any
    with pd.read_stata(file, convert_categoricals=False, iterator=True) as reader:
        frame, sets = reader.read(), reader.value_labels()
        # pandas has no public way to say which set of labels a column has.
        used = dict(zip(frame.columns, reader._lbllist, strict=True))  # noqa: SLF001
    return _with_labels(frame, {name: sets[each] for name, each in used.items() if each in sets})


def _with_labels(frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]]) -> pd.DataFrame:
    """A column holds categories only if every value in it has a label."""
    for name, own in labels.items():
        if frame[name].dtype.kind not in "iuf":
            continue
        values = sorted(frame[name].dropna().unique().tolist())
        texts = {value: own[value].strip() for value in values if own.get(value, "").strip()}
        if not texts:
            continue
        counts, is_whole = Counter(texts.values()), len(texts) == len(values)
        cells: dict[Any, str] = {}
        for value, text in texts.items():
            if is_whole and counts[text] > 1:
                text = f"{text} ({label(value)})"
            doubt = None if is_whole or text == label(value) else _LABELLED
            is_number = is_whole and PLAIN.fullmatch(text)
            cells[value] = text if is_number else Numeral.of(text, value, caution=doubt)
        column = as_cells((cells.get(each, each) for each in frame[name].tolist()), frame.index)
        levels = (
            pd.CategoricalDtype(pd.Index(list(cells.values()), dtype=object)) if is_whole else None
        )
        frame[name] = column if levels is None else column.astype(levels)
    return frame
