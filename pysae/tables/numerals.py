"""Numbers as people write them: with separators, currency signs, brackets and flags."""

import re
from collections.abc import Callable, Iterable, Set
from statistics import fmean, pstdev
from typing import Any

import numpy as np

from pysae.arrays import Floats
from pysae.tables.options import ReadOptions

PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
PLUS_MINUS = re.compile(r"(±|\+/?[-\u2212])\s?")

_UNCLEAR_MARK = 'It is unclear which is the decimal mark. Use one, or set decimal to "." or ",".'
_SOME_PERCENTS = (
    "Only some of the column's cells have a percent sign. Make them alike, or set percent to "
    '"percentage" (12% is 12) or "proportion" (0.12).'
)
_STORED_PERCENT = (
    'It is shown as a percent, and is read as a proportion. Set percent to "proportion" if that '
    'is right, or to "percentage" to read 12% as 12.'
)
_PARENTHESES = (
    "Parentheses may mean a negative number, or one from a small sample. Set parentheses to "
    '"negative" or "positive".'
)
_SPACES = " \u00a0\u202f\u2009'\u2019"
_DRESSED = re.compile(
    rf"(\()?([+\-\u2212]|±\s?|\+/?[-\u2212]\s?)?([$€£]\s?)?([+\-\u2212])?([\d.,][\d.,{_SPACES}]*?)([eE][+-]?\d+)?\s?([$€£%])?(?(1)\))"
)
_BODIES = {
    point: re.compile(rf"(\d*|[1-9]\d{{0,2}}([{group}{_SPACES}]\d{{3}})+)([{point}]\d*)?")
    for point, group in (".,", ",.")
}


class Numeral(str):
    """A cell's own text, and the number it stands for.

    When the cell is used as a number, a ``doubt`` refuses it and a ``caution`` warns of it.
    """

    value: float
    doubt: str | None
    caution: str | None

    @classmethod
    def of(
        cls, text: str, value: float, doubt: str | None = None, caution: str | None = None
    ) -> "Numeral":
        numeral = cls(text)
        numeral.value, numeral.doubt, numeral.caution = float(value), doubt, caution
        return numeral


class ShownAsPercent(float):
    """A workbook's 0.12 that its user sees as 12%."""

    def settled(self, percent: str | None) -> float | Numeral:
        shown = f"{100 * self:.15g}"
        if percent is None:
            return Numeral.of(repr(float(self)), self, caution=_STORED_PERCENT)
        return float(shown if percent == "percentage" else self)


def plain_numbers(cells: list[Any]) -> Floats | None:
    """The values of the usual column of a text file, which needs no look at each cell."""
    if set(map(type, cells)) != {str} or re.search(r"[^0-9.eE+\-]", "".join(cells)):
        return None
    try:
        values = np.array([float(cell or "nan") for cell in cells])
    except ValueError:
        return None
    return None if np.isinf(values).any() else values


def flag_remover(flags: Iterable[str]) -> Callable[[str], str]:
    """From ``13.2 u`` to ``13.2``."""
    choices = "|".join(re.escape(flag.strip()) for flag in flags)
    pattern = re.compile(rf"(\s*(?:{choices}))+$")
    return (lambda text: pattern.sub("", text.strip())) if choices else str.strip


def _readings(text: str) -> dict[str, float]:
    """The value under each decimal mark that allows the text, with parentheses as a minus."""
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


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The one mark that some of these numbers need, if there is just one."""
    marks = _evidence(map(_readings, set(texts)))
    return marks.pop() if len(marks) == 1 else None


def mark_numerals(columns: list[list[Any]], options: ReadOptions, usual: str | None) -> None:
    """Replace, in place, each cell that ``float`` would not read rightly with a `Numeral`.

    The decimal mark is the option's if given; else the only one that a column allows, or that the
    table shows; else ``usual``. Failing all these, a cell such as 1.234 is in doubt.
    """
    bare, decimal = flag_remover(options.flags), options.decimal
    if (decimal or usual) == "." and all(
        PLAIN.fullmatch(text) or not _readings(bare(text))
        for column in columns
        if plain_numbers(column) is None
        for text in _distinct(column)
    ):
        return
    distinct = [_distinct(column) for column in columns]
    readings = [
        {text: found for text in each if (found := _readings(bare(text)))} for each in distinct
    ]
    shown = _evidence(found for each in readings for found in each.values())
    for column, own in zip(columns, readings, strict=True):
        if not own:
            continue
        marks: Set[str | None] = (
            {decimal} if decimal else _evidence(own.values()) or shown or {usual}
        )
        mark = next(iter(marks)) if len(marks) == 1 else None
        cells = {text: _numeral(text, found, mark) for text, found in own.items()}
        plain = [float(cell) for cell in column if _is_plain(cell)]
        percents = [cell for text, cell in cells.items() if bare(text).rstrip(")").endswith("%")]
        has_plain = bool(plain) or any(type(cell) is Numeral for cell in column)
        _settle_percents(percents, has_plain or len(percents) < len(cells), options.percent)
        _settle_parentheses(list(cells.values()), plain, options.parentheses)
        changed = {
            text: cell
            for text, cell in cells.items()
            if cell.doubt or not PLAIN.fullmatch(text) or float(text) != cell.value
        }
        column[:] = [changed.get(cell, cell) if type(cell) is str else cell for cell in column]


def _distinct(column: list[Any]) -> set[str]:
    return {cell for cell in column if type(cell) is str and not cell.isdigit()}


def _is_plain(cell: Any) -> bool:
    return cell.isdecimal() if type(cell) is str else type(cell) in (int, float) and cell == cell


def _numeral(text: str, readings: dict[str, float], mark: str | None) -> Numeral:
    values = {readings[mark]} if mark in readings else set() if mark else set(readings.values())
    if len(values) != 1 or (mark is None and len(readings) == 1):
        return Numeral.of(text, 0, _UNCLEAR_MARK)
    return Numeral.of(text, values.pop())


def _settle_percents(percents: list[Numeral], has_others: bool, percent: str | None) -> None:
    for cell in percents:
        if percent == "proportion":
            cell.value = float(f"{cell.value / 100:.15g}")
        elif has_others and percent is None:
            cell.doubt = _SOME_PERCENTS


def _settle_parentheses(cells: list[Numeral], plain: list[float], meaning: str | None) -> None:
    """Accountants mean a negative by them, and the DHS a percentage from few cases."""
    enclosed = [cell for cell in cells if cell.lstrip().startswith("(")]
    if meaning == "positive":
        for cell in enclosed:
            cell.value = cell.value if re.search(r"\([-\u2212]", cell) else -cell.value
    elif meaning is None and enclosed and not re.search("[$€£]", "".join(enclosed)):
        others = [*plain, *(cell.value for cell in cells if not cell.lstrip().startswith("("))]
        sizes = [-cell.value for cell in enclosed]
        are_percentages = len(others) >= 10 and all(0 <= each <= 100 for each in others + sizes)
        cannot_be_negative = are_percentages and -min(sizes) < fmean(others) - 4 * pstdev(others)
        for cell in enclosed:
            cell.doubt = cell.doubt or (_PARENTHESES if cannot_be_negative else None)
            cell.caution = f"It is read as negative. {_PARENTHESES}"
