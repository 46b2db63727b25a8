"""The papers' own full conditionals in NumPy, as an independent check.

It works in the user's units, on all chains at once, and takes only the design and the priors from
the rest of the package. ``gibbs`` uses blocked updates; ``gibbs_single`` the papers' own.
"""

from importlib.metadata import version
from typing import Any

import numpy as np

from pysae.effects.area import AreaEffect
from pysae.effects.grouped import Grouped
from pysae.effects.smooth import Smooth
from pysae.effects.temporal import Interaction, RandomWalk
from pysae.engines.gibbs.mean_variance import MeanVarianceChains
from pysae.engines.gibbs.mixed import MixedChains
from pysae.engines.interface import Draws, Progress, SamplerSettings, Status
from pysae.models.mean_variance.program import MODELLED_VARIANCES
from pysae.programs.base import Program

_EFFECTS = (Smooth, Grouped, AreaEffect, RandomWalk, Interaction)
FEATURES = frozenset({*(each.feature for each in _EFFECTS), MODELLED_VARIANCES})
_THINNING = 5


def status() -> Status:
    return Status(True, f"NumPy {version('numpy')}")


def sample(
    program: Program, sampler: SamplerSettings, progress: Progress, blocked: bool = True
) -> Draws:
    rng = np.random.default_rng(sampler.seed)
    kind: Any = MeanVarianceChains if MODELLED_VARIANCES in program.features else MixedChains
    chains: MixedChains = kind(program, sampler.chains, rng, blocked)
    kept = []
    for iteration in range(1, sampler.warmup + sampler.draws + 1):
        for _ in range(_THINNING):
            chains.sweep()
        if iteration > sampler.warmup:
            kept.append(chains.report())
        for chain in range(sampler.chains if iteration % 50 == 0 else 0):
            progress.advance(chain, iteration)
    names = program.variables(is_stan=False)
    variables = {name: np.stack([each[name] for each in kept], 1) for name in names}
    return Draws.without_records(variables, {})
