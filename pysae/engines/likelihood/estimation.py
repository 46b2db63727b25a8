"""An empirical Bayes fit of a Gaussian mixed model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
from scipy.special import chdtrc

from pysae.arrays import Floats, Mask
from pysae.engines.likelihood.eblup import Eblup, Estimate, likelihood_record
from pysae.engines.likelihood.maximum import Maximum, known_maximum, log_likelihood, maximise
from pysae.engines.likelihood.mse import second_order_terms
from pysae.engines.likelihood.sparse_mse import sparse_mse
from pysae.errors import listing
from pysae.linalg.blocks import root
from pysae.priors.parameters import Name
from pysae.programs.base import Program
from pysae.programs.integrated.matrices import ModelMatrices
from pysae.programs.integrated.program import IntegratedProgram
from pysae.programs.integrated.standardising import standardise


def estimate(program: Program, method: str, found: Mapping[Name, float] | None = None) -> Eblup:
    """``found`` has the parameters by name, where a fit has already maximised the likelihood."""
    matrices = _matrices(program)
    maximum = maximise(matrices, method) if found is None else known_maximum(matrices, found)
    equations, scaled = maximum.equations, matrices.scaled
    if matrices.layout:
        found_mse = sparse_mse(maximum, method)
        covariance, undetermined, theta = (
            found_mse.covariance,
            found_mse.undetermined,
            found_mse.theta,
        )
        own, shared, floored = np.zeros((len(theta), 1)), found_mse.root, found_mse.is_floored
    else:
        addition, covariance, undetermined = second_order_terms(maximum, method)
        mean, blocks, tall = equations.theta()
        theta, own, shared = map(matrices.grid.rows, (mean[..., 0], root(blocks + addition), tall))
        floored = np.zeros(len(theta), bool)
    variances, notes = _variance_estimates(maximum, covariance, undetermined)
    if floored.any():
        notes.append(
            f"The second-order MSE fails for {program.survey.keys.where(floored)}, where it is set "
            "to "
            'half the first-order one. Do not rely on those intervals: use method "hb".'
        )
    shared *= scaled.scale[:, None]
    to_user = scaled.to_user[:, :-1] @ equations.to_coefficients
    values = to_user @ equations.coefficients[:, 0] + scaled.to_user[:, -1]
    errors = np.linalg.norm(to_user @ equations.coefficient_root, axis=1)
    return Eblup(
        theta=scaled.centre + scaled.scale * theta,
        own_root=scaled.scale[:, None] * own,
        shared_root=shared,
        parameters=[*map(Estimate, matrices.model.shared_names, values, errors), *variances],
        record=_record(maximum, method),
        notes=notes,
    )


def _record(maximum: Maximum, method: str) -> dict[str, Any]:
    matrices = maximum.parameters.matrices
    full = log_likelihood(matrices, maximum.equations, "ml")
    n_parameters = matrices.fixed.shape[2] + len(maximum.natural)
    record = likelihood_record(
        full, n_parameters, int(matrices.sampled.sum()), maximum.is_converged
    )
    if method == "reml":
        record["restricted_log_likelihood"] = log_likelihood(matrices, maximum.equations, "reml")
    return record


def _variance_estimates(
    maximum: Maximum, covariance: Floats, undetermined: Mask
) -> tuple[list[Estimate], list[str]]:
    parameters, natural = maximum.parameters, maximum.natural
    matrices, found, notes = parameters.matrices, [], []
    at_bounds: dict[str, list[Name]] = {}
    for k, name in enumerate(parameters.names):
        slopes = np.eye(len(natural))[k]
        if k < parameters.n_variances:
            unit = matrices.scaled.unit(matrices.model.sd_parameters[k])
            value, boundary = unit * np.sqrt(natural[k]), natural[k] == 0
            slopes *= np.nan if boundary else unit**2 / (2 * value)
            words = (
                "zero: the data show none of this effect, so the estimates have none, and "
                "their intervals, and those of changes, may be too narrow"
            )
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
            boundary = bool(
                np.isclose(value, parameters.rho_bounds[k - parameters.n_moments], atol=1e-6).any()
            )
            words = f"{value:.2f}, the end of its allowed range"
        se = np.nan if boundary else float(np.sqrt(slopes @ covariance @ slopes))
        found.append(Estimate(name, float(value), np.nan if undetermined[k] else se))
        if undetermined[k]:
            notes.append(
                f"The data cannot determine {name}, so its value is arbitrary, as is any "
                'prediction that rests on it. Use a simpler model, or method "hb".'
            )
        elif boundary:
            at_bounds.setdefault(words, []).append(name)
    notes += [
        f"{listing(names, 8)} {'is' if len(names) == 1 else 'are'} estimated as {words}. "
        'Method "hb" averages over the values that the data allow instead.'
        for words, names in at_bounds.items()
    ]
    return found, notes


def _matrices(program: Program) -> ModelMatrices:
    """The other programs' models refuse these methods, and have no fixed variances."""
    return cast(IntegratedProgram, program).matrices


def known_covariance_test(program: Program) -> dict[str, float]:
    """The likelihood-ratio test of the fixed variances against their ML estimates."""
    matrices = _matrices(program)
    freed = replace(matrices.model, known={})
    forms = (ModelMatrices(freed, standardise(freed)), matrices)
    best, fixed = (log_likelihood(each, maximise(each, "ml").equations, "ml") for each in forms)
    statistic, df = max(2 * (best - fixed), 0), len(matrices.model.known)
    return {"statistic": statistic, "df": df, "p_value": float(chdtrc(df, statistic))}
