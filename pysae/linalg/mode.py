"""The mode of a log density, and its curvature there."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from pysae.arrays import Floats

# No direction is stretched beyond this, however flat the mode is there.
_WIDEST = 3.0


class Mode(NamedTuple):
    """``root`` is a square root of the inverse curvature.

    ``misfit`` is the SD of the log density less its normal approximation, where that was measured.
    """

    point: Floats
    root: Floats
    misfit: float = np.inf

    @classmethod
    def standard(cls, size: int) -> "Mode":
        return cls(np.zeros(size), np.eye(size))


def inverse_root(curvature: Floats) -> Floats:
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    return np.asarray((vectors / np.sqrt(np.maximum(np.abs(values), _WIDEST**-2))) @ vectors.T)


def find_mode(
    density: Callable[[Floats], tuple[float, Floats]], start: Floats, step: float
) -> Mode:
    """``density`` gives its value and gradient, which can be trusted to about one ``step``."""
    point, root = start, np.eye(len(start))

    def objective(free: Floats) -> tuple[float, Floats]:
        value, gradient = density(point + root @ free)
        return -value, -root.T @ gradient

    # Each round searches in the coordinates that the last one's curvature made round.
    for _ in range(5):
        steps = step * np.eye(len(point))
        curvature = np.array([density(point - h)[1] - density(point + h)[1] for h in steps]) / (
            2 * step
        )
        root = inverse_root(curvature)
        options = {"maxiter": 200, "gtol": step}
        search = minimize(objective, 0 * point, jac=True, method="L-BFGS-B", options=options)  # type: ignore[call-overload]
        point = point + root @ search.x
        if np.abs(search.x).max() < 0.1:
            break
    return Mode(point, root)
