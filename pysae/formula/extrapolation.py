"""Values far outside the others, which are often codes or slips."""

from itertools import product

import numpy as np

from pysae.arrays import Floats, Mask
from pysae.cautions import caution
from pysae.errors import listing
from pysae.tables.keys import Keys

# A value is far if its distance from the others is this many times their whole range.
FAR = 5
# Several far values would hide one another, so up to this many are set aside at each end.
_MOST_SET_ASIDE = 10


def warn_of_far_values(name: str, values: Floats, sampled: Mask, keys: Keys) -> None:
    distinct, counts = np.unique(values[sampled], return_counts=True)
    before, n = np.concatenate([[0], np.cumsum(counts)]), len(distinct)
    ends = product(range(min(n, _MOST_SET_ASIDE + 1)), range(max(n - _MOST_SET_ASIDE, 1), n + 1))
    least, most = np.nanmin(values, initial=np.inf), np.nanmax(values, initial=-np.inf)
    for first, last in sorted(ends, key=lambda pair: pair[1] - pair[0]):
        if last - first < 2 or before[last] - before[first] < 0.75 * before[-1]:
            continue
        low, high = distinct[first], distinct[last - 1]
        if max(low - least, most - high) <= FAR * (high - low) and sampled.all():
            continue  # The usual case, with no pass over the rows.
        distance = np.maximum(low - values, values - high)
        far = distance > FAR * (high - low)
        # A row to predict may be in other units, as in thousands, yet not far from a wide range.
        far |= ~sampled & (values > 0) & (values < low / 100)
        if far.any() and np.array_equal(far[sampled], distance[sampled] > 0):
            caution(
                f"{name} is {listing(f'{v:g}' for v in np.unique(values[far]))} for "
                f"{keys.where(far)}, far outside the other sampled rows' range of {low:g} to "
                f"{high:g}. Correct it if it is a code or a slip; otherwise consider its log."
            )
            return
