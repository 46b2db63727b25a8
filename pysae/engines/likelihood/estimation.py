"""An empirical Bayes fit of a latent model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
from scipy.special import chdtrc

from pysae.arrays import Floats, Mask
from pysae.effects.base import covariance_parameters
from pysae.engines.likelihood.eblup import Eblup, Estimate, likelihood_record
from pysae.engines.likelihood.maximum import Maximum, known_maximum, maximise
from pysae.engines.likelihood.mse import second_order_terms
from pysae.engines.likelihood.parameters import Coordinates
from pysae.engines.likelihood.sparse_mse import sparse_mse
from pysae.errors import listing
from pysae.latent.conditional import Conditional
from pysae.latent.model import LatentModel, Method
from pysae.linalg.blocks import root
from pysae.priors.parameters import Kind, Name, Parameter
from pysae.priors.settings import Priors
from pysae.programs.base import Program
from pysae.programs.latent.latent_program import LatentProgram

# In sampling variances. Where the data say little of a variance, the MSE's expansion can pass this,
# though at worst the estimate would be the direct one.
_MOST_MSE = 2


def estimate(program: Program, method: str, found: Mapping[Name, float] | None = None) -> Eblup:
    """``found`` has the parameters by name, where a fit has already maximised the likelihood."""
    # The other programs' models refuse these methods.
    latent, how = cast(LatentProgram, program).latent, Method(method)
    maximum = maximise(latent, how) if found is None else known_maximum(latent, found)
    predictor, scaled, rows = (
        maximum.at(Method.EMPIRICAL_BAYES),
        latent.scaled,
        latent.matrices.grid.rows,
    )
    equations, normal = predictor.equations, _linearised(maximum, predictor)
    mean, blocks, tall = equations.theta()
    theta = rows(mean[..., 0])
    if latent.matrices.layout:
        mse = sparse_mse(normal, equations, how)
        covariance, undetermined = mse.covariance, mse.undetermined
        own, shared, floored = np.zeros((len(theta), 1)), mse.root, mse.is_floored
    else:
        addition, covariance, undetermined = second_order_terms(normal, equations, how)
        own, shared, floored = rows(root(blocks + addition)), rows(tall), np.zeros(len(theta), bool)
    errors = rows(np.diagonal(equations.covariances.errors, 0, 1, 2))
    most = np.where(program.survey.sampled, _MOST_MSE * errors, np.inf)
    excess = np.maximum((np.sum(own**2, axis=1) + np.sum(shared**2, axis=1)) / abs(most), 1)
    own, shared = own / np.sqrt(excess)[:, None], shared / np.sqrt(excess)[:, None]
    if predictor.sites:
        # A rate's mean grows with theta's variance, but must not with the variances' own error.
        first_order = rows(np.diagonal(blocks, 0, 1, 2) + np.sum(tall**2, axis=2))
        added = np.sum(own**2, axis=1) + np.sum(shared**2, axis=1) - first_order
        theta = theta - added / 2 * program.survey.transform.bend(scaled.centre + theta)
    variances, notes = _variance_estimates(maximum, covariance, undetermined)
    if floored.any():
        notes.append(
            f"The second-order MSE fails for {program.survey.keys.where(floored)}, where it is set "
            "to "
            'half the first-order one. Do not rely on those intervals: use method "hb".'
        )
    if (excess > 1).any():
        notes.append(
            f"The second-order MSE fails for {program.survey.keys.where(excess > 1)}, where it is "
            'set to twice the direct estimate\'s variance. Method "hb" does better there.'
        )
    shared *= scaled.scale[:, None]
    # Under REML the coefficients are integrated out, and with few cases their mode is biased.
    estimated = maximum.at(how) if how is Method.ML else predictor
    values = scaled.to_user[:, :-1] @ estimated.coefficients() + scaled.to_user[:, -1]
    to_user = scaled.to_user[:, :-1] @ equations.to_coefficients
    errors = np.linalg.norm(to_user @ equations.coefficient_root, axis=1)
    return Eblup(
        theta=scaled.centre + scaled.scale * theta,
        own_root=scaled.scale[:, None] * own,
        shared_root=shared,
        parameters=[*map(Estimate, latent.model.shared_names, values, errors), *variances],
        record=_record(maximum, how),
        notes=notes,
    )


def _linearised(maximum: Maximum, predictor: Conditional) -> Maximum:
    """The maximum in the normal model of the predictor's sites, whose MSE stands for the fit's."""
    if not (sites := predictor.sites):
        return maximum
    latent, dispersion = (
        maximum.coordinates.latent,
        maximum.natural[maximum.coordinates.dispersions].sum(),
    )
    matrices = latent.matrices.with_sites(sites.response, 1 / (1 / sites.precision - dispersion))
    return Maximum(Coordinates(latent.with_normal_likelihood(matrices)), maximum.natural)


def _record(maximum: Maximum, method: Method) -> dict[str, Any]:
    matrices = maximum.coordinates.matrices
    n_parameters = matrices.fixed.shape[2] + len(maximum.natural)
    record = likelihood_record(
        maximum.log_likelihood(Method.ML),
        n_parameters,
        int(matrices.seen.sum()),
        maximum.is_converged,
    )
    if method is Method.REML:
        record["restricted_log_likelihood"] = maximum.log_likelihood(method)
    if maximum.sites:
        record["approximation"] = {"name": "Laplace's approximation"}
    return record


def _variance_estimates(
    maximum: Maximum, covariance: Floats, undetermined: Mask
) -> tuple[list[Estimate], list[str]]:
    parameters, natural = maximum.coordinates, maximum.natural
    matrices, found, notes = parameters.matrices, [], []
    at_bounds: dict[str, list[Name]] = {}
    for k, name in enumerate(parameters.names):
        slopes = np.eye(len(natural))[k]
        if k < parameters.n_variances:
            value = matrices.to_user(matrices.model.sd_parameters[k], np.sqrt(natural[k]))
            boundary, is_dispersion = (
                natural[k] == 0,
                matrices.model.priors.kind(name) is Kind.DISPERSION,
            )
            slopes *= np.nan if boundary else value / natural[k] * (1 if is_dispersion else 0.5)
            words = (
                "infinite: the counts vary no more than the effects explain"
                if is_dispersion
                else "zero: the data show none of this effect, so the estimates have none, and "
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


def known_covariance_test(program: Program) -> dict[str, float] | None:
    """The likelihood-ratio test of any fixed variances against their ML estimates."""
    if not isinstance(program, LatentProgram) or not (known := program.model.known):
        return None
    priors = Priors("default", [Parameter("coefficient"), *covariance_parameters("area", True)])
    freed = LatentModel(replace(program.model, known={}, priors=priors), program.latent.likelihood)
    best, fixed = (
        maximise(each, Method.ML).log_likelihood(Method.ML) for each in (freed, program.latent)
    )
    statistic = max(2 * (best - fixed), 0)
    return {
        "statistic": statistic,
        "df": len(known),
        "p_value": float(chdtrc(len(known), statistic)),
    }
