"""Priors on the standardised scale, in the form that ``stan/functions`` takes them."""

import numpy as np

from pysae.arrays import Floats
from pysae.models.mixed import MixedModel
from pysae.models.priors import Prior
from pysae.models.scaling import Scaled

# In spreads of the direct estimates; no orthogonal coefficient of a good fit exceeds one.
DEFAULT_COEFFICIENT_SD = 10.0
_HALF_NORMAL, _HALF_STUDENT_T, _EXPONENTIAL, _INVERSE_GAMMA, _POWER = range(1, 6)


def coefficient_prior(model: MixedModel, scaled: Scaled) -> Floats:
    """Rows of [fixed penalised direct] that add the prior to the data as observations would."""
    priors = [model.priors.of(name) for name in model.coefficient_names]
    is_set = np.array([prior is not None for prior in priors])
    n_fixed = len(priors)
    # The default says nothing in the directions of the coefficients that have their own prior.
    ordered = scaled.fixed_directions[:, np.argsort(~is_set, kind="stable")]
    basis, triangle = np.linalg.qr(ordered)
    unset = (basis * np.sign(np.diag(triangle)))[:, is_set.sum() :]
    rows = np.zeros((n_fixed, scaled.to_user.shape[1]))
    rows[~is_set, :n_fixed] = unset.T / DEFAULT_COEFFICIENT_SD
    for position, prior in enumerate(priors):
        if prior and prior.family == "normal":
            mean, sd = prior.arguments
            *weights, shift = scaled.to_user[position]
            rows[position] = np.array([*weights, mean - shift]) / sd
    return rows


def sd_priors(model: MixedModel, scaled: Scaled) -> tuple[list[int], Floats, Floats]:
    """Each SD's family, arguments and sampling shape; see ``deviations.stan``."""
    noise = np.sqrt(np.nanmedian(scaled.sampling_variance))
    families, arguments, shapes = [], [], []
    for deviation in model.deviations:
        family, a, b = _rescale(model.priors.of(deviation.name), scaled.unit(deviation))
        # The SD whose square is one standard error from zero.
        noticed = float(np.log(noise * (2 / scaled.reach[deviation].information) ** 0.25))
        if family == _INVERSE_GAMMA:
            wall = 0.5 * float(np.log(b / max(a, 1)))
            shapes.append((max(noticed, wall), max(noticed - wall, 0), 0.0))
        else:
            shapes.append((noticed + 0.5, 0.0, 1.0))
        families.append(family)
        arguments.append((a, b))
    return families, np.array(arguments), np.array(shapes)


def _rescale(prior: Prior | None, unit: float) -> tuple[int, float, float]:
    match prior:
        case None:
            return _HALF_NORMAL, 1, 0
        case Prior("half_normal", (scale,)):
            return _HALF_NORMAL, scale / unit, 0
        case Prior("half_student_t", (df, scale)):
            return _HALF_STUDENT_T, df, scale / unit
        case Prior("half_cauchy", (scale,)):
            return _HALF_STUDENT_T, 1, scale / unit
        case Prior("exponential", (rate,)):
            return _EXPONENTIAL, rate * unit, 0
        case Prior("inv_gamma_variance", (shape, scale)):
            return _INVERSE_GAMMA, shape, scale / unit**2
        case _:
            return _POWER, prior.family == "flat_variance", 0


def priors_in_user_units(model: MixedModel, scaled: Scaled) -> dict[str, str]:
    """Each SD's prior as a user would set it, with the data-scaled defaults worked out."""
    return {
        each.name: str(model.priors.of(each.name) or Prior("half_normal", (scaled.unit(each),)))
        for each in model.deviations
    }
