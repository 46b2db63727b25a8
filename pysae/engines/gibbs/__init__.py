"""The papers' own full conditionals in NumPy, as an independent check.

It works in the user's units, on all chains at once, and takes only the design and the priors from
the rest of the package. ``gibbs`` uses blocked updates; ``gibbs_single`` the papers' own.
"""

from importlib.metadata import version
from typing import cast

import numpy as np

from pysae.effects.area import AreaEffect
from pysae.effects.grouped import Grouped
from pysae.effects.smooth import Smooth
from pysae.effects.temporal import Interaction, RandomWalk
from pysae.engines.gibbs.mean_variance import MeanVarianceChains
from pysae.engines.gibbs.mixed import MixedChains
from pysae.engines.interface import Draws, Progress, SamplerSettings, Status
from pysae.engines.support import beyond_dense_normal, present
from pysae.models.mean_variance.mean_variance_program import MeanVarianceProgram
from pysae.programs.base import Program
from pysae.programs.latent.latent_program import LatentProgram

_EFFECTS = (Smooth, Grouped, AreaEffect, RandomWalk, Interaction)
_THINNING = 5


def status() -> Status:
    return Status(True, f"NumPy {version('numpy')}")


def unsupported(program: Program) -> list[str]:
    if isinstance(program, MeanVarianceProgram):
        return present(
            {
                "correlated effects in the mean and the variance": program.is_correlated,
                "modelled variances with no effect of their own": not program.has_variance_effect,
                "a model with no effect for each row": not program.by_row,
            }
        )
    if not isinstance(program, LatentProgram):
        return [program.title]
    model = program.model
    return beyond_dense_normal(program, _EFFECTS) + present(
        {
            "fixed variances": model.known,
            "a model with no effect for each row": not model.row_effect,
            "several outcomes": model.cell == "outcome",
            "correlated sampling errors": model.has_correlated_errors,
        }
    )


def sample(
    program: Program, sampler: SamplerSettings, progress: Progress, blocked: bool = True
) -> Draws:
    rng = np.random.default_rng(sampler.seed)
    chains: MixedChains
    if isinstance(program, LatentProgram):
        chains = MixedChains(program.latent, sampler.chains, rng, blocked)
    else:
        chains = MeanVarianceChains(
            cast(MeanVarianceProgram, program), sampler.chains, rng, blocked
        )
    kept = []
    for iteration in range(1, sampler.warmup + sampler.draws + 1):
        for _ in range(_THINNING):
            chains.sweep()
        if iteration > sampler.warmup:
            kept.append(chains.report())
        for chain in range(sampler.chains if iteration % 50 == 0 else 0):
            progress.advance(chain, iteration)
    names = program.variables()
    variables = {name: np.stack([each[name] for each in kept], 1) for name in names}
    return Draws.without_records(variables, {})
