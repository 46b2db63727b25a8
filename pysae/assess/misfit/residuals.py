"""Leave-one-out quantile residuals, which are standard normal under a true model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from pysae.arrays import Floats
from pysae.assess.stacking import heaviest_draws
from pysae.models.base import specification_of
from pysae.priors.parameters import Kind
from pysae.programs.base import Draw, Marginal
from pysae.results.posterior import Posterior
from pysae.results.result import Result
from pysae.sampling.observations import Observations, quantile_residuals


@dataclass(frozen=True)
class HeldOut:
    """One measure. A residual is NaN where the observation alone determines a coefficient."""

    observations: Observations
    residuals: Floats
    marginal: Marginal


def held_out(result: Result) -> list[HeldOut]:
    if kept := result.program.kept_held_out():
        observations, marginal = kept
        return [HeldOut(observations, observations.z, marginal)]
    program, draws = result.program, _draws(result)
    rng = np.random.default_rng(result.record["seed"])
    by_measure = list(zip(*map(program.held_out, draws), strict=True))
    residuals = [_quantile_residuals(each, rng) for each in by_measure]
    centre = _median(draws)
    # The median of each row's draws would be smoother than any one draw.
    at = draws[-1] if program.conditioning_variables else centre
    marginals = program.marginals(at, _nearby(result, at), residuals)
    return list(map(HeldOut, program.held_out(centre), residuals, marginals))


def _draws(result: Result) -> list[Draw]:
    """REML and ML plug their estimates in."""
    if result.is_stacked:
        return heaviest_draws(result)
    if not isinstance(result.summary, Posterior):
        return [result.point_estimates()]
    return list(result.draws_to_condition_on("A check", result.draw_counts().residuals))


def _quantile_residuals(draws: Sequence[Observations], rng: np.random.Generator) -> Floats:
    """Of the LOO-PIT; the draws have Ionides's truncated importance weights."""
    densities = np.array([each.log_density() for each in draws])
    weights = np.minimum(-densities, logsumexp(-densities, axis=0) - 0.5 * np.log(len(draws)))
    weights -= logsumexp(weights, axis=0)
    tails = np.array([each.log_tails() for each in draws])
    below, above = logsumexp(tails + weights[:, None], axis=0)
    mass = logsumexp(weights + densities, axis=0)
    return quantile_residuals(below, above, mass, draws[0].has_mass, rng)


def _median(draws: Sequence[Draw]) -> Draw:
    first = draws[0]
    values = np.median([list(each.values.values()) for each in draws], axis=0)
    rows = {name: np.median([each.rows[name] for each in draws], axis=0) for name in first.rows}
    return Draw(dict(zip(first.values, values, strict=True)), rows, first.has_prior)


def _nearby(result: Result, centre: Draw) -> list[Draw]:
    """Each variance parameter moved a little; an SD of zero, by the size of the data."""
    priors, size = specification_of(result.model).priors, np.nanstd(result.program.survey.direct)
    moved = {
        name: (1.001 * value or float(size)) if kind.bounds[1] > 1 else 0.999 * value + 1e-4
        for name, value in centre.values.items()
        if (kind := priors.kind(name)) is not Kind.COEFFICIENT
    }
    return [replace(centre, values={**centre.values, name: value}) for name, value in moved.items()]
