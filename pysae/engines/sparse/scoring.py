"""The parameters' mode by Newton's method with the average information, which takes few steps."""

import numpy as np

from pysae.arrays import Floats
from pysae.engines.sparse.parameters import ParameterPosterior, Point
from pysae.linalg.mode import inverse_root

# A step that is expected to gain less log density than this is not worth its cost.
_LEAST_GAIN, _MOST_STEPS, _MOST_HALVINGS = 0.05, 60, 8
_DIFFERENCE = 1e-3


def scored_mode(posterior: ParameterPosterior) -> tuple[Point, Floats] | None:
    """A point within a fraction of an SD of the mode, and a root of the covariance there.

    It is None if the model cannot be solved at the start.
    """
    if not (point := posterior.at(posterior.start())):
        return None
    for _ in range(_MOST_STEPS):
        slope, curvature = _of_prior(posterior, point.free)
        root = inverse_root(curvature + posterior.information(point))
        whitened = root.T @ (slope + posterior.likelihood_gradient(point))
        if whitened @ whitened / 2 < _LEAST_GAIN:
            break
        if not (better := _uphill(posterior, point, root @ whitened)):
            break
        point = better
    return point, root


def _of_prior(posterior: ParameterPosterior, free: Floats) -> tuple[Floats, Floats]:
    """Its gradient and its curvature, which is diagonal."""
    steps = _DIFFERENCE * np.eye(len(free))
    ahead, here, behind = (posterior.log_prior(free + k * steps) for k in (1, 0, -1))
    curvature = (2 * here - ahead - behind) / _DIFFERENCE**2
    return (ahead - behind) / (2 * _DIFFERENCE), np.diag(curvature.clip(0))


def _uphill(posterior: ParameterPosterior, point: Point, step: Floats) -> Point | None:
    step = posterior.within_reach(point.free, step)
    for k in range(_MOST_HALVINGS):
        trial = posterior.at(point.free + step / 2**k, point.conditional.next_sites)
        if trial and trial.log_density > point.log_density:
            return trial
    return None
