"""Quadrature rules."""

from functools import cache

import numpy as np
from scipy.special import ndtr

from pysae.arrays import Floats

# Standard normal nodes, their weights and their CDF, to average over a distribution's quantiles.
NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(11)
WEIGHTS, LEVELS = _WEIGHTS / _WEIGHTS.sum(), ndtr(NODES)


@cache
def hermite_rule(n_nodes: int) -> Floats:
    """Standard normal nodes, and log weights for an integrand that includes its own kernel."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(n_nodes)
    return np.column_stack([nodes, np.log(weights) + nodes**2 / 2])


def even_rule(reach: float, n_nodes: int) -> Floats:
    """The same for evenly spaced nodes, which assume nothing of the integrand's shape."""
    nodes, step = np.linspace(-reach, reach, n_nodes, retstep=True)
    return np.column_stack([nodes, np.full(n_nodes, np.log(step))])
