"""The likelihood of a mixed model, and its maximum."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from pysae.arrays import Floats
from pysae.engines.likelihood.parameters import Parameters, complex_step, slope
from pysae.models.conditional import Conditional
from pysae.models.mixed.form import MixedForm
from pysae.models.structured import Covariances, Structured, block_product, inner

# In log-likelihood for a step of about one standard error.
_FLAT_GRADIENT = 1e-4


@dataclass(frozen=True)
class Maximum:
    parameters: Parameters
    natural: Floats
    conditional: Conditional
    is_converged: bool


def log_likelihood(form: MixedForm, conditional: Conditional, method: str) -> float:
    """In the user's units, before any transform. REML's is that of orthonormal error contrasts."""
    sampled, n_fixed = form.model.survey.sampled, form.fixed.shape[2]
    rescaling = (np.log(form.scaled.spread) - form.model.survey.log_slope())[sampled].sum()
    if method == "ml":
        return _standardised(form, conditional, method) - float(
            rescaling + sampled.sum() * np.log(2 * np.pi) / 2
        )
    user_columns = np.linalg.qr(form.model.design.fixed[sampled], mode="r")
    volume = np.log(np.abs(np.diag(user_columns) / np.diag(form.scaled.fixed_directions))).sum()
    constant = volume - rescaling - (sampled.sum() - n_fixed) * np.log(2 * np.pi) / 2
    return _standardised(form, conditional, method) + float(constant)


def _standardised(form: MixedForm, conditional: Conditional, method: str) -> float:
    if method == "ml":
        _, log_determinant = conditional.precision(form.whole_penalised)
    else:
        log_determinant = (
            conditional.block_log_determinant + conditional.coefficient_log_determinant
        )
    return -0.5 * (log_determinant + conditional.residual_sum_of_squares())


def _score(
    form: MixedForm, conditional: Conditional, derivatives: list[Covariances], method: str
) -> Floats:
    """(r' dV r - tr(M dV)) / 2, where M is P for REML and V^-1 for ML."""
    columns, residual = form.penalised, conditional.weighted_residual
    metric: Structured = conditional.projection
    if method == "ml":
        columns = form.whole_penalised
        metric, _ = conditional.precision(columns)
    by_block = block_product(residual, residual.swapaxes(1, 2)) - metric.diagonal_blocks()
    pull = inner(columns, residual)
    by_shared = pull @ pull.T - inner(columns, metric.apply(columns))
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
        form, scaled = parameters.form, parameters.form.scaled
        seen = form.model.survey.sampled
        fitted = scaled.fixed[seen] @ (scaled.fixed[seen].T @ scaled.direct[seen] / seen.sum())
        scatter = np.mean((scaled.direct[seen] - fitted) ** 2)
        self.sizes = np.ones(len(parameters.names))
        self.sizes[: parameters.n_moments] = np.sqrt(
            max(scatter, np.median(scaled.sampling_variance[seen])) / 2
        )
        # Without autocorrelations the model is linear in its natural parameters.
        self._is_linear = not form.model.autocorrelations
        self._derivatives = parameters.derivatives(np.full(len(self.sizes), 0.5))
        self.weight = 1 / float(seen.sum())

    def natural(self, point: Floats) -> Floats:
        return np.asarray(self.parameters.natural(point * self.sizes))

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        parameters, form, natural = self.parameters, self.parameters.form, self.natural(point)
        try:
            conditional = Conditional(form, parameters.covariances(natural))
        except np.linalg.LinAlgError:
            return np.inf, np.zeros(len(point))  # A trial step far too long; the search backs off.
        derivatives = self._derivatives if self._is_linear else parameters.derivatives(natural)
        score = _score(form, conditional, derivatives, self.method)
        gradient = slope(complex_step(self.natural, point)) @ score
        return -self.weight * _standardised(form, conditional, self.method), -self.weight * gradient


def maximise(form: MixedForm, method: str) -> Maximum:
    parameters = Parameters(form)
    natural, is_converged = np.empty(0), True
    if parameters.names:
        objective = _Objective(parameters, method)
        is_variance = np.arange(len(parameters.names)) < parameters.n_variances
        # The likelihood can peak both at zero and inside, so start on either side.
        searches = [
            minimize(objective, size * is_variance, jac=True, method="BFGS", options={"gtol": 1e-6})
            for size in (1.0, 0.1)
        ]
        point, gradient = _polish(objective, min(searches, key=lambda each: each.fun).x)
        is_converged = bool(np.abs(gradient).max() < _FLAT_GRADIENT * np.sqrt(objective.weight))
        point[: parameters.n_moments][np.abs(point[: parameters.n_moments]) < 1e-7] = 0
        natural = objective.natural(point)
    conditional = Conditional(form, parameters.covariances(natural))
    return Maximum(parameters, natural, conditional, is_converged)


def _polish(objective: _Objective, point: Floats) -> tuple[Floats, Floats]:
    """Newton steps, which reach full precision where comparing function values no longer can."""
    value, gradient = objective(point)
    for _ in range(20):
        if np.abs(gradient).max() < 1e-13:
            break
        nearby = np.array([objective(point + 1e-7 * axis)[1] for axis in np.eye(len(point))])
        curvature = (nearby - gradient) / 1e-7
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        # Flat directions, such as the correlation of an effect with no variance, are left alone.
        steep = values > 1e-6 * values.max()
        trial = point - vectors[:, steep] @ (vectors[:, steep].T @ gradient / values[steep])
        trial_value, trial_gradient = objective(trial)
        if trial_value > value + 1e-12 or np.abs(trial_gradient).max() >= np.abs(gradient).max():
            break
        point, value, gradient = trial, trial_value, trial_gradient
    return point, gradient
