"""Cells that stand for no number: the Census Bureau's symbols and codes, and the user's own."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np

CONTROLLED = "*****"
# As a margin of error: the median beside it is only the end of an open-ended interval.
OPEN_ENDED = "***"
# Blanks, then the Bureau's: too few cases, not applicable, no estimate, and no margin of error.
NO_NUMBER = frozenset(
    {"", "na", "n/a", "nan", "null", ".", "(na)", "n", "(x)", "-", "**", OPEN_ENDED}
)
# The same, as the Bureau's programming interface codes them.
CENSUS_CODES = {
    **dict.fromkeys([-999999999.0, -888888888.0, -666666666.0, -222222222.0], ""),
    -333333333.0: OPEN_ENDED,
    -555555555.0: CONTROLLED,
}
CENSUS_CODES_BELOW = 0.99 * max(CENSUS_CODES)
_ESTIMATE_NAMES = [
    (r"(.+)M$", r"\1E"),
    (r"_MOE_", "_EST_"),
    (r"^HD02_", "HD01_"),
    (r"(?i)^moe[ _.]|[ _.]moe$", ""),
    (r"(?i)moe", "estimate"),
    (r"(?i)moe", "est"),
]


def as_stored(code: float, is_single: bool) -> set[float]:
    """A code, and what single precision makes of it; a round number only where that is certain."""
    with np.errstate(over="ignore"):
        single = np.float32(code)
    is_round = len(f"{single:.9e}".partition("e")[0].strip("-.0")) < 2
    return {code} if is_round and not is_single else {code, float(single), float(str(single))}


def is_transport_zero(values: Any) -> Any:
    """Some readers of SAS transport files turn 0 into 16 to the power of -65."""
    return (values > 5.3e-79) & (values < 5.5e-79)


def estimate_beside(margin: str, columns: Collection[str]) -> str | None:
    """The column that a margin of error belongs to, where their names show it."""
    by_folded = {name.casefold(): name for name in columns if name != margin}
    names = (re.sub(old, new, margin).casefold() for old, new in _ESTIMATE_NAMES)
    return next((by_folded[name] for name in names if name in by_folded), None)


def is_margin_name(column: str) -> bool:
    return bool(re.search("moe|margin", column, re.IGNORECASE))
