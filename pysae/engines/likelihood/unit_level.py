"""Empirical best prediction under the nested-error model, and its mean squared error."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from pysae.arrays import Floats
from pysae.engines.likelihood.eblup import Eblup, Estimate, likelihood_record
from pysae.engines.progress import task_bar
from pysae.linalg.nested_error import NestedFit
from pysae.models.unit_level.predictor import Parameters
from pysae.models.unit_level.unit_level_program import POWER, SDS, UnitLevelProgram

_N_REPLICATES = 200
_N_DRAWS, _N_DRAWS_IN_BOOTSTRAP = 2000, 10


def estimate_from_records(
    program: UnitLevelProgram, method: str, seed: int, progress: bool | None
) -> Eblup:
    sample, rng = program.sample, np.random.default_rng(seed)
    fit, power = (
        (program.reml, program.power) if method == "reml" else sample.fit(sample.values, method)
    )
    theta, notes = _best_predictor(program, fit, power, sample.values, rng, _N_DRAWS)[0], []
    if program.indicator.is_linear:
        own, shared = _analytic_errors(program, fit, method)
    else:
        with task_bar("Bootstrapping the MSE", _N_REPLICATES, progress) as advance:
            shared = _bootstrap_errors(program, fit, power, method, rng, advance)
        own = np.zeros(len(theta))
        notes.append(
            f"The MSE is from {_N_REPLICATES} parametric bootstrap samples, so each sd has a Monte "
            "Carlo error of about 5%."
        )
    if not fit.area_variance:
        notes.append(
            'area_sd is estimated as zero, so the intervals are too narrow. Use method "hb".'
        )
    parameters, jacobian = (
        _parameters(program, fit, power),
        sample.scale.log_jacobian(sample.values),
    )
    sums = sample.columns.sums(
        sample.scale.forward(sample.values, power) - sample.columns.design @ fit.beta
    )
    full = NestedFit.at(
        sums, fit.area_variance / fit.unit_variance, "ml", fit.unit_variance
    ).log_likelihood
    record = likelihood_record(
        full + jacobian, len(parameters), len(sample.values), is_converged=True
    )
    return Eblup(theta, own[:, None], shared, parameters, record, notes)


def _parameters(program: UnitLevelProgram, fit: NestedFit, power: float) -> list[Estimate]:
    to_user = solve_triangular(program.sample.triangle, np.eye(len(fit.beta)))
    errors = np.sqrt(np.diag(to_user @ fit.covariance @ to_user.T))
    sds = np.sqrt([fit.area_variance, fit.unit_variance])
    of_sds = np.sqrt(np.diag(fit.variances_covariance(program.sample.columns.size))) / np.where(
        sds > 0, 2 * sds, np.nan
    )
    found = [
        *map(Estimate, program.names, to_user @ fit.beta, errors),
        *map(Estimate, SDS, sds, of_sds),
    ]
    return (
        [*found, Estimate(POWER, power, program.sample.power_se(power))]
        if program.has_power
        else found
    )


def _repeated(fit: NestedFit, power: float, n: int) -> Parameters:
    return Parameters(
        np.tile(fit.beta, (n, 1)),
        *(np.full(n, each) for each in (fit.area_variance, fit.unit_variance, power)),
    )


def _best_predictor(
    program: UnitLevelProgram,
    fit: NestedFit,
    power: float,
    values: Floats,
    rng: np.random.Generator,
    n: int,
) -> Floats:
    """By area: the estimate, and its Monte Carlo variance where it has no closed form."""
    is_closed, found = program.indicator.has_closed_form, []
    given, means = (
        _repeated(fit, power, 1 if is_closed else n),
        program.sample.columns.means(program.sample.scale.forward(values, power)),
    )
    for k, (predictor, own) in enumerate(
        zip(program.predictors, program.by_area(values), strict=True)
    ):
        mean, variance = program.effects(given, k, means[program.place[k]])
        if is_closed and predictor.n_unsampled >= 0.5:
            found.append((predictor.expected(given, mean, variance[0], own)[0], 0.0))
        else:
            draws = predictor.draws(given, rng.normal(mean, np.sqrt(variance)), own, rng)
            found.append((draws.mean(), draws.var() / max(len(draws) - 1, 1)))
    return np.transpose(found)


def _bootstrap_errors(
    program: UnitLevelProgram,
    fit: NestedFit,
    power: float,
    method: str,
    rng: np.random.Generator,
    advance: Callable[[], None],
) -> Floats:
    """González-Manteiga and others (2008). The errors' squares sum to the MSE."""
    sample, truth, errors, noise = program.sample, _repeated(fit, power, 1), [], []
    columns, n_areas = sample.columns, len(program.place)
    # A Box-Cox transform has a least value, which a new sample must stay above.
    least = 1e-6 * sample.scale.unit - sample.scale.shift if program.has_power else -np.inf
    for _ in range(_N_REPLICATES):
        sampled, other = (
            rng.normal(0, np.sqrt(fit.area_variance), n) for n in (len(columns.size), n_areas)
        )
        y = rng.normal(
            columns.design @ fit.beta + sampled[columns.area], np.sqrt(fit.unit_variance)
        )
        values, effects = (
            sample.scale.back(y, power).clip(least),
            np.where(program.place >= 0, sampled[program.place], other),
        )
        actual = [
            predictor.draws(truth, effects[k : k + 1], own, rng)[0]
            for k, (predictor, own) in enumerate(
                zip(program.predictors, program.by_area(values), strict=True)
            )
        ]
        found, variance = _best_predictor(
            program, *sample.fit(values, method), values, rng, _N_DRAWS_IN_BOOTSTRAP
        )
        errors.append(found - actual)
        noise.append(variance)
        advance()
    squares = np.sum(np.square(errors), axis=0)
    kept = (1 - np.sum(noise, axis=0) / np.where(squares > 0, squares, 1)).clip(0.5)
    return np.asarray(np.transpose(errors * np.sqrt(kept / _N_REPLICATES)))


def _analytic_errors(
    program: UnitLevelProgram, fit: NestedFit, method: str
) -> tuple[Floats, Floats]:
    """Prasad and Rao's g1 + g2 + 2 g3, for a finite population: own SDs, and g2's root."""
    columns, area, unit = program.sample.columns, fit.area_variance, fit.unit_variance
    n, mean_x = np.append(columns.size, 0)[program.place], columns.mean_x[program.place]
    size = np.array([each.size for each in program.predictors])
    rest, weight, covariance = (
        (1 - n / size).clip(0),
        fit.shrinkage(n),
        fit.variances_covariance(columns.size),
    )
    g1 = (1 - weight) * area
    g3 = n * (np.array([unit, -area]) @ covariance @ [unit, -area]) / (unit + n * area) ** 3
    if method == "ml":
        # Datta and Lahiri (2000): the variances are biased by what the coefficients take.
        inverse = 1 / (unit + columns.size * area)
        leverage = (
            np.sum(columns.mean_x @ fit.covariance * columns.mean_x, axis=1)
            * columns.size
            * inverse**2
        )
        within = np.vdot(fit.covariance, columns.within.T @ columns.within) / unit**2
        bias = -covariance @ [leverage @ columns.size, leverage.sum() + within] / 2
        g1 = g1 - bias[0] * (1 - weight) ** 2 - bias[1] * weight**2 / np.maximum(n, 1)
    beyond = (
        np.array([each.unsampled_design for each in program.predictors])
        - (rest * weight)[:, None] * mean_x
    )
    return np.sqrt(rest**2 * (g1 + 2 * g3) + rest * unit / size), beyond @ np.linalg.cholesky(
        fit.covariance
    ) * (rest > 0)[:, None]
