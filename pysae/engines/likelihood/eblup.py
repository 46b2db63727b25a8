"""The result of REML or ML, on the model's scale: in the user's units, after any transform."""

from dataclasses import dataclass
from math import log
from typing import Any

from pysae.arrays import Floats
from pysae.priors.parameters import Name


@dataclass(frozen=True)
class Estimate:
    """A parameter and its standard error, which is NaN on the boundary or if it is undetermined."""

    name: Name
    value: float
    se: float


@dataclass(frozen=True)
class Eblup:
    """By sorted row. Prediction errors are ``own_root`` times standard normals of the row's area,
    plus ``shared_root`` times standard normals that all areas share.
    """

    theta: Floats
    own_root: Floats
    shared_root: Floats
    parameters: list[Estimate]
    record: dict[str, Any]
    notes: list[str]


def likelihood_record(
    log_likelihood: float, n_parameters: int, n: int, is_converged: bool
) -> dict[str, Any]:
    """``log_likelihood`` is the full one, of ``n`` observations."""
    return {
        "converged": is_converged,
        "max_rhat": None,
        "min_ess_bulk": None,
        "divergences": None,
        "problems": [] if is_converged else ["the likelihood's maximum was not found"],
        "log_likelihood": log_likelihood,
        "aic": -2 * log_likelihood + 2 * n_parameters,
        "bic": -2 * log_likelihood + log(n) * n_parameters,
    }
