"""An empirical Bayes fit in the user's units."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import chdtrc

from pysae.arrays import Floats, Mask
from pysae.engines.likelihood.maximum import Maximum, log_likelihood, maximise
from pysae.engines.likelihood.mse import second_order_terms
from pysae.models.mixed.form import MixedForm
from pysae.models.mixed.scaling import standardise
from pysae.models.names import Name
from pysae.models.structured import root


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
    estimates: list[Estimate]
    record: dict[str, Any]
    notes: list[str]


def estimate(form: MixedForm, method: str) -> Eblup:
    maximum = maximise(form, method)
    conditional, scaled = maximum.conditional, form.scaled
    addition, covariance, undetermined = second_order_terms(maximum, method)
    mean, own, shared = conditional.theta()
    variances, notes = _variance_estimates(maximum, covariance, undetermined)
    to_user = scaled.to_user[:, :-1] @ conditional.to_coefficients
    values = to_user @ conditional.coefficients[:, 0] + scaled.to_user[:, -1]
    errors = np.linalg.norm(to_user @ conditional.coefficient_root, axis=1)
    return Eblup(
        theta=scaled.centre + scaled.spread * form.grid.rows(mean)[:, 0],
        own_root=scaled.spread[:, None] * form.grid.rows(root(own + addition)),
        shared_root=scaled.spread[:, None] * form.grid.rows(shared),
        estimates=[*map(Estimate, form.model.shared_names, values, errors), *variances],
        record=_record(maximum, method),
        notes=notes,
    )


def _record(maximum: Maximum, method: str) -> dict[str, Any]:
    form = maximum.parameters.form
    full = log_likelihood(form, maximum.conditional, "ml")
    n_parameters = form.fixed.shape[2] + len(maximum.natural)
    record = {
        "converged": maximum.is_converged,
        "max_rhat": None,
        "min_ess_bulk": None,
        "divergences": None,
        "problems": [] if maximum.is_converged else ["the likelihood's maximum was not found"],
        "log_likelihood": full,
        "aic": -2 * full + 2 * n_parameters,
        "bic": -2 * full + float(np.log(form.sampled.sum())) * n_parameters,
    }
    if method == "reml":
        record["restricted_log_likelihood"] = log_likelihood(form, maximum.conditional, "reml")
    return record


def _variance_estimates(
    maximum: Maximum, covariance: Floats, undetermined: Mask
) -> tuple[list[Estimate], list[str]]:
    parameters, natural = maximum.parameters, maximum.natural
    form, found, notes = parameters.form, [], []
    for k, name in enumerate(parameters.names):
        slopes = np.eye(len(natural))[k]
        if k < parameters.n_variances:
            unit = form.scaled.unit(form.model.deviations[k])
            value, boundary = unit * np.sqrt(natural[k]), natural[k] == 0
            slopes *= np.nan if boundary else unit**2 / (2 * value)
            words = "zero: the data show none of this effect, so the estimates have none"
        elif k < parameters.n_moments:
            pair = [parameters.rows[k], parameters.columns[k]]
            scale = np.sqrt(natural[pair].prod()) or np.nan
            value = np.clip(natural[k] / scale, -1, 1)
            slopes /= scale
            slopes[pair] = -value / (2 * natural[pair])
            boundary = abs(value) > 1 - 1e-9
            words = f"{value:.0f}: the effects move as one"
        else:
            value = natural[k]
            boundary = bool(np.isclose(value, parameters.rho_bounds, atol=1e-6).any())
            words = f"{value:.2f}, the end of its allowed range"
        se = np.nan if boundary else float(np.sqrt(slopes @ covariance @ slopes))
        found.append(Estimate(name, float(value), np.nan if undetermined[k] else se))
        if undetermined[k]:
            notes.append(
                f"The data cannot determine {name}, so its value is arbitrary, as is any "
                'prediction that rests on it. Use a simpler model, or method "hb".'
            )
        elif boundary:
            notes.append(
                f"{name} is estimated as {words}. Such values are common in small samples; "
                'method "hb" averages over them instead.'
            )
    return found, notes


def known_covariance_test(form: MixedForm) -> dict[str, float]:
    """The likelihood-ratio test of the fixed variances against their ML estimates."""
    freed = replace(form.model, known={})
    forms = (MixedForm(freed, standardise(freed)), form)
    best, fixed = (log_likelihood(each, maximise(each, "ml").conditional, "ml") for each in forms)
    statistic, df = max(2 * (best - fixed), 0), len(form.model.known)
    return {"statistic": statistic, "df": df, "p_value": float(chdtrc(df, statistic))}
