"""Numbers as people write them: with separators, currency signs, brackets and flags."""

import re
from collections.abc import Callable, Iterable
from functools import cached_property
from statistics import fmean, pstdev
from string import ascii_letters

from pysae.arrays import Mask
from pysae.tables.codes import NO_NUMBER
from pysae.tables.columns import PLAIN_PATTERN, TextColumn
from pysae.tables.decimal_marks import DecimalMarks
from pysae.tables.options import ReadOptions

PLAIN = re.compile(PLAIN_PATTERN, re.ASCII)
PLUS_MINUS = re.compile(r"(±|\+/?[-\u2212])\s?")

_UNCLEAR_MARK = 'It is unclear which is the decimal mark. Use one, or set decimal to "." or ",".'
_BORROWED_MARK = (
    'Only other columns show that the decimal mark is "{}", so it is read that way. Set decimal to '
    "confirm or correct that."
)
SOME_PERCENTS = (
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
_SEPARATOR, _STARTS = {".": ",", ",": "."}, b"0123456789+-.,"
# So many cells nearly always show the mark, which saves a look at the rest.
_FIRST_LOOK = 200
# For RE2: by decimal mark, the numbers that have no dress but a sign and separators of thousands.
_UNDRESSED = {
    point: rf"[+-]?((\d+|[1-9]\d{{0,2}}([{group}]\d{{3}})+)([{point}]\d*)?|[{point}]\d+)"
    r"([eE][+-]?\d+)?"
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


class Numerals:
    """The numbers in a column of text. Only cells with a dress are looked at one by one."""

    def __init__(self, column: TextColumn, options: ReadOptions) -> None:
        self._column, self._options, self._bare = column, options, flag_remover(options.flags)
        # Most cells fit one mark, and are quickly seen to; only the rest are tried with the other.
        self._mark, self._other = ",." if column.has(",") and not column.has(".") else ".,"
        self._fits = self._fitting(self._mark)
        rest = ~self._fits & column.starts_with(_STARTS)
        self._needs_other = column.matching(_UNDRESSED[self._other], rest)
        self._is_undressed = self._fits | self._needs_other

    def _fitting(self, mark: str) -> Mask:
        if self._column.has(_SEPARATOR[mark]):
            return self._column.matching(_UNDRESSED[mark], self._column.starts_with(_STARTS))
        return self._column.with_points.is_plain

    @cached_property
    def _dressed(self) -> dict[str, dict[str, float]]:
        pattern = r"\PL*\p{Nd}.*" if self._options.flags else r"\PL*\p{Nd}[\PLeE]*"
        column = self._column
        rest = ~(self._is_undressed | column.is_empty | column.starts_with(ascii_letters.encode()))
        texts = column.distinct(column.matching(pattern, rest))
        return {text: found for text in texts if (found := _readings(self._bare(text)))}

    @cached_property
    def shown(self) -> set[str]:
        """The decimal marks that some cell needs."""
        marks = {next(iter(each)) for each in self._dressed.values() if len(each) == 1}
        marks |= set(self._other * bool(self._needs_other.any()))
        first = self._fits.copy()
        first[_FIRST_LOOK:] = False
        for cells in (first, self._fits) if self._column.has(".,") else ():
            if (cells & ~self._column.matching(_UNDRESSED[self._other], cells)).any():
                return marks | {self._mark}
        return marks

    def settled(self, name: str, marks: DecimalMarks, keeps_spelling: bool) -> TextColumn:
        """With a `Numeral` for each cell that ``float`` would not read rightly."""
        column, mark, is_borrowed = self._column, marks.likely(name), marks.is_borrowed(name)
        if not self._dressed and not (column.has(".,") and self._is_undressed.any()):
            return column
        if mark and not marks.certain(name) and self._is_unclear():
            marks.taken[name] = mark
        is_respelt = mark == "," or column.has(",")
        if mark and is_respelt and not (is_borrowed or keeps_spelling) and self._is_regular(mark):
            return column.without(_SEPARATOR[mark]).with_points
        is_plain = column.is_plain if mark == "." and not is_borrowed else ~self._has_separator
        found = {text: _readings(text) for text in column.distinct(self._is_undressed & ~is_plain)}
        if not (found := found | self._dressed):
            return column
        cells = {text: _numeral(text, each, mark) for text, each in found.items()}
        for text in found if is_borrowed else ():
            if len(set(found[text].values())) > 1:
                cells[text].caution = _BORROWED_MARK.format(mark)
        others = [c for c in column.others.values() if type(c) in (int, float) and c == c]
        others += column.plain[column.is_plain & is_plain].tolist()
        percents = [c for text, c in cells.items() if self._bare(text).rstrip(")").endswith("%")]
        has_others = bool(others) or any(type(c) is Numeral for c in column.others.values())
        _settle_percents(percents, has_others or len(percents) < len(cells), self._options.percent)
        _settle_parentheses(list(cells.values()), others, self._options.parentheses)
        changed = {
            text: cell
            for text, cell in cells.items()
            if cell.doubt or cell.caution or not PLAIN.fullmatch(text) or float(text) != cell.value
        }
        return column.changed(changed, {})

    def _is_unclear(self) -> bool:
        """In a column that shows no mark: whether any cell's value depends on it."""
        readings = self._dressed.values()
        return bool(self._has_separator.any()) or any(
            len(set(each.values())) > 1 for each in readings
        )

    @cached_property
    def _has_separator(self) -> Mask:
        return self._column.matching(".*[.,].*", self._is_undressed)

    def _is_regular(self, mark: str) -> bool:
        column, rest = self._column, ~(self._fits if mark == self._mark else self._fitting(mark))
        is_blank = column.spelt_as(NO_NUMBER, rest)
        return not (column.others or (rest & ~is_blank).any() or column.is_zero_padded.any())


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
            cell.doubt = SOME_PERCENTS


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
