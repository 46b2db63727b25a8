"""Rounding that makes a change of units give the same draws, rescaled.

NUTS magnifies a difference in the last bit into different draws, so the bits that standardising
leaves to chance are dropped: all beyond about eight decimal places, or digits.
"""

import numpy as np
from numpy.typing import ArrayLike

from pysae.arrays import Floats


def steady(values: ArrayLike) -> Floats:
    return np.asarray(np.ldexp(np.round(np.ldexp(values, 28)), -28) + 0.0)


def steady_digits(values: ArrayLike) -> Floats:
    fraction, exponent = np.frexp(values)
    return np.asarray(np.ldexp(steady(fraction), exponent))
