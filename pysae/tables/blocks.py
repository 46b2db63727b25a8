"""A run of records as arrays, with each cell meaning what it does in any table."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysae.arrays import Floats, Ints, Mask
from pysae.cautions import caution
from pysae.errors import ReadingError, listing
from pysae.tables import codes
from pysae.tables.cells import as_cells, blank_cells, label_order, labels_of, remedy, to_number
from pysae.tables.cleaning import cleaned
from pysae.tables.numerals import Numeral
from pysae.tables.options import ReadOptions
from pysae.tables.reading import unescaped

# Every one of the Census Bureau's codes lies under this.
_CODES_BELOW = 0.99 * max(codes.CENSUS_CODES)


@dataclass(frozen=True)
class Block:
    """``rows`` are a file's lines, or positions from 1. A blank is NaN, or has the code -1.

    ``matrix`` has a column for each of ``names``. A block's categories are its own.
    """

    rows: Ints
    names: list[str]
    matrix: Floats
    labels: Mapping[str, "pd.Categorical[str]"]

    def numbers(self, name: str) -> Floats:
        return np.array(self.matrix[:, self.names.index(name)])

    def where(self, rows: Mask) -> str:
        return rows_in_words(self.rows[rows])


def rows_in_words(rows: Any) -> str:
    more = f" and {len(rows) - 5:,} more"
    return "row " + (", ".join(map(str, rows[:5])) + more if len(rows) > 5 else listing(rows))


def block_of(
    frame: pd.DataFrame,
    options: ReadOptions | None,
    numbers: Mapping[str, str],
    labels: Mapping[str, str],
    source: str,
) -> Block:
    """The mappings lead to the frame's headings. ``options`` is None if its cells are cleaned."""
    by_column = np.empty((len(numbers), len(frame)))
    for k, heading in enumerate(numbers.values()):
        by_column[k] = _numbers(frame[heading], options, source)
    categories = {name: _labels(frame[each], options, source) for name, each in labels.items()}
    return Block(frame.index.to_numpy(), list(numbers), by_column.T, categories)


def joined(blocks: Iterable[Block]) -> Block:
    """Categories are sorted, and texts such as NA are blank if the other labels are numbers."""
    rows, parts, matrix, end = [], [], np.empty((0, 0)), 0
    for block in blocks:
        start, end = end, end + len(block.rows)
        if end > len(matrix):
            # It grows in place, so that the numbers are never held twice.
            matrix.resize((end + end // 16, len(block.names)), refcheck=False)
        matrix[start:end] = block.matrix
        rows.append(block.rows)
        parts.append(block.labels)
    labels = {}
    for name in block.labels:
        whole = pd.api.types.union_categoricals([each[name] for each in parts])
        texts = whole.categories.to_series()
        kept = texts[~blank_cells(texts)].tolist() if len(texts) else []
        labels[name] = whole.set_categories([kept[k] for k in label_order(kept)])
    return Block(np.concatenate(rows), block.names, matrix[:end], labels)


def _distinct(
    cells: "pd.Series[Any]", options: ReadOptions | None, source: str
) -> tuple[Ints, "pd.Series[Any]"]:
    """Each row's place among the cleaned distinct cells, or -1 where it has no cell."""
    if cells.dtype == object:
        # Not by pandas, to which a Numeral is plain text, and a list no cell at all.
        places: dict[Any, int] = {}
        each_cell = [str(cell) if cell.__hash__ is None else cell for cell in cells.tolist()]
        place = np.array([places.setdefault(cell, len(places)) for cell in each_cell], dtype=int)
        distinct = pd.Series(list(places), dtype=object)
    else:
        place, found = cells.factorize()
        distinct = pd.Index(found).to_series().reset_index(drop=True)
        distinct = distinct.astype(object) if distinct.dtype.kind == "O" else distinct
    if options is None or distinct.empty:
        return place, distinct
    if distinct.dtype == object:
        distinct = as_cells(unescaped(distinct.tolist()), distinct.index)
    return place, cleaned(distinct.to_frame("cells"), source, options, None)["cells"]


def _numbers(cells: "pd.Series[Any]", options: ReadOptions | None, source: str) -> Floats:
    column, is_typed = cells.name, cells.dtype.kind in "iufb"
    if is_typed:
        values: Floats = cells.to_numpy(dtype=float, na_value=np.nan)
        if options and (options.missing or (values < _CODES_BELOW).any()):
            cells = cleaned(cells.to_frame("cells"), source, options, ".")["cells"]
            if is_typed := cells.dtype.kind in "iufb":
                values = cells.to_numpy(dtype=float, na_value=np.nan)
    if not is_typed:
        place, distinct = _distinct(cells, options, source)
        values = np.array([*map(to_number, distinct.tolist()), np.nan])[place]
        said = [getattr(cell, "caution", None) for cell in distinct.tolist()]
        for text in filter(None, dict.fromkeys(said)):
            caution(f"{column} in {source} has a doubtful cell. {text}")
    if (bad := np.isinf(values)).any():
        first = None if is_typed else distinct.iloc[place[bad][0]]
        raise ReadingError(
            f"{column} must hold finite numbers, but does not in {rows_in_words(cells.index[bad])} "
            f"of {source}. {remedy(first)}"
        )
    return values


def _labels(
    cells: "pd.Series[Any]", options: ReadOptions | None, source: str
) -> "pd.Categorical[str]":
    place, distinct = _distinct(cells, options, source)
    for k, cell in enumerate(distinct.tolist()):
        if isinstance(cell, Numeral) and cell[:1] == "=":
            where = rows_in_words(cells.index[place == k])
            raise ReadingError(f"{cells.name} has no label in {where} of {source}. {cell.doubt}")
    texts = np.array([text or None for text in labels_of(distinct)], dtype=object)
    own, categories = pd.factorize(texts)
    return pd.Categorical.from_codes(np.append(own, -1)[place], pd.Index(categories, dtype=object))
