"""The parts of a latent model that an engine other than Stan may have to refuse."""

from collections.abc import Collection

from pysae.effects.base import Effect
from pysae.effects.grouped import MAX_DENSE_GROUPS
from pysae.likelihoods.base import CountLikelihood
from pysae.programs.latent.latent_program import LatentProgram


def present(parts: dict[str, object]) -> list[str]:
    return [words for words, is_present in parts.items() if is_present]


def needs_stan(program: LatentProgram) -> list[str]:
    """What no other engine takes."""
    model = program.model
    parts: dict[str, object] = {
        "Student-t effects": model.degrees_of_freedom,
        "a model with no variance to estimate": not model.free_sds,
    }
    return [*program.stan_only, *present(parts)]


def beyond_dense_normal(program: LatentProgram, effects: Collection[type[Effect]]) -> list[str]:
    """For an engine that samples these ``effects``, all normal, under a normal likelihood."""
    likelihood = program.latent.likelihood
    return [
        *needs_stan(program),
        *(each.title for each in program.effects if type(each) not in effects),
        *([f"the {likelihood.family} family"] if isinstance(likelihood, CountLikelihood) else []),
        *present({f"over {MAX_DENSE_GROUPS} groups": program.model.group_effect_names}),
    ]
