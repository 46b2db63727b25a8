"""The papers' own full conditionals in NumPy, as an independent check.

It works in the user's units, on all chains at once, and takes only the design and the priors from
the rest of the package. ``gibbs`` uses blocked updates; ``gibbs_single`` the papers' own.
"""

from importlib.metadata import version

import numpy as np

from pysae.engines.gibbs.mean_variance import MeanVarianceChains
from pysae.engines.gibbs.mixed import MixedChains
from pysae.engines.interface import Draws, Effort, Progress, Status
from pysae.errors import InputError
from pysae.models.mean_variance.program import PreparedMeanVariance
from pysae.models.mixed.program import PreparedMixed
from pysae.models.prepared import Prepared

_THINNING = 5


def status() -> Status:
    return Status(True, f"NumPy {version('numpy')}")


def require_support(prepared: Prepared) -> None:
    if isinstance(prepared, PreparedMixed):
        model, effects = prepared.model, prepared.model.area_effects
        has_curves = effects and len(effects.stems) > 1
        if model.row_effect and not (model.cell or model.known or has_curves):
            return
    elif isinstance(prepared, PreparedMeanVariance):
        has_row_variances = prepared.by_row and prepared.has_variance_effect
        if has_row_variances and not prepared.is_correlated:
            return
    raise InputError(
        "The gibbs engines have the papers' full conditionals alone: Fay-Herriot, SPM, SPRWM and "
        "GNK with an interaction, and mean-variance with uncorrelated effects in every row. "
        "Use jags to check this model or, if it has no variance to estimate, cmdstan."
    )


def sample(prepared: Prepared, effort: Effort, progress: Progress, blocked: bool = True) -> Draws:
    rng = np.random.default_rng(effort.seed)
    chains: MixedChains
    if isinstance(prepared, PreparedMeanVariance):
        chains = MeanVarianceChains(prepared, effort.chains, rng, blocked)
    else:
        assert isinstance(prepared, PreparedMixed)
        chains = MixedChains(prepared, effort.chains, rng, blocked)
    kept = []
    for iteration in range(1, effort.warmup + effort.draws + 1):
        for _ in range(_THINNING):
            chains.sweep()
        if iteration > effort.warmup:
            kept.append(chains.report())
        for chain in range(effort.chains if iteration % 50 == 0 else 0):
            progress.advance(chain, iteration)
    names = prepared.variables(is_stan=False)
    variables = {name: np.stack([each[name] for each in kept], 1) for name in names}
    return Draws.without_records(variables, {})
