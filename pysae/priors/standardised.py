"""Priors on the standardised scale, in the form that ``stan/functions`` takes them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pysae.arrays import Floats
from pysae.linalg.rounding import rounded, significant_digits
from pysae.priors.parameters import Prior

# In SDs of the direct estimates; no orthogonal coefficient of a good fit exceeds one.
DEFAULT_COEFFICIENT_SD = 10.0
_HALF_NORMAL, _HALF_STUDENT_T, _EXPONENTIAL, _INVERSE_GAMMA, _POWER = range(1, 6)


def coefficient_prior(
    priors: Sequence[Prior | None],
    directions: Floats,
    to_user: Floats,
    default_sd: float = DEFAULT_COEFFICIENT_SD,
) -> Floats:
    """Rows of [coefficients response] that add the prior to the data as observations would.

    ``directions`` and ``to_user`` are as in ``Standardised``.
    """
    is_set = np.array([prior is not None for prior in priors])
    n_fixed = len(priors)
    # The default says nothing in the directions of the coefficients that have their own prior.
    basis, triangle = np.linalg.qr(directions[:, np.argsort(~is_set, kind="stable")])
    unset = (basis * np.sign(np.diag(triangle)))[:, is_set.sum() :]
    rows = np.zeros((n_fixed, to_user.shape[1]))
    rows[~is_set, :n_fixed] = unset.T / default_sd
    for position, prior in enumerate(priors):
        if prior and prior.family == "normal":
            mean, sd = prior.arguments
            *weights, shift = to_user[position]
            rows[position] = np.array([*weights, mean - shift]) / sd
    return rounded(rows)


@dataclass(frozen=True)
class SdPrior:
    """An SD's prior in the user's units, and ``unit``, the user's SD for a standardised one.

    ``detectable_sd`` is roughly the least standardised SD that the data can tell from zero.
    """

    prior: Prior
    unit: float
    detectable_sd: float

    def coded(self) -> tuple[int, float, float]:
        match self.prior:
            case Prior("half_normal", (scale,)):
                return _HALF_NORMAL, scale / self.unit, 0
            case Prior("half_student_t", (df, scale)):
                return _HALF_STUDENT_T, df, scale / self.unit
            case Prior("half_cauchy", (scale,)):
                return _HALF_STUDENT_T, 1, scale / self.unit
            case Prior("exponential", (rate,)):
                return _EXPONENTIAL, rate * self.unit, 0
            case Prior("inv_gamma_variance", (shape, scale)):
                return _INVERSE_GAMMA, shape, scale / self.unit**2
            case _:
                return _POWER, self.prior.family == "flat_variance", 0

    def log_density(self, sd: Floats) -> Floats:
        """Of the standardised SD, less a constant."""
        family, a, b = self.coded()
        if family == _HALF_NORMAL:
            return -0.5 * (sd / a) ** 2
        if family == _HALF_STUDENT_T:
            return -0.5 * (a + 1) * np.log1p((sd / b) ** 2 / a)
        if family == _INVERSE_GAMMA:
            return -(2 * a + 1) * np.log(sd) - b / sd**2
        return -a * sd if family == _EXPONENTIAL else a * np.log(sd)

    def for_papers(self) -> tuple[float, float]:
        """As ``sd_prior.stan`` takes it. That knows two families, and has no density for others."""
        family, a, b = self.coded()
        return {_HALF_NORMAL: (0.0, a), _INVERSE_GAMMA: (a, b)}.get(family, (0.0, -1.0))

    def shape(self) -> tuple[float, float, float]:
        family, a, b = self.coded()
        knee = float(np.log(self.detectable_sd))
        if family != _INVERSE_GAMMA:
            return knee + 0.5, 0, 1
        wall = 0.5 * float(np.log(b / max(a, 1)))
        return max(knee, wall), max(knee - wall, 0), 0


def half_normal(scale: float) -> Prior:
    return Prior("half_normal", (scale,))


def sd_prior_data(priors: Sequence[SdPrior]) -> dict[str, Any]:
    """The families, arguments and sampling shapes of ``sd_parameters.stan``."""
    coded = np.array([each.coded() for each in priors], dtype=float)
    return {
        "sd_family": coded[:, 0].astype(int),
        "sd_arguments": significant_digits(coded[:, 1:]),
        "sd_transform": rounded([each.shape() for each in priors]),
    }
