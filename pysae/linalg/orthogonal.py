"""Design columns made orthogonal over some of their rows."""

import numpy as np
from scipy.linalg import solve_triangular

from pysae.arrays import Floats, Mask


def orthogonalise(columns: Floats, sampled: Mask) -> tuple[Floats, Floats]:
    """Q and R with ``columns = Q R``, where Q'Q / n is the identity over the sampled rows."""
    triangle = np.linalg.qr(columns[sampled], mode="r") / np.sqrt(sampled.sum())
    triangle *= np.sign(np.diag(triangle))[:, None]
    return solve_triangular(triangle, columns.T, trans="T").T, triangle


def mean_squared_residual(basis: Floats, values: Floats, sampled: Mask) -> float:
    """What least squares on such a Q leaves."""
    basis, values = basis[sampled], values[sampled]
    return float(np.mean((values - basis @ (basis.T @ values) / len(values)) ** 2))
