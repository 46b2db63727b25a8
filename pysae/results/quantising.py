"""Draws at 16 bits: one of 65,536 even steps from a quantity's least draw to its greatest.

Draws are rounded when the fit is made, so that saving them loses nothing. The last axis of each
array has the quantities.
"""

import numpy as np
from numpy.typing import NDArray

from pysae.arrays import Floats, Mask

# Saved fits depend on this, and on `_values`: a change needs a new format version.
_STEPS = 2**16 - 1
_COARSEST, _PROBED, _AT_ONCE = 1e-3, 32, 40_000

Codes = NDArray[np.uint16]


def quantise(pooled: Floats, ceiling: float = np.inf) -> None:
    """In place, but only where a step is far under the spread, and under any gap to a bound."""
    low, high = ends = _ends(pooled)
    probed = pooled[:: max(len(pooled) // _PROBED, 1)]
    spread = np.median(np.abs(np.diff(probed, axis=0)), axis=0)
    room = np.min([spread, np.where(low >= 0, low, np.inf), ceiling - high], axis=0)
    is_fine = (high - low) / _STEPS < _COARSEST * room
    for part in _parts(pooled) if is_fine.any() else ():
        np.copyto(pooled[part], _values(_codes(pooled[part], ends), ends), where=is_fine)


def encode(pooled: Floats) -> tuple[Codes, Floats, Mask]:
    """The codes, each quantity's two ends, and which quantities `decode` gives back exactly."""
    ends, codes = _ends(pooled), np.empty(pooled.shape, np.uint16)
    is_exact = np.ones(pooled.shape[1], dtype=bool)
    for part in _parts(pooled):
        codes[part] = own = _codes(pooled[part], ends)
        is_exact &= (_values(own, ends) == pooled[part]).all(axis=0)
    return codes, ends, is_exact


def decode(codes: Codes, ends: Floats) -> Floats:
    pooled = np.empty(codes.shape)
    for part in _parts(pooled):
        pooled[part] = _values(codes[part], ends)
    return pooled


def _parts(pooled: Floats) -> list[slice]:
    n = _AT_ONCE // max(pooled.shape[1], 1) + 1
    return [slice(first, first + n) for first in range(0, len(pooled), n)]


def _ends(pooled: Floats) -> Floats:
    return np.array([pooled.min(axis=0), pooled.max(axis=0)])


def _codes(values: Floats, ends: Floats) -> Codes:
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        return np.asarray((values - ends[0]) * (_STEPS / (ends[1] - ends[0])) + 0.5, np.uint16)


def _values(codes: Codes, ends: Floats) -> Floats:
    """Exact at both ends, so that they can be found again."""
    with np.errstate(invalid="ignore"):
        share = codes / _STEPS
        return np.asarray(ends[0] * (1 - share) + ends[1] * share)
