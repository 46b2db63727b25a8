"""Times: numbers such as years, or quarters, months, dates and periods, which count in years."""

import calendar
import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from pysae.arrays import Floats
from pysae.errors import InputError, listing
from pysae.tables.numerals import PLAIN
from pysae.tables.privacy import shown

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_YEAR, _MONTH_NAME = r"(?P<year>\d{4})", rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_FORMS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_YEAR}[ -]?Q(?P<quarter>[1-4])",
        rf"Q(?P<quarter>[1-4])[ /-]?{_YEAR}",
        rf"{_YEAR}[-/M](?P<month>\d\d?)",
        rf"(?P<month>\d\d?)/{_YEAR}",
        rf"{_MONTH_NAME}[ -]{_YEAR}",
        rf"{_YEAR}[-/](?P<month>\d\d?)[-/](?P<day>\d\d?)([ T]00:00(:00)?)?",
        rf"(?P<day>\d\d?)[ -]{_MONTH_NAME}[ -]{_YEAR}",
        rf"{_MONTH_NAME} (?P<day>\d\d?),? {_YEAR}",
        rf"(?P<first>\d\d?)[/.-](?P<second>\d\d?)[/.-]{_YEAR}",
    )
]
_SPAN = re.compile(r"(\d{4}) ?(?:[-/\u2013]|to) ?(\d{4})")
_PERIOD = re.compile(r"(\d{4}-\d\d-\d\d)(?:T00:00:00Z?)?/(P(?:\d+[YMWD])+)")
_CODED = {
    "quarters or halves": re.compile(r"(19|20)\d\d[./-]?[1-4]"),
    "months or weeks": re.compile(r"(19|20)\d\d([0-5]\d|\.(0[1-9]|1[0-2]?))"),
    "dates": re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d"),
}


def require_no_codes(texts: Sequence[str], column: str) -> None:
    """Refuse times that would be read, but with the wrong gaps between them."""
    years = {text[:4] for text in texts}
    for kind, pattern in _CODED.items():
        if len(texts if kind == "dates" else years) > 1 and all(map(pattern.fullmatch, texts)):
            raise InputError(
                f"{column} seems to hold {kind} written as numbers, such as {texts[0]}, whose gaps "
                "are not those of the times. Write them as 1999Q1, 1999-03 or 1999-03-31."
            )
    spans = [re.fullmatch(r"\d\d(\d\d)[-/](\d\d)", text) for text in texts]
    if len(years) > 1 and all(s and int(s[2]) == (int(s[1]) + 1) % 100 for s in spans):
        raise InputError(
            f"{column} seems to hold years that span two, such as {texts[0]}, which would be read "
            "as months. Write each as its first year."
        )


def time_labels(texts: Sequence[str], column: str) -> list[str]:
    """One spelling for each time: a number, 1999Q1, 1999-03, 1999-03-31, or a period."""
    distinct = list(dict.fromkeys(texts))
    if all(PLAIN.fullmatch(text) for text in distinct):
        return list(texts)
    if any(_SPAN.fullmatch(text) or _PERIOD.fullmatch(text) for text in distinct):
        periods = _periods(distinct, column)
        return [periods[text] for text in texts]
    # A text that is no time at all is named before a number that is out of place.
    parts = {text: _parts(text, column) for text in sorted(distinct, key=str.isdecimal)}
    unordered = [each for each in parts.values() if "first" in each]
    day_first = any(each["first"] > 12 for each in unordered)
    is_settled = day_first != any(each["second"] > 12 for each in unordered)
    if not is_settled and any(each["first"] != each["second"] for each in unordered):
        raise InputError(
            f"It is unclear whether the day or the month comes first in {column}, as in "
            f"{distinct[0]!r}. Write the dates as 1999-03-31."
        )
    for each in unordered:
        each["day"], each["month"] = (each["first"], each["second"])[:: 1 if day_first else -1]
    spelled = {text: _spelling(text, each, column) for text, each in parts.items()}
    if len({len(each) for each in spelled.values()}) > 1:
        raise InputError(f"{column} mixes quarters, months and dates. Use one kind of time.")
    return [spelled[text] for text in texts]


def _periods(texts: Sequence[str], column: str) -> dict[str, str]:
    """Such as 2013-2017 or 2004-01-01/P1Y. They count from their starts, so need one length."""
    spelled, by_length = {}, dict[object, str]()
    for text in texts:
        length: object = None
        if (span := _SPAN.fullmatch(text)) and span[1] <= span[2]:
            spelled[text], length = f"{span[1]}-{span[2]}", int(span[2]) - int(span[1])
        elif period := _PERIOD.fullmatch(text):
            start = _spelling(text, _parts(period[1], column), column)
            spelled[text], length = f"{start}/{period[2]}", period[2]
        by_length.setdefault(length, text)
    if len(by_length) > 1 or None in by_length:
        raise InputError(
            f"{column} has {listing(by_length.values())}, which are not periods of one length. "
            "Keep the rows of one length, and write them all in one form."
        )
    return spelled


def by_year(labels: Sequence[str]) -> dict[str, str]:
    """The labels that a year is enough to name: dates or one-year periods, one to a year."""
    years = {text[:4]: text for text in labels if re.fullmatch(r"\d{4}(-\d\d){1,2}(/P1Y)?", text)}
    return years if len(years) == len(labels) else {}


def periods_overlap(labels: Sequence[str]) -> bool:
    """For sorted ``time_labels``."""
    if span := _SPAN.fullmatch(labels[0]):
        length = int(span[2]) - int(span[1]) + 1.0
    elif period := _PERIOD.fullmatch(labels[0]):
        years = {"Y": 1, "M": 1 / 12, "W": 7 / 365.25, "D": 1 / 365.25}
        length = sum(int(n) * years[unit] for n, unit in re.findall(r"(\d+)(\w)", period[2]))
    else:
        return False
    return bool(np.any(np.diff(time_values(labels)) < 0.99 * length))


def _parts(text: str, column: str) -> dict[str, int]:
    for form in _FORMS:
        if match := form.fullmatch(text):
            found = match.groupdict()
            if name := found.pop("name", None):
                found["month"] = _MONTHS.index(name.casefold()) + 1
            return {key: int(value) for key, value in found.items()}
    raise InputError(
        f"{column} has {shown(repr(text))}, among times that are not all in one known form. "
        "Write them all as years (1999), quarters (1999Q1), months (1999-03), dates (1999-03-31) "
        "or spans (1995-1999)."
    )


def _spelling(text: str, parts: dict[str, int], column: str) -> str:
    if "quarter" in parts:
        return f"{parts['year']}Q{parts['quarter']}"
    try:
        spelled = date(parts["year"], parts["month"], parts.get("day", 1)).isoformat()
    except ValueError as error:
        raise InputError(
            f"{column} has {shown(repr(text))}, which is no month or date. Correct it; write a "
            "span of years in full, as 2013-2017."
        ) from error
    return spelled if "day" in parts else spelled[:7]


def time_values(labels: Sequence[str]) -> Floats:
    """The number of each of ``time_labels``."""
    if PLAIN.fullmatch(labels[0]):
        return np.array(labels, dtype=float)
    if _SPAN.fullmatch(labels[0]):
        return np.array([each[:4] for each in labels], dtype=float)
    if "Q" in labels[0]:
        return np.array([int(each[:4]) + (int(each[5]) - 1) / 4 for each in labels])
    dates = [date.fromisoformat(each[:10] if len(each) > 7 else f"{each}-01") for each in labels]
    month_ends = all(each.day == calendar.monthrange(each.year, each.month)[1] for each in dates)
    # The same day of each month is an even spacing, though months differ in length.
    if month_ends or len({each.day for each in dates}) == 1:
        return np.array([each.year + (each.month - 1) / 12 for each in dates])
    return np.array([1 + each.toordinal() / 365.2425 for each in dates])
