"""A run of records as arrays, with each cell meaning what it does in any table."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pysae.arrays import Floats, Ints, Mask
from pysae.cautions import caution
from pysae.errors import ReadingError, listing
from pysae.tables import codes
from pysae.tables.cells import blank_cells, composed, label_order, labels_of, remedy, to_numbers
from pysae.tables.cleaning import cleaned
from pysae.tables.decimal_marks import DecimalMarks
from pysae.tables.missing import codes_in
from pysae.tables.numerals import SOME_PERCENTS, Numeral
from pysae.tables.options import ReadOptions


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


class NotNumbersError(ReadingError):
    """A column of records that must hold numbers has other text."""

    def __init__(self, message: str, column: str = "") -> None:
        super().__init__(message)
        self.column = column


@dataclass(frozen=True)
class Cleaner:
    """What gives the cells of one pass over a source their meaning."""

    source: str
    options: ReadOptions
    marks: DecimalMarks
    _has_percents: dict[str, bool] = field(default_factory=dict)

    def __call__(self, cells: "pd.Series[Any]", keeps_spelling: bool = True) -> "pd.Series[Any]":
        found = cleaned(cells.to_frame(), self.source, self.options, self.marks, keeps_spelling)
        return found.iloc[:, 0]

    def require_as_before(self, column: str, has_percents: bool, rows: Any) -> None:
        """One block may be all percents, and another have none."""
        before = self._has_percents.setdefault(column, has_percents)
        if before != has_percents and self.options.percent is None:
            raise ReadingError(
                f"{column} changes its form in {self.source}, at or after row {rows[0]}. "
                + SOME_PERCENTS
            )


def block_of(
    frame: pd.DataFrame,
    clean: Cleaner | None,
    numbers: Mapping[str, str],
    labels: Mapping[str, str],
    source: str,
) -> Block:
    """The mappings lead to the frame's headings. ``clean`` is None if its cells are cleaned."""
    by_column = np.empty((len(numbers), len(frame)))
    for k, heading in enumerate(numbers.values()):
        by_column[k] = _numbers(frame[heading], clean, source)
    categories = {name: _labels(frame[each], clean, source) for name, each in labels.items()}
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
        whole = _in_one_form(pd.api.types.union_categoricals([each[name] for each in parts]))
        texts = whole.categories.to_series()
        kept = texts[~blank_cells(texts)].tolist() if len(texts) else []
        labels[name] = whole.set_categories([kept[k] for k in label_order(kept)])
    return Block(np.concatenate(rows), block.names, matrix[:end], labels)


def _in_one_form(labels: "pd.Categorical[str]") -> "pd.Categorical[str]":
    """Where Unicode has written one label in two ways, the composed form stands for both."""
    forms = labels.categories.map(composed)
    if not forms.has_duplicates:
        return labels
    own, categories = pd.factorize(labels.categories.where(~forms.duplicated(keep=False), forms))
    return pd.Categorical.from_codes(np.append(own, -1)[labels.codes], categories)


def _distinct(cells: "pd.Series[Any]") -> tuple[Ints, "pd.Series[Any]"]:
    """Each row's place among the distinct cells, or -1 where it has no cell."""
    if cells.dtype == object:
        # Not by pandas, to which a Numeral is plain text, and a list no cell at all.
        places: dict[Any, int] = {}
        each_cell = [str(cell) if cell.__hash__ is None else cell for cell in cells.tolist()]
        place = np.array([places.setdefault(cell, len(places)) for cell in each_cell], dtype=int)
        distinct = pd.Series(list(places), dtype=object)
    else:
        place, found = cells.factorize()
        distinct = pd.Index(found).to_series().reset_index(drop=True)
        if isinstance(distinct.dtype, pd.CategoricalDtype):
            distinct = distinct.astype(object)
    return place, distinct.rename(str(cells.name))


def _numbers(cells: "pd.Series[Any]", clean: Cleaner | None, source: str) -> Floats:
    column, is_typed, numerals = str(cells.name), cells.dtype.kind in "iufb", []
    if is_typed:
        values: Floats = _floats(cells)
        if clean and (codes_in(column, clean.options) or _has_codes(values, cells.dtype.kind)):
            cells = clean(cells).rename(column)
            if is_typed := cells.dtype.kind in "iufb":
                values = _floats(cells)
    if not is_typed:
        place, distinct = _distinct(cells)
        distinct = clean(distinct, keeps_spelling=False) if clean and len(distinct) else distinct
        values = np.append(to_numbers(distinct), np.nan)[place]
        numerals = (
            [c for c in distinct if isinstance(c, Numeral)] if distinct.dtype == object else []
        )
        for text in filter(None, dict.fromkeys(each.caution for each in numerals)):
            caution(f"{column} in {source} has a doubtful cell. {text}")
    if (bad := np.isinf(values)).any():
        first = None if is_typed else distinct.iloc[place[bad][0]]
        raise NotNumbersError(
            f"{column} must hold finite numbers, but does not in {rows_in_words(cells.index[bad])} "
            f"of {source}. {remedy(first)}",
            column,
        )
    if clean and not np.isnan(values).all():
        has_percents = any("%" in each for each in numerals)
        clean.require_as_before(column, has_percents, cells.index)
    return values


def _floats(cells: "pd.Series[Any]") -> Floats:
    """NumPy's own types have no missing value to look for."""
    if isinstance(cells.dtype, np.dtype):
        return np.asarray(cells.to_numpy(), dtype=float)
    return cells.to_numpy(dtype=float, na_value=np.nan)


def _has_codes(values: Floats, kind: str) -> bool:
    is_code = values < codes.CENSUS_CODES_BELOW
    return bool((is_code | codes.is_transport_zero(values) if kind == "f" else is_code).any())


def _labels(cells: "pd.Series[Any]", clean: Cleaner | None, source: str) -> "pd.Categorical[str]":
    place, distinct = _distinct(cells)
    distinct = clean(distinct) if clean and len(distinct) else distinct
    for k, cell in enumerate(distinct.tolist()):
        if isinstance(cell, Numeral) and cell[:1] == "=":
            where = rows_in_words(cells.index[place == k])
            raise ReadingError(f"{cells.name} has no label in {where} of {source}. {cell.doubt}")
    texts = np.array([text or None for text in labels_of(distinct)], dtype=object)
    own, categories = pd.factorize(texts)
    return pd.Categorical.from_codes(np.append(own, -1)[place], pd.Index(categories, dtype=object))
