"""Counts that an agency gives only as lying between two bounds."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any, TypeAlias

from pysae.errors import InputError

Censored: TypeAlias = Mapping[Any, Any]
# The likelihood is a sum over the possible counts.
MOST_POSSIBLE_COUNTS = 200
_BELOW = re.compile(r"(<|<=|\u2264)\s*(\d{1,9})", re.ASCII)
_BETWEEN = re.compile(r"(\d{1,9})\s*(?:to|-|\u2013)\s*(\d{1,9})", re.ASCII)
_EXAMPLE = 'as in {"Suppressed": [1, 9]}, or Suppressed=1-9 on the command line'


def bounds_in(text: str) -> tuple[int, int] | None:
    """The least and the most that a text such as ``<10`` or ``1 to 9`` allows."""
    if below := _BELOW.fullmatch(text):
        found = 0, int(below[2]) - (below[1] == "<")
    elif between := _BETWEEN.fullmatch(text):
        found = int(between[1]), int(between[2])
    else:
        return None
    return found if found[0] <= found[1] else None


def gives_no_least(text: str) -> bool:
    return bool(_BELOW.fullmatch(text))


def seems_suppressed(text: str) -> bool:
    return bool(bounds_in(text)) or "suppress" in text.casefold()


def spelt_out(censored: Censored) -> dict[str, str]:
    """Each of the option's texts, and a text of `bounds_in` to put in its place."""
    if not isinstance(censored, Mapping):
        raise InputError(
            f"censored must map each text to its bounds, {_EXAMPLE}; not {censored!r}."
        )
    found = {}
    for code, bounds in censored.items():
        if not (text := str(code).strip()):
            raise InputError(
                "censored cannot name a blank, which means that a row has no count. Put a text "
                "such as <10 in the suppressed cells."
            )
        is_pair = isinstance(bounds, list | tuple) and all(isinstance(b, Real) for b in bounds)
        found[text] = " to ".join(f"{b:g}" for b in bounds) if is_pair else str(bounds).strip()
        if not bounds_in(found[text]):
            raise InputError(
                f"censored must give {text} two whole numbers, the least count and the most, "
                f"{_EXAMPLE}; not {bounds!r}."
            )
    return found
