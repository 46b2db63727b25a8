"""The posterior's mode, for the Stan programs that sample around it."""

import numpy as np

from pysae.engines import embedded
from pysae.errors import EngineError
from pysae.linalg import mode
from pysae.programs.base import Program

_N_PROBES = 100


def find_mode(program: Program) -> None:
    """Give the program its ``mode``, if it has a use for one. Every engine then mixes alike."""
    if program.mode is not None or (start := program.rough_start()) is None:
        return
    density = embedded.log_density(program)
    if not np.isfinite(density(start)[0]):
        raise EngineError("The model has no density at its starting values. Look for wild values.")
    point, root, _ = mode.find_mode(density, start, 1e-5)
    noise = np.random.default_rng(0).standard_normal((_N_PROBES, len(point)))
    errors = [density(point + root @ z)[0] + z @ z / 2 for z in noise]
    misfit = float(np.std(errors)) if np.isfinite(errors).all() else np.inf
    program.mode = mode.Mode(point, root, misfit)
