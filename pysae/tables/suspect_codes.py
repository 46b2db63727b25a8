"""Values in records that are more likely codes than measurements or areas.

A message gives a value only if it is written as codes are, such as 9999, and so is nobody's own.
"""

import re
from collections.abc import Sequence

import numpy as np

from pysae.arrays import Floats, Ints, Mask
from pysae.cautions import caution
from pysae.errors import listing
from pysae.tables.blocks import Block
from pysae.tables.cells import label, to_number
from pysae.tables.records import Records

_CODE = re.compile(r"[789]|(9+[5-9]|9{3,}\d{1,2}|6{2,}|7{2,}[6-9]?|8{2,}[7-9]?)(\.9*[6-9])?")
_NEGATIVE_CODE = re.compile(r"-([1-9]|[6-9]{2,}[0-9]?)(\.9+)?")
_NINES = re.compile(r"9{4,}[6-9]?(\.9*[6-9])?")
_NO_ANSWER = re.compile(
    r"don.?t know|do not know|dk|refus\w+|missing|unknown|no (answer|response)|niu|n/a"
    r"|not (applicable|stated|known|reported|ascertained|identifi\w+|in universe)( .*)?",
    re.IGNORECASE,
)
_MOST_CODES = 5


def likely_codes(values: Floats) -> list[float]:
    """Those that are written as codes are, and lie apart from the rest."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    found = [*_high_codes(distinct, counts), *_low_codes(distinct, counts)]
    common = distinct[counts >= max(5, counts.sum() / 100)]
    return sorted({*found, *(v for v in common.tolist() if _NINES.fullmatch(label(v)))})


def _high_codes(distinct: Floats, counts: Ints) -> list[float]:
    for k in range(max(len(distinct) - _MOST_CODES, 1), len(distinct)):
        codes, largest = distinct[k:].tolist(), max(distinct[k - 1], -distinct[0] * (k < 3), 1)
        is_apart = codes[0] >= (1.5 * largest if codes[0] > 9 else largest + 3)
        is_no_chance = counts[k:].sum() > 1 or codes[0] > 900 or largest <= 2
        if is_apart and is_no_chance and k > 1 and all(_CODE.fullmatch(label(v)) for v in codes):
            return list(codes)
    return []


def _low_codes(distinct: Floats, counts: Ints) -> list[float]:
    codes, rest = distinct[distinct < 0].tolist(), distinct[distinct >= 0]
    if not 0 < len(codes) <= _MOST_CODES or len(rest) < 2:
        return []
    # A scale such as -2 to 2 runs on through 0, about as far each way.
    is_apart = codes[-1] < -1 or rest[0] > 0 or rest[-1] > -5 * codes[0]
    is_no_chance = counts[: len(codes)].sum() > 1 or codes[0] < -90
    are_codes = all(_NEGATIVE_CODE.fullmatch(label(v)) for v in codes)
    return list(codes) if is_apart and is_no_chance and are_codes else []


def warn_of_codes(block: Block, column: str, used: Mask) -> None:
    values = np.where(used, block.numbers(column), np.nan)
    if codes := likely_codes(values):
        rows, texts = np.isin(values, codes), list(map(label, codes))
        caution(
            f"{column} is {listing(texts, joint='or')} in {rows.sum():,} of {used.sum():,} records "
            f"({block.where(rows)}). That looks like a code, yet it is used as a number. If it "
            f"means no value, list it under missing, as {column}={','.join(texts)}."
        )
    elif (rows := _repeated_far_value(values)).any():
        caution(
            f"{column} has one value in {rows.sum():,} records ({block.where(rows)}) that is over "
            "ten times the size of any other. If it is a code for no value, list it under missing."
        )


def _repeated_far_value(values: Floats) -> Mask:
    sizes = np.nan_to_num(np.abs(values))
    rows = sizes == sizes.max()
    rest = sizes[~rows & ~np.isnan(values)]
    is_far = len(rest) > 0 and rest.min() < rest.max() < sizes.max() / 10
    return np.asarray(rows & is_far & (rows.sum() > 1))


def warn_of_categories(records: Records, block: Block, column: str, remedy: str) -> None:
    """For the column whose mean is wanted."""
    values = block.numbers(column)
    values = values[~np.isnan(values)]
    if records.has_only_labels(column) and not np.isin(values, [0, 1]).all():
        caution(
            f"Every value of {column} has a label, so it seems to hold categories, yet their "
            f"codes are used as numbers. {remedy}"
        )
    elif len(values) >= 20 and np.isin(values, [1, 2]).all():
        caution(f"{column} is always 1 or 2, as for yes and no, yet is used as a number. {remedy}")


def non_answers(labels: Sequence[str]) -> list[str]:
    """Among the categories of an answer."""
    numbers = np.array([*map(to_number, labels)])
    codes = likely_codes(np.repeat(numbers[np.isfinite(numbers)], 2))
    return [
        t for t, v in zip(labels, numbers, strict=True) if v in codes or _NO_ANSWER.fullmatch(t)
    ]


def warn_of_no_area(column: str, labels: Sequence[str], shares: Floats, of_what: str) -> None:
    """``shares`` are those of each label, which may be an area's or a time's."""
    numbers = np.array([*map(to_number, labels)])

    def is_code(k: int, text: str) -> bool:
        if re.fullmatch(r"0+|9{2,}[78]?", text):
            ordinary = numbers[np.isfinite(numbers) & (numbers < 0.96 * 10 ** len(text))]
            is_apart = numbers[k] > 2 * ordinary.max(initial=1)
            is_apart |= numbers[k] == 0 and np.delete(numbers, k).min() > 1000
            return bool(is_apart or shares[k] > 3 * np.delete(shares, k).max())
        if numbers[k] < 0:
            return numbers[k] in _low_codes(np.unique(numbers), np.full(len(numbers), 2))
        return bool(_NO_ANSWER.fullmatch(text))

    for k, text in enumerate(labels) if len(labels) > 2 else ():
        if is_code(k, text):
            caution(
                f"{column} has {text!r} for {shares[k]:.0%} of {of_what}, which looks like a code "
                "for none. If those records belong among the others, the others' totals are short "
                f"by that share. To leave them out, list it under missing, as {column}={text}."
            )
