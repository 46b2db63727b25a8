"""Anscombe and Glynn's (1983) test. SciPy has it, but behind an import of most of a second."""

import numpy as np
from scipy.special import ndtr

from pysae.arrays import Floats


def excess_kurtosis(values: Floats) -> tuple[float, float]:
    """The one-sided p-value, and the excess."""
    n, squares = float(len(values)), (values - values.mean()) ** 2
    kurtosis = np.mean(squares**2) / squares.mean() ** 2
    # Its mean, variance and skewness in normal samples fix a reciprocal chi-square for it.
    mean = 3 * (n - 1) / (n + 1)
    variance = 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    skewness = 6 * (n**2 - 5 * n + 2) / ((n + 7) * (n + 9))
    skewness *= np.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3)))
    df = 6 + 8 / skewness * (2 / skewness + np.sqrt(1 + 4 / skewness**2))
    reciprocal = 1 + (kurtosis - mean) * np.sqrt(2 / (variance * (df - 4)))
    if reciprocal <= 0:  # Tails lighter than that distribution reaches.
        return 1.0, float(kurtosis - 3)
    z = (1 - 2 / (9 * df) - np.cbrt((1 - 2 / df) / reciprocal)) * np.sqrt(4.5 * df)
    return float(ndtr(-z)), float(kurtosis - 3)
