"""Conditions under which improper priors still give a proper posterior."""

from pysae.errors import InputError, listing
from pysae.models.mixed.parts import MixedModel
from pysae.models.mixed.scaling import Scaled

# The likelihood must fall faster than this power of the SD for the posterior to integrate.
_NEEDED_RANK = {"flat_sd": 1, "flat_variance": 2}


def require_proper_posterior(model: MixedModel, scaled: Scaled) -> None:
    if model.priors.is_paper:
        _require_theorem_1(model, scaled)
    _require_enough_effects(model, scaled)


def _require_theorem_1(model: MixedModel, scaled: Scaled) -> None:
    """Bhadra, Ghosh and Kim's condition 1, (m - p - 5) / 2 + c > 0, which implies condition 2.

    Any variance may be the largest, so each must meet it, with m its own number of sampled rows.
    """
    failures = []
    for deviation in model.row_effect.deviations if model.row_effect else ():
        prior = None if deviation.name in model.known else model.priors.of(deviation.name)
        if prior and prior.family == "inv_gamma_variance":
            reach = scaled.reach[deviation]
            m = int(reach.information)
            p = m - reach.rank - 1
            if (m - p - 5) / 2 + prior.arguments[0] <= 0:
                failures.append(f"{deviation.name} has {m} and needs {p + 5}")
    if failures:
        raise InputError(
            "The papers' priors are only known to give a proper posterior when each variance has "
            "four more direct estimates than there are coefficients (their Theorem 1), but "
            f'{listing(failures)}. Use priors="default", fewer covariates, or one pooled variance.'
        )


def _require_enough_effects(model: MixedModel, scaled: Scaled) -> None:
    # Several SDs can grow together, so each must outweigh itself and all those of lower rank.
    needed = 0
    for deviation in sorted(model.free_deviations, key=lambda each: scaled.reach[each].rank):
        prior = model.priors.of(deviation.name)
        if prior and prior.family in _NEEDED_RANK:
            needed += _NEEDED_RANK[prior.family]
            if (rank := scaled.reach[deviation].rank) <= needed:
                raise InputError(
                    f"With {prior} on {deviation.name} the posterior may be improper: the data "
                    f"show {max(rank, 0)} of its effects beyond the coefficients, and more than "
                    f"{needed} are needed. Give it a proper prior, such as half_normal."
                )
