"""The JAGS engine: the models in BUGS, run by the ``jags`` program, as an independent check."""

from collections.abc import Callable
from typing import Any

from pysae.effects.area import AreaCurve, AreaEffect
from pysae.effects.grouped import Grouped
from pysae.effects.smooth import Smooth
from pysae.effects.temporal import AreaProcess, Interaction, RandomWalk
from pysae.engines.interface import Draws, Progress, SamplerSettings
from pysae.engines.jags import families, mixed, running
from pysae.engines.jags.bugs import Bugs
from pysae.engines.jags.running import status as status
from pysae.engines.support import beyond_dense_normal, present
from pysae.models.anchored.anchored_program import AnchoredProgram
from pysae.models.errors_in_variables.errors_in_variables_program import ErrorsInVariablesProgram
from pysae.models.mean_variance.mean_variance_program import MeanVarianceProgram
from pysae.programs.base import Program
from pysae.programs.latent.latent_program import LatentProgram

_WRITERS: dict[type[Program], Callable[[Any], Bugs]] = {
    LatentProgram: mixed.mixed_model,
    MeanVarianceProgram: families.mean_variance,
    ErrorsInVariablesProgram: families.errors_in_variables,
    AnchoredProgram: families.anchored,
}
_EFFECTS = (Smooth, Grouped, AreaEffect, AreaCurve, RandomWalk, Interaction, AreaProcess)


def unsupported(program: Program) -> list[str]:
    if not isinstance(program, LatentProgram):
        return [] if type(program) in _WRITERS else [program.title]
    row = program.model.row_effect
    is_averaged = row and program.model.cell == "outcome" and (row.weights % 1).any()
    return beyond_dense_normal(program, _EFFECTS) + present(
        {"covariances by time at a time with no direct estimate": is_averaged}
    )


def sample(program: Program, sampler: SamplerSettings, progress: Progress) -> Draws:
    return running.sample(_WRITERS[type(program)](program), program, sampler, progress)
