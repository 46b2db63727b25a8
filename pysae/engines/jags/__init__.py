"""The JAGS engine: the models in BUGS, run by the ``jags`` program, as an independent check."""

from collections.abc import Callable
from typing import Any

from pysae.effects.area import FIXED_VARIANCES, AreaCurve, AreaEffect
from pysae.effects.grouped import Grouped
from pysae.effects.smooth import Smooth
from pysae.effects.temporal import AreaProcess, Interaction, RandomWalk
from pysae.engines.interface import Draws, Progress, SamplerSettings
from pysae.engines.jags import families, mixed, running
from pysae.engines.jags.bugs import Bugs
from pysae.engines.jags.running import status as status
from pysae.models.anchored.program import ANCHORS
from pysae.models.errors_in_variables.program import MEASURES
from pysae.models.mean_variance.program import (
    CORRELATED_EFFECTS,
    MODELLED_VARIANCES,
    NO_VARIANCE_EFFECT,
)
from pysae.programs.base import Program
from pysae.programs.integrated.program import NO_ROW_EFFECT, SEVERAL_OUTCOMES
from pysae.sampling.normal import CORRELATED_ERRORS

_WRITERS: dict[str, Callable[[Any], Bugs]] = {
    MODELLED_VARIANCES: families.mean_variance,
    MEASURES: families.errors_in_variables,
    ANCHORS: families.anchored,
}
_MIXED: Callable[[Any], Bugs] = mixed.mixed_model
_EFFECTS = (Smooth, Grouped, AreaEffect, AreaCurve, RandomWalk, Interaction, AreaProcess)
FEATURES = frozenset(
    {*_WRITERS, *(each.feature for each in _EFFECTS), CORRELATED_EFFECTS, NO_VARIANCE_EFFECT}
    | {FIXED_VARIANCES, NO_ROW_EFFECT, SEVERAL_OUTCOMES, CORRELATED_ERRORS}
)


def sample(program: Program, sampler: SamplerSettings, progress: Progress) -> Draws:
    write, *_ = [*(_WRITERS[each] for each in _WRITERS if each in program.features), _MIXED]
    return running.sample(write(program), program, sampler, progress)
