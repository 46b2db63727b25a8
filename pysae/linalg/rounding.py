"""Rounding to about eight digits, so that rescaled data give identical draws.

NUTS magnifies a difference in the last bit into different draws.
"""

import numpy as np
from numpy.typing import ArrayLike

from pysae.arrays import Floats


def rounded(values: ArrayLike) -> Floats:
    return np.asarray(np.ldexp(np.round(np.ldexp(values, 28)), -28) + 0.0)


def significant_digits(values: ArrayLike) -> Floats:
    fraction, exponent = np.frexp(values)
    return np.asarray(np.ldexp(rounded(fraction), exponent))
