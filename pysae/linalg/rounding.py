"""Rounding away the last bits, where they must decide nothing."""

import numpy as np
from numpy.typing import ArrayLike

from pysae.arrays import Floats


def rounded(values: ArrayLike) -> Floats:
    """To about eight digits, for NUTS magnifies a difference in the last bit into other draws."""
    return np.asarray(np.ldexp(np.round(np.ldexp(values, 28)), -28) + 0.0)


def significant_digits(values: ArrayLike) -> Floats:
    fraction, exponent = np.frexp(values)
    return np.asarray(np.ldexp(rounded(fraction), exponent))


def with_ties(values: ArrayLike) -> Floats:
    """To about eleven significant digits, so that 0.1 + 0.2 ties with 0.3."""
    fraction, exponent = np.frexp(values)
    return np.asarray(np.ldexp(np.round(fraction * 2.0**36), exponent - 36))
