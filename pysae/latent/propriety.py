"""Conditions under which improper priors still give a proper posterior."""

from pysae.effects.mixed_model import MixedModel
from pysae.errors import InputError, listing
from pysae.latent.standardising import Standardised

# The likelihood must fall faster than this power of the SD for the posterior to integrate.
_NEEDED_RANK = {"flat_sd": 1, "flat_variance": 2}


def require_proper_posterior(model: MixedModel, scaled: Standardised) -> None:
    if model.priors.is_paper:
        _require_theorem_1(model, scaled)
    _require_enough_effects(model, scaled)


def _require_theorem_1(model: MixedModel, scaled: Standardised) -> None:
    """Bhadra, Ghosh and Kim's condition 1, (m - p - 5) / 2 + c > 0, which implies condition 2.

    Any variance may be the largest, so each must meet it, with m its own number of sampled rows.
    """
    failures = []
    for sd_parameter in model.row_effect.sd_parameters if model.row_effect else ():
        prior = None if sd_parameter.name in model.known else model.priors.of(sd_parameter.name)
        if prior and prior.family == "inv_gamma_variance":
            component = scaled.components[sd_parameter]
            m = int(component.information)
            p = m - component.rank - 1
            if (m - p - 5) / 2 + prior.arguments[0] <= 0:
                failures.append(f"{sd_parameter.name} has {m} and needs {p + 5}")
    if failures:
        raise InputError(
            "The papers' priors are only known to give a proper posterior when each variance has "
            "four more direct estimates than there are coefficients (their Theorem 1), but "
            f'{listing(failures)}. Use priors="default", fewer covariates, or one pooled variance.'
        )


def _require_enough_effects(model: MixedModel, scaled: Standardised) -> None:
    # Several SDs can grow together, so each must outweigh itself and all those of lower rank.
    needed = 0
    for sd_parameter in sorted(model.free_sds, key=lambda each: scaled.components[each].rank):
        prior = model.priors.of(sd_parameter.name)
        if prior and prior.family in _NEEDED_RANK:
            needed += _NEEDED_RANK[prior.family]
            if (rank := scaled.components[sd_parameter].rank) <= needed:
                raise InputError(
                    f"With {prior} on {sd_parameter.name} the posterior may be improper: the data "
                    f"show {max(rank, 0)} of its effects beyond the coefficients, and more than "
                    f"{needed} are needed. Give it a proper prior, such as half_normal."
                )
