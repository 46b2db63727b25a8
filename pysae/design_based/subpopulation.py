"""Choosing records by their values: the arguments ``where`` and ``category``."""

import operator
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from pysae.arrays import Mask
from pysae.cautions import caution
from pysae.errors import InputError, listing, require_text
from pysae.tables.blocks import Block
from pysae.tables.cells import composed, label, to_number
from pysae.tables.options import as_list
from pysae.tables.records import Records
from pysae.tables.suspect_codes import warn_of_codes

Where: TypeAlias = str | Sequence[str] | Mapping[str, Any] | None
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_CONDITION = re.compile(r"([^=<>!]*[^=<>!\s])\s*(<=|>=|!=|==|=|<|>)\s*(.+)", re.DOTALL)
_LIST = re.compile(r"\d{1,2}([,; ]+\d{1,2})+")
# A message names a category only if so many records share it, and there are no more of them.
_FEWEST_SHARING, _MOST_NAMED = 10, 20


@dataclass(frozen=True)
class Condition:
    column: str
    symbol: str
    values: list[Any]

    @property
    def is_comparison(self) -> bool:
        return self.symbol in _COMPARISONS


def require_values(name: str, values: object) -> None:
    listed = as_list(values)
    if not listed or not all(np.isscalar(each) and label(each) for each in listed):
        raise InputError(f"{name} must be a value, or a list of them, not {values!r}.")


def conditions(where: object) -> list[Condition]:
    if where is None:
        return []
    if not isinstance(where, Mapping):
        return [_parsed(each) for each in as_list(where)]
    for column, values in where.items():
        require_text("A column in where", column)
        require_values(f"{column} in where", values)
    return [Condition(column, "=", as_list(values)) for column, values in where.items()]


def _parsed(text: object) -> Condition:
    match = _CONDITION.fullmatch(text.strip()) if isinstance(text, str) else None
    if not match or (match[2] in _COMPARISONS and not np.isfinite(to_number(match[3]))):
        raise InputError(
            f"Cannot read {text!r} in where. Write a column and its values, as in SEX=2, ESR=1,2 "
            "or ESR!=6; or compare it with a number, as in AGEP>=16. For several conditions, "
            "give each one separately."
        )
    return Condition(match[1], match[2], [match[3]])


def in_subpopulation(records: Records, block: Block, where: Where) -> Mask:
    """A record is outside it if a condition's column is blank."""
    may_be_inside, blanks = np.ones(len(block.rows), dtype=bool), {}
    for each in conditions(where):
        if each.is_comparison:
            warn_of_codes(block, each.column, np.ones(len(block.rows), dtype=bool))
            values = block.numbers(each.column)
            blank, holds = (
                np.isnan(values),
                _COMPARISONS[each.symbol](values, to_number(*each.values)),
            )
        else:
            blank = block.labels[each.column].codes < 0
            holds = has_value(records, block, each.column, each.values) != (each.symbol == "!=")
        may_be_inside &= holds | blank
        blanks[each.column] = blank
    for column, blank in blanks.items():
        if (unknown := blank & may_be_inside).any():
            caution(
                f"{column} is blank in {unknown.sum():,} of {len(blank):,} records "
                f"({block.where(unknown)}), so they count as outside the subpopulation."
            )
        may_be_inside &= ~blank
    if not may_be_inside.any():
        raise InputError("No record meets every condition in where. Correct them.")
    return may_be_inside


def has_value(records: Records, block: Block, column: str, wanted: Sequence[Any]) -> Mask:
    """By text in any case, or by number. Text that is no value may list several, with commas."""
    labels, behind = block.labels[column], records.value_labels(column)
    texts = np.array([composed(each).casefold() for each in labels.categories], dtype=object)
    numbers = np.array([behind.get(each, to_number(each)) for each in labels.categories])

    def matches(value: Any) -> Mask:
        number, is_spelt = to_number(value), texts == composed(label(value)).casefold()
        # A label comes before a code, and the codes 1.1 and 1.10 may be two.
        by_number = not is_spelt.any() or (number.is_integer() and not behind)
        return np.asarray(is_spelt | ((numbers == number) & (abs(number) < 2**53) & by_number))

    found: dict[str, Mask] = {}
    for value in wanted:
        parts = value.split(",") if isinstance(value, str) and not matches(value).any() else [value]
        found |= {label(each): matches(each) for each in parts}
    if absent := [value for value, chosen in found.items() if not chosen.any()]:
        counts = np.bincount(labels.codes[labels.codes >= 0], minlength=len(texts))
        common = labels.categories[(counts >= _FEWEST_SHARING) & (len(texts) <= _MOST_NAMED)]
        words = f"No record has {listing(map(repr, absent), joint='or')} in {column}."
        words += f" Its usual values are {listing(common, _MOST_NAMED)}." * bool(len(common))
        if any(re.search(r"[<>=]|\d-\d", each) for each in absent):
            raise InputError(f"{words} Give each condition separately, and a range as two.")
        if len(absent) == len(found):
            raise InputError(f"{words} Correct it.")
        caution(words)
    chosen = np.any(list(found.values()), axis=0)
    lists = (re.split(r"[,; ]+", text) for text in texts[~chosen] if _LIST.fullmatch(text))
    if any(found.keys() & answers for answers in lists):
        caution(
            f"{column} seems to list several answers in some cells. Only whole cells are matched, "
            "so name each such cell that should count."
        )
    return np.asarray(np.append(chosen, False)[labels.codes])
