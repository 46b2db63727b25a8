"""The Gauss-Hermite rule."""

import numpy as np

from pysae.arrays import Floats


def hermite_rule(n_nodes: int) -> Floats:
    """Standard normal nodes, and log weights for an integrand that includes its own kernel."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(n_nodes)
    return np.column_stack([nodes, np.log(weights) + nodes**2 / 2])
