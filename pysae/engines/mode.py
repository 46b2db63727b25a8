"""Finding a posterior's mode and curvature, for programs that sample around them."""

import numpy as np
from scipy.optimize import minimize

from pysae.arrays import Floats
from pysae.engines import embedded
from pysae.errors import EngineError
from pysae.programs.base import Program

# No direction is stretched beyond this, however flat the mode is there.
_WIDEST = 3.0
# The most SD of the log density less its normal approximation, at so many draws from that.
_NEAR_NORMAL, _N_PROBES = 0.75, 100


def find_mode(program: Program) -> None:
    """Give the program its ``mode``, if it has a use for one. Every engine then mixes alike."""
    if program.mode is not None or (start := program.rough_start()) is None:
        return
    point: Floats = start
    density = embedded.log_density(program)
    root = np.eye(len(point))

    def objective(free: Floats) -> tuple[float, Floats]:
        value, gradient = density(point + root @ free)
        return -value, -root.T @ gradient

    if not np.isfinite(density(point)[0]):
        raise EngineError("The model has no density at its starting values. Look for wild values.")
    # Each round searches in the coordinates that the last one's curvature made round.
    for _ in range(5):
        steps = 1e-5 * np.eye(len(point))
        curvature = np.array([density(point - h)[1] - density(point + h)[1] for h in steps]) / 2e-5
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        root = (vectors / np.sqrt(np.maximum(np.abs(values), _WIDEST**-2))) @ vectors.T
        search = minimize(
            objective, 0 * point, jac=True, method="L-BFGS-B", options={"maxiter": 200}
        )
        point = point + root @ search.x
        if np.abs(search.x).max() < 0.1:
            break
    program.mode = (point, root)
    noise = np.random.default_rng(0).standard_normal((_N_PROBES, len(point)))
    errors = [density(point + root @ z)[0] + z @ z / 2 for z in noise]
    program.is_near_normal = bool(np.isfinite(errors).all() and np.std(errors) < _NEAR_NORMAL)
