"""The sparse engine: exact Bayes for any Gaussian mixed model with few variances.

Every effect is integrated out. Independence Metropolis samples the variances, and all else is then
drawn from its normal conditional distribution. `counts` extends that to counts on a map.
"""

from dataclasses import replace
from importlib.metadata import version
from itertools import pairwise
from typing import cast

import numpy as np

from pysae.arrays import Floats
from pysae.effects.area import FIXED_VARIANCES, AreaCurve, AreaEffect
from pysae.effects.grouped import MANY_GROUPS, Grouped
from pysae.effects.smooth import Smooth
from pysae.effects.spatial import Bym2, Sar
from pysae.effects.temporal import AreaProcess, Interaction, RandomWalk
from pysae.engines.interface import Draws, Progress, SamplerSettings, Status
from pysae.engines.sparse.counts import CountVariances
from pysae.engines.sparse.proposal import Proposal
from pysae.engines.sparse.variances import Point, Variances
from pysae.programs.base import Program
from pysae.programs.integrated.program import (
    MEAN_COVARIANCE,
    NO_ROW_EFFECT,
    SEVERAL_OUTCOMES,
    IntegratedProgram,
)
from pysae.programs.plain.non_gaussian import BYM2_COUNTS, NonGaussianProgram
from pysae.sampling.normal import CORRELATED_ERRORS

_EFFECTS = (Smooth, Grouped, AreaEffect, AreaCurve, RandomWalk, Interaction, AreaProcess, Bym2, Sar)
FEATURES = frozenset(
    {*(each.feature for each in _EFFECTS), MANY_GROUPS, FIXED_VARIANCES, NO_ROW_EFFECT}
    | {SEVERAL_OUTCOMES, MEAN_COVARIANCE, CORRELATED_ERRORS, BYM2_COUNTS}
)
_MOST_STEPS_PER_DRAW = 10


def status() -> Status:
    return Status(True, f"qdldl {version('qdldl')}")


def sample(program: Program, sampler: SamplerSettings, progress: Progress) -> Draws:
    gaussian, rng = cast(IntegratedProgram, program), np.random.default_rng(sampler.seed)
    variances = (
        CountVariances.matched(program, rng)
        if isinstance(program, NonGaussianProgram)
        else Variances(gaussian)
    )
    proposal = Proposal.fitted(variances, rng, sampler.warmup)
    # A step costs far more than a draw, so there are only as many as give this many effective ones.
    # The worst of many variances mixes worse than that count says.
    effective = max(0.3 * sampler.draws, 0.5 * sampler.warmup) * max(len(variances.names) / 6, 1)
    effective *= 1 if program.is_gaussian else 2  # Then a step also moves the linear predictor.
    n_steps = int(
        min(
            effective * (2 / proposal.efficiency - 1),
            _MOST_STEPS_PER_DRAW * max(sampler.draws, 250),
        )
    )
    if gaussian.has_intercepts_only:  # Its steps cost little more than its draws.
        n_steps = max(n_steps, 3 * sampler.draws)
    ends = np.arange(n_steps + 1) * sampler.draws // n_steps
    names = [
        *gaussian.model.shared_names,
        *(n for each in gaussian.model.sparse for n in each.names),
        *gaussian.area_effect_names() * gaussian.has_intercepts_only,
        *variances.names,
    ]
    shape = sampler.chains, sampler.draws
    theta, others = np.empty((*shape, len(program.survey.direct))), np.empty((len(names), *shape))
    for chain in range(sampler.chains):
        point, weight = proposal.start(rng)
        for first, end in pairwise(ends.tolist()):
            candidate, its_weight = proposal.draw(rng)
            if candidate and np.log(rng.random()) < its_weight - weight:
                point, weight = candidate, its_weight
            if end > first:
                theta[chain, first:end], others[:, chain, first:end] = _conditional(
                    gaussian, variances, point, rng, end - first
                )
            progress.advance(chain, (sampler.warmup + sampler.draws) * end // sampler.draws)
    variables = {"theta": theta, **program.by_variable(dict(zip(names, others, strict=True)))}
    draws = Draws.without_records(variables, {"qdldl": version("qdldl")})
    return replace(draws, has_exact_conditionals=program.is_gaussian)


def _conditional(
    program: IntegratedProgram, variances: Variances, point: Point, rng: np.random.Generator, n: int
) -> tuple[Floats, Floats]:
    """Theta by draw; then the coefficients, reported effects and variances, a draw to a column."""
    scaled = program.scaled
    coefficients, effects, theta = variances.draws(point, rng, n)
    others = [
        scaled.to_user[:, :-1] @ coefficients + scaled.to_user[:, -1:],
        scaled.scale[0] * effects,
        np.repeat(point.values[:, None], n, axis=1),
    ]
    return scaled.centre + scaled.scale * theta.T, np.vstack(others)
