"""Numbers as people write them: separators, currency signs, and the Census Bureau's symbols."""

import re
from collections.abc import Iterable, Set
from typing import Any

PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# Blanks, then the Bureau's: too few cases, not applicable, no estimate, and no margin of error.
NO_NUMBER = frozenset({"", "na", "n/a", "nan", "null", ".", "(na)", "n", "(x)", "-", "**", "***"})
CONTROLLED = "*****"
OPEN_ENDED = re.compile(r"\$?[\d,.]+[+-]")
# The same, as the Bureau's programming interface codes them.
NO_NUMBER_CODES = (-999999999, -888888888, -666666666, -333333333, -222222222)
CONTROLLED_CODE = -555555555

_UNCLEAR_MARK = 'It is unclear which is the decimal mark. Use one, or set decimal to "." or ",".'
_SPACES = " \u00a0\u202f\u2009'\u2019"
_DRESSED = re.compile(
    rf"(\()?([+\-\u2212])?([$€£]\s?)?([+\-\u2212])?([\d.,][\d.,{_SPACES}]*?)([eE][+-]?\d+)?\s?([$€£%])?(?(1)\))"
)
_BODIES = {
    point: re.compile(rf"(\d*|[1-9]\d{{0,2}}([{group}{_SPACES}]\d{{3}})+)([{point}]\d*)?")
    for point, group in (".,", ",.")
}


class Numeral(str):
    """A cell's own text, and the number it stands for; or, if that is unclear, the ``doubt``."""

    value: float
    doubt: str | None

    @classmethod
    def of(cls, text: str, value: float, doubt: str | None = None) -> "Numeral":
        numeral = cls(text)
        numeral.value, numeral.doubt = value, doubt
        return numeral


def _readings(text: str) -> dict[str, float]:
    """The value under each decimal mark that allows the text."""
    match = _DRESSED.fullmatch(text)
    if not match or not any(each.isdigit() for each in match[5]):
        return {}
    is_negative = match[1] or {match[2], match[4]} & {"-", "\u2212"}
    found = {}
    for point, pattern in _BODIES.items():
        if pattern.fullmatch(match[5]):
            digits = re.sub(rf"[^\d{point}]", "", match[5]).replace(",", ".")
            found[point] = float(digits + (match[6] or "")) * (-1 if is_negative else 1)
    return found


def _evidence(readings: Iterable[dict[str, float]]) -> set[str]:
    return {next(iter(each)) for each in readings if len(each) == 1}


def mark_numerals(columns: list[list[Any]], decimal: str | None, usual: str | None) -> None:
    """Replace, in place, each cell that ``float`` would not read rightly with a `Numeral`.

    The decimal mark is ``decimal`` if given; else the only one that a column allows, or that the
    table shows; else ``usual``. Failing all these, a cell such as 1.234 is in doubt.
    """
    distinct = [
        {cell for cell in column if type(cell) is str and not cell.isdigit()} for column in columns
    ]
    if (decimal or usual) == "." and all(
        PLAIN.fullmatch(text) or not _readings(text) for each in distinct for text in each
    ):
        return
    readings = [
        {text: found for text in each if (found := _readings(text.strip()))} for each in distinct
    ]
    shown = _evidence(found for each in readings for found in each.values())
    for column, own in zip(columns, readings, strict=True):
        marks: Set[str | None] = (
            {decimal} if decimal else _evidence(own.values()) or shown or {usual}
        )
        mark = next(iter(marks)) if len(marks) == 1 else None
        percents = {text.rstrip().endswith("%") for text in own}
        percents |= (
            {False for cell in column if type(cell) is not str or cell.isdigit()} if own else set()
        )
        cells = {
            text: _numeral(text, found, mark, len(percents) > 1) for text, found in own.items()
        }
        column[:] = [cells.get(cell, cell) if type(cell) is str else cell for cell in column]


def _numeral(text: str, readings: dict[str, float], mark: str | None, mixes_percents: bool) -> str:
    if mixes_percents and text.rstrip().endswith("%"):
        return Numeral.of(
            text, 0, "Only some of the column's cells have a percent sign. Make them alike."
        )
    values = {readings[mark]} if mark in readings else set() if mark else set(readings.values())
    if len(values) != 1 or (mark is None and len(readings) == 1):
        return Numeral.of(text, 0, _UNCLEAR_MARK)
    (value,) = values
    return text if PLAIN.fullmatch(text) and float(text) == value else Numeral.of(text, value)
