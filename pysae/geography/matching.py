"""Finding a table's areas among the labels of a graph or a map.

A label matches itself, in either of Unicode's forms. Failing that, it matches the one label that is
the same code without its leading zeros or its Census prefix, or the same US state by name, postal
code or FIPS code.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from pysae.arrays import Ints
from pysae.errors import InputError, listing, suggestion
from pysae.tables.cells import composed, is_zero_padded
from pysae.tables.states import FIPS_BY_NAME, POSTAL_BY_FIPS

# Only states, counties, their subdivisions, tracts and block groups have codes that cannot be
# taken for one another's: 8600000US01001 is a ZIP code area, not Autauga County.
_CODE = re.compile(r"(?:(?:040|050|060|140|150)\w\w00US)?([0-9]{1,18})(?:\.0+)?")
_ANY_PREFIX = re.compile(r"^\d{3}\w{4}US")
_TERRITORIES = {
    "60": ("AS", "American Samoa"),
    "66": ("GU", "Guam"),
    "69": ("MP", "Northern Mariana Islands", "Commonwealth of the Northern Mariana Islands"),
    "72": ("PR", "Puerto Rico"),
    "78": ("VI", "U.S. Virgin Islands", "United States Virgin Islands"),
}
_STATE_BY_SPELLING = {
    spelling.casefold(): fips
    for fips, spellings in [
        *((fips, (postal,)) for fips, postal in POSTAL_BY_FIPS.items()),
        *((fips, (name,)) for name, fips in FIPS_BY_NAME.items()),
        *_TERRITORIES.items(),
    ]
    for spelling in (fips, fips.lstrip("0"), *spellings)
}


def match(areas: Sequence[str], labels: Sequence[str]) -> Ints:
    """Each area's position among ``labels``, which are distinct; -1 where it has none."""
    position = {composed(text): k for k, text in enumerate(labels)}
    position |= {text: k for k, text in enumerate(labels)}
    found = {area: position.get(area, position.get(composed(area), -1)) for area in areas}
    if -1 in found.values() and not are_row_numbers(labels):
        others = _respelt([area for area, k in found.items() if k < 0], labels)
        # Rows numbered 1 to 51 are not the FIPS codes that most of them resemble.
        if -1 not in others.values() or not are_row_numbers(found):
            found |= others
    return np.array([found[area] for area in areas], dtype=np.intp)


def require_distinct(areas: Sequence[str], positions: Ints, source: str) -> None:
    """Two spellings of one area would be two areas to a model, and one to the graph or map."""
    first: dict[int, str] = {}
    for area, k in zip(areas, positions.tolist(), strict=True):
        if k >= 0 and first.setdefault(k, area) != area:
            raise InputError(
                f"The table's {listing(sorted([first[k], area]))} are one area in {source}. Spell "
                "each area in one way."
            )


def are_row_numbers(labels: Collection[str]) -> bool:
    """Whether distinct labels count from 0 or 1 with no gap, and so may only be positions."""
    if len(labels) < 3 or not all(text.isdecimal() and len(text) < 10 for text in labels):
        return False
    numbers = {int(text) for text in labels}
    return min(numbers) <= 1 and max(numbers) - min(numbers) + 1 == len(labels)


def why_unmatched(missing: Sequence[str], areas: Collection[str], labels: Sequence[str]) -> str:
    """A sentence on the likely cause, with a space before it; or nothing."""

    def bare(text: str) -> str:
        return " ".join(_ANY_PREFIX.sub("", text).lstrip("0").casefold().split())

    if are_row_numbers(areas) and not are_row_numbers(labels):
        return " The table's areas seem to be row numbers, not codes."
    by_bare = {bare(text): text for text in labels}
    for area in missing:
        if alike := by_bare.get(bare(area)):
            return f" It has {alike} where the table has {area}: if they are one, spell them alike."
    if are_row_numbers(labels) and not are_row_numbers(areas):
        return " Its labels seem to be row numbers, and areas are never matched by position."
    return "" if _CODE.fullmatch(missing[0]) else suggestion(missing[0], labels[:5000])


def _respelt(areas: Sequence[str], labels: Sequence[str]) -> dict[str, int]:
    candidates: dict[str | None, list[int]] = defaultdict(list)
    are_states = all(map(_state, labels))
    identity = _state if are_states else _number
    for k, text in enumerate(labels):
        candidates[identity(text)].append(k)
    candidates.pop(None, None)

    def only(area: str) -> int:
        alike = candidates.get(identity(area), [])
        if len(alike) != 1:
            return -1
        # Zeros that are lost are all lost: 001 is not 01.
        codes = {_digits(area), _digits(labels[alike[0]])}
        return -1 if sum(map(is_zero_padded, codes)) == 2 else alike[0]

    return {area: only(area) for area in areas}


def _digits(text: str) -> str:
    return code[1] if (code := _CODE.fullmatch(text)) else ""


def _number(text: str) -> str | None:
    return str(int(digits)) if (digits := _digits(text)) else None


def _state(text: str) -> str | None:
    return _STATE_BY_SPELLING.get(_digits(text) or text.casefold())
