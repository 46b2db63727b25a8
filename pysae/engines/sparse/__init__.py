"""The sparse engine: Bayes for a latent model with few parameters, by `LatentModel.at`.

It samples the parameters with every effect integrated out, and then draws the effects given them.
That is exact for a normal likelihood, except with a large spatial process. That, and any model of
counts, is an approximation, which it checks.
"""

from dataclasses import replace
from importlib.metadata import version
from typing import cast

import numpy as np

from pysae.engines.interface import Draws, Progress, SamplerSettings, Status
from pysae.engines.sparse import approximate, metropolis
from pysae.engines.sparse.chains import Chains
from pysae.engines.sparse.parameters import ParameterPosterior
from pysae.engines.support import needs_stan
from pysae.latent.intercepts import has_intercepts_only
from pysae.programs.base import Program
from pysae.programs.latent.latent_program import LatentProgram

# The most rows that Stan takes by default: of counts, and of a panel with independent rows.
MOST_COUNTS_FOR_STAN, MOST_ROWS_FOR_STAN = 300, 2000
_MOST_PRODUCTS_FOR_METROPOLIS = 1e7


def status() -> Status:
    return Status(True, f"qdldl {version('qdldl')}")


def unsupported(program: Program) -> list[str]:
    return needs_stan(program) if isinstance(program, LatentProgram) else [program.title]


def is_default_for(program: Program) -> bool:
    if not isinstance(program, LatentProgram) or unsupported(program):
        return False
    model, n_rows = program.model, len(program.survey.direct)
    if program.survey.counts:
        return n_rows > MOST_COUNTS_FOR_STAN
    return not model.has_integrated_form or (
        has_intercepts_only(model) and n_rows > MOST_ROWS_FOR_STAN
    )


def most_numbers_by_default(program: Program) -> int | None:
    """A limit on the draws of a very large table, unless each draw has a cheap step of its own."""
    return None if cast(LatentProgram, program).latent.intercepts else 90_000_000


def sample(program: Program, sampler: SamplerSettings, progress: Progress) -> Draws:
    assert isinstance(program, LatentProgram)
    posterior, rng = ParameterPosterior(program.latent), np.random.default_rng(sampler.seed)
    chains, approximation = Chains(program, posterior, sampler, progress), None
    if program.survey.counts or program.latent.n_products > _MOST_PRODUCTS_FOR_METROPOLIS:
        approximation = approximate.sample(posterior, chains, sampler, rng)
    else:
        metropolis.sample(posterior, chains, sampler, rng)
    draws = Draws.without_records(chains.variables(), {"qdldl": version("qdldl")})
    return replace(draws, has_exact_conditionals=True, approximation=approximation)
