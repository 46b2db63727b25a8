"""Independence Metropolis on the parameters, with a call of `LatentModel.at` for each step."""

from collections.abc import Callable, Iterator
from itertools import islice, pairwise

import numpy as np

from pysae.arrays import Floats
from pysae.engines.interface import SamplerSettings
from pysae.engines.sparse.chains import Chains
from pysae.engines.sparse.parameters import ParameterPosterior, Point
from pysae.engines.sparse.proposal import Proposal
from pysae.errors import EngineError

_MOST_STEPS_PER_DRAW = 10


def sample(
    posterior: ParameterPosterior,
    chains: Chains,
    sampler: SamplerSettings,
    rng: np.random.Generator,
) -> None:
    """With a Student-t proposal, for a model whose steps are exact and take one factorisation."""

    def log_density(points: Floats) -> Floats:
        return np.array([p.log_density if p else -np.inf for p in map(posterior.at, points)])

    proposal = Proposal(*posterior.mode()[:2]).refined(log_density, rng, sampler.warmup // 2)
    # The worst of many variances mixes worse than the proposal's efficiency says.
    effective = max(0.3 * sampler.draws, 0.5 * sampler.warmup) * max(len(posterior.names) / 6, 1)
    n_steps = _steps_for(effective, proposal.efficiency, sampler)
    if posterior.latent.intercepts:  # Its steps cost little more than its draws.
        n_steps = max(n_steps, 3 * sampler.draws)
    n_starts = int(min(5 / proposal.efficiency, 200))
    for chain in range(sampler.chains):
        proposed = proposal.draw(rng, n_starts + n_steps)
        _run_chain(
            posterior.at, proposed, proposal.log_density(proposed), n_starts, chains, chain, rng
        )


def _steps_for(effective: float, efficiency: float, sampler: SamplerSettings) -> int:
    """A step costs far more than a draw, so a chain has only enough for so many effective draws."""
    return int(
        min(effective * (2 / efficiency - 1), _MOST_STEPS_PER_DRAW * max(sampler.draws, 250))
    )


def _run_chain(
    at: Callable[[Floats], Point | None],
    proposed: Floats,
    log_proposal: Floats,
    n_starts: int,
    chains: Chains,
    chain: int,
    rng: np.random.Generator,
) -> None:
    """It starts at one of the first ``n_starts`` proposals, chosen by its weight."""
    weighed: Iterator[tuple[Point | None, float]] = (
        (point, point.log_density - log_q if point else -np.inf)
        for point, log_q in zip(map(at, proposed), log_proposal, strict=True)
    )
    point, weight = max(islice(weighed, n_starts), key=lambda each: each[1] + rng.gumbel())
    if point is None:
        raise EngineError("The sparse engine found no starting point. Try firmer priors.")
    n_steps, n_draws = len(proposed) - n_starts, chains.sampler.draws
    ends = chain * n_draws + np.arange(n_steps + 1) * n_draws // n_steps
    for (candidate, its_weight), (first, end) in zip(weighed, pairwise(ends.tolist()), strict=True):
        if candidate and np.log(rng.random()) < its_weight - weight:
            point, weight = candidate, its_weight
        if end > first:
            chains.values[first:end] = point.values
            chains.draw_effects(np.arange(first, end), point.conditional, rng)
