"""The likelihood of a mixed model, and its maximum."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from pysae.arrays import Floats
from pysae.engines.likelihood.parameters import Parameters, complex_step, slope
from pysae.linalg.blocks import BlockLowRank, Covariances, block_product, inner
from pysae.linalg.equations import MixedModelEquations
from pysae.linalg.orthogonal import mean_squared_residual
from pysae.priors.parameters import Name
from pysae.programs.integrated.matrices import ModelMatrices

# In log-likelihood for a step of about one standard error.
_FLAT_GRADIENT = 1e-4
_DIFFERENCE = 1e-5


@dataclass(frozen=True)
class Maximum:
    parameters: Parameters
    natural: Floats
    equations: MixedModelEquations
    is_converged: bool


def log_likelihood(matrices: ModelMatrices, equations: MixedModelEquations, method: str) -> float:
    """In the user's units, before any transform. REML's is that of orthonormal error contrasts."""
    sampled, n_fixed = matrices.model.survey.sampled, matrices.fixed.shape[2]
    rescaling = (np.log(matrices.scaled.scale) - matrices.model.survey.log_jacobian())[
        sampled
    ].sum()
    if method == "ml":
        return _standardised(matrices, equations, method) - float(
            rescaling + sampled.sum() * np.log(2 * np.pi) / 2
        )
    user_columns = np.linalg.qr(matrices.model.design.fixed[sampled], mode="r")
    volume = np.log(np.abs(np.diag(user_columns) / np.diag(matrices.scaled.fixed_directions))).sum()
    constant = volume - rescaling - (sampled.sum() - n_fixed) * np.log(2 * np.pi) / 2
    return _standardised(matrices, equations, method) + float(constant)


def _standardised(matrices: ModelMatrices, equations: MixedModelEquations, method: str) -> float:
    if method == "ml":
        log_determinant = equations.log_determinant(matrices.whole_penalised)
    else:
        log_determinant = equations.block_log_determinant + equations.coefficient_log_determinant
    return -0.5 * (log_determinant + equations.residual_sum_of_squares())


def _score(
    matrices: ModelMatrices,
    equations: MixedModelEquations,
    derivatives: list[Covariances],
    method: str,
) -> Floats:
    """(r' dV r - tr(M dV)) / 2, where M is P for REML and V^-1 for ML."""
    columns, residual = matrices.penalised, equations.weighted_residual
    metric: BlockLowRank = equations.projection
    if method == "ml":
        columns = matrices.whole_penalised
        metric = equations.precision(columns)
    by_block = block_product(residual, residual.swapaxes(1, 2)) - metric.diagonal_blocks()
    right_side = inner(columns, residual)
    by_shared = right_side @ right_side.T - inner(columns, metric.apply(columns))
    return 0.5 * np.array(
        [
            np.vdot(by_block, d.effects + d.errors) + np.vdot(by_shared, d.shared)
            for d in derivatives
        ]
    )


class _Objective:
    """Minus the log-likelihood, in free parameters divided by their rough size."""

    def __init__(self, parameters: Parameters, method: str) -> None:
        self.parameters, self.method = parameters, method
        matrices, scaled = parameters.matrices, parameters.matrices.scaled
        seen = matrices.model.survey.sampled
        scatter = mean_squared_residual(scaled.fixed, scaled.direct, seen)
        self.sizes = np.ones(len(parameters.names))
        self.sizes[: parameters.n_moments] = np.sqrt(
            max(scatter, np.median(scaled.sampling_variance[seen])) / 2
        )
        # Without autocorrelations the model is linear in its natural parameters.
        self._is_linear = not matrices.model.autocorrelations
        self._derivatives = (
            [] if matrices.layout else parameters.derivatives(np.full(len(self.sizes), 0.5))
        )
        self.weight = 1 / float(seen.sum())

    def natural(self, point: Floats) -> Floats:
        return np.asarray(self.parameters.natural(point * self.sizes))

    def _value(self, point: Floats) -> float:
        matrices, covariances = (
            self.parameters.matrices,
            self.parameters.covariances(self.natural(point)),
        )
        return -self.weight * _standardised(
            matrices, MixedModelEquations(matrices, covariances), self.method
        )

    def _by_differences(self, point: Floats) -> tuple[float, Floats]:
        """With sparse effects, the score's traces would cost more than these factorisations."""
        try:
            # The middle comes first, since the steps in an SD can use its prior's factor again.
            value, steps = self._value(point), _DIFFERENCE * np.eye(len(point))
            ahead, behind = np.transpose(
                [(self._value(point + h), self._value(point - h)) for h in steps]
            )
            return value, (ahead - behind) / (2 * _DIFFERENCE)
        except np.linalg.LinAlgError:
            return np.inf, np.zeros(len(point))

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        if self.parameters.matrices.layout:
            return self._by_differences(point)
        parameters, matrices, natural = (
            self.parameters,
            self.parameters.matrices,
            self.natural(point),
        )
        try:
            equations = MixedModelEquations(matrices, parameters.covariances(natural))
        except np.linalg.LinAlgError:
            return np.inf, np.zeros(len(point))  # A trial step far too long; the search backs off.
        derivatives = self._derivatives if self._is_linear else parameters.derivatives(natural)
        score = _score(matrices, equations, derivatives, self.method)
        gradient = slope(complex_step(self.natural, point)) @ score
        return -self.weight * _standardised(
            matrices, equations, self.method
        ), -self.weight * gradient


def maximise(matrices: ModelMatrices, method: str) -> Maximum:
    parameters = Parameters(matrices)
    natural, is_converged = np.empty(0), True
    if parameters.names:
        objective = _Objective(parameters, method)
        is_variance = np.arange(len(parameters.names)) < parameters.n_variances
        # With few areas the likelihood can peak both at zero and inside, so start on either side.
        is_costly = matrices.layout is not None and matrices.grid.n_areas > 500
        searches = [
            minimize(objective, size * is_variance, jac=True, method="BFGS", options={"gtol": 1e-6})
            for size in (1.0, 0.1)[: 1 if is_costly else 2]
        ]
        point, gradient = _polish(objective, min(searches, key=lambda each: each.fun).x)
        is_converged = bool(np.abs(gradient).max() < _FLAT_GRADIENT * np.sqrt(objective.weight))
        point[: parameters.n_moments][np.abs(point[: parameters.n_moments]) < 1e-7] = 0
        natural = objective.natural(point)
    equations = MixedModelEquations(matrices, parameters.covariances(natural))
    return Maximum(parameters, natural, equations, is_converged)


def known_maximum(matrices: ModelMatrices, found: Mapping[Name, float]) -> Maximum:
    parameters = Parameters(matrices)
    moments, rho = matrices.parameters(found)
    natural = np.concatenate([moments[parameters.rows, parameters.columns], rho])
    equations = MixedModelEquations(matrices, parameters.covariances(natural))
    return Maximum(parameters, natural, equations, is_converged=True)


def _polish(objective: _Objective, point: Floats) -> tuple[Floats, Floats]:
    """Newton steps, which reach full precision where comparing function values no longer can."""
    value, gradient = objective(point)
    flat, step = (1e-9, 1e-4) if objective.parameters.matrices.layout else (1e-13, 1e-7)
    for _ in range(20):
        if np.abs(gradient).max() < flat:
            break
        nearby = np.array([objective(point + step * axis)[1] for axis in np.eye(len(point))])
        curvature = (nearby - gradient) / step
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        # Flat directions, such as the correlation of an effect with no variance, are left alone.
        steep = values > 1e-6 * values.max()
        trial = point - vectors[:, steep] @ (vectors[:, steep].T @ gradient / values[steep])
        trial_value, trial_gradient = objective(trial)
        if trial_value > value + 1e-12 or np.abs(trial_gradient).max() >= np.abs(gradient).max():
            break
        point, value, gradient = trial, trial_value, trial_gradient
    return point, gradient
