"""A column of counts in which an agency has suppressed the small ones."""

from typing import Any

import numpy as np
import pandas as pd

from pysae.arrays import Floats
from pysae.cautions import caution
from pysae.errors import InputError, counted, listing
from pysae.tables.cells import labels_of, numbers
from pysae.tables.censoring import MOST_POSSIBLE_COUNTS, bounds_in, gives_no_least
from pysae.tables.keys import Keys


def read_bounds(cells: "pd.Series[Any]", keys: Keys) -> tuple[Floats, Floats]:
    """Each row's least count and its most. They are equal where the count is given."""
    texts = np.array(labels_of(cells) if cells.dtype.kind == "O" else [""] * len(cells), object)
    ranges = {text: found for text in dict.fromkeys(texts) if (found := bounds_in(text))}
    is_censored = np.isin(texts, list(ranges))
    given = np.full(len(cells), np.nan)
    given[~is_censored] = numbers(cells[~is_censored], keys.take(~is_censored).where)
    least, most = given.copy(), given.copy()
    for text, bounds in ranges.items():
        least[texts == text], most[texts == text] = _settled(str(cells.name), text, bounds, given)
    if ranges:
        read_as = (f"{least[k]:g} to {most[k]:g}" for k in map(texts.tolist().index, ranges))
        caution(
            f"{cells.name} is suppressed in {counted(int(is_censored.sum()), 'row')}, where the "
            f"fit uses the bounds {listing(dict.fromkeys(read_as), joint='or')}. An estimate for "
            "such a row may undo the agency's protection of it, so check the data's terms of use "
            "before you publish one."
        )
    _warn_of_blanks(str(cells.name), least, bool(ranges))
    return least, most


def _warn_of_blanks(column: str, counts: Floats, has_censored: bool) -> None:
    """Counts that thin out towards their least are whole. Those that stop there were cut off."""
    shown = counts[~np.isnan(counts)]
    if has_censored or not 0 < len(shown) < len(counts) or not 3 <= (least := shown.min()) <= 20:
        return
    nearest, following = np.histogram(shown, [least, least + 2.5, least + 5.5])[0]
    if nearest >= max(5, following / 2):
        caution(
            f"{column} has no value in {counted(len(counts) - len(shown), 'row')}, and no count "
            f"under {least:g}. If those rows were suppressed as small, the estimates run high. "
            f"Write <{least:g} in them; or give their mark to censored, and not to missing."
        )


def _settled(column: str, text: str, bounds: tuple[int, int], given: Floats) -> tuple[int, int]:
    least, most = bounds
    if most - least >= MOST_POSSIBLE_COUNTS:
        raise InputError(
            f"{column} has {text!r}, but a censored count may have at most {MOST_POSSIBLE_COUNTS} "
            "possible values. Give narrower bounds, or list the text under missing."
        )
    if gives_no_least(text) and most > 0 and (given == 0).any():
        if not ((given > 0) & (given <= most)).any():
            caution(
                f"{column} gives its zeros, so {text} is read as 1 to {most}. If it may be 0 too, "
                "say so with censored."
            )
            return 1, most
        caution(
            f"{column} gives some counts that are {text}, and so it is unclear whether that text "
            f"may be 0. It is read as 0 to {most}; if it cannot be 0, say so with censored."
        )
    return least, most
