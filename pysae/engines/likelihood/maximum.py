"""The likelihood of a mixed model, and its maximum."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from pysae.arrays import Floats
from pysae.engines.likelihood.parameters import Coordinates, complex_step, slope
from pysae.errors import InputError
from pysae.latent.conditional import Conditional, Sites
from pysae.latent.model import LatentModel, Method
from pysae.linalg.orthogonal import mean_squared_residual
from pysae.priors.parameters import Name

# In log-likelihood for a step of about one standard error.
_FLAT_GRADIENT = 1e-4
_DIFFERENCE = 1e-4


NO_MAXIMUM = (
    "The likelihood has no maximum. That happens where the table, or a category in the formula, "
    'has no cases or nothing but cases. Merge such a category with another, or use method "hb".'
)


@dataclass(frozen=True)
class Maximum:
    coordinates: Coordinates
    natural: Floats
    is_converged: bool = True
    sites: Sites | None = None

    def at(self, method: Method) -> Conditional:
        coordinates = self.coordinates
        try:
            return coordinates.latent.at(coordinates.parameters(self.natural), method, self.sites)
        except np.linalg.LinAlgError as error:
            raise InputError(NO_MAXIMUM) from error

    def log_likelihood(self, method: Method) -> float:
        """In the user's units, before any transform. REML's is of orthonormal error contrasts."""
        model, scaled = self.coordinates.latent.model, self.coordinates.latent.scaled
        sampled = model.survey.sampled
        constant = (model.survey.log_jacobian() - np.log(scaled.scale * np.sqrt(2 * np.pi)))[
            sampled
        ].sum()
        if method is Method.REML:
            user_columns = np.diag(np.linalg.qr(model.design.fixed[sampled], mode="r"))
            volume = np.abs(user_columns / np.diag(scaled.fixed_directions))
            constant += np.log(volume * np.sqrt(2 * np.pi)).sum()
        return self.at(method).log_marginal + float(constant)


class _Objective:
    """Minus the log-likelihood, in free parameters divided by their rough size."""

    def __init__(self, coordinates: Coordinates, method: Method) -> None:
        self.coordinates, self.method = coordinates, method
        matrices, scaled, seen = (
            coordinates.matrices,
            coordinates.latent.scaled,
            coordinates.matrices.seen,
        )
        scatter = mean_squared_residual(scaled.fixed, scaled.direct, seen)
        self.sizes = np.ones(len(coordinates.names))
        self.sizes[: coordinates.n_moments] = np.sqrt(
            max(scatter, np.median(scaled.sampling_variance[seen])) / 2
        )
        # A field's scale is a root, which a complex step cannot follow.
        self.by_differences = (
            np.arange(len(self.sizes)) if matrices.layout else coordinates.dispersions
        )
        # Without autocorrelations the model is linear in its natural parameters.
        is_linear = not (matrices.layout or matrices.model.autocorrelations)
        self._derivatives = (
            coordinates.derivatives(np.full(len(self.sizes), 0.5)) if is_linear else None
        )
        self.weight = 1 / float(seen.sum())
        self.sites: Sites | None = None

    def natural(self, point: Floats) -> Floats:
        return np.asarray(self.coordinates.natural(point * self.sizes))

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        try:
            with np.errstate(divide="raise", invalid="raise", over="raise"):
                value, gradient = self._log_likelihood(point)
        except (np.linalg.LinAlgError, FloatingPointError):
            return np.inf, np.zeros(len(point))  # A trial step far too long; the search backs off.
        return -self.weight * value, -self.weight * gradient

    def _log_likelihood(self, point: Floats) -> tuple[float, Floats]:
        coordinates, natural, gradient = self.coordinates, self.natural(point), np.zeros(len(point))
        at = coordinates.latent.at(coordinates.parameters(natural), self.method, self.sites)
        value, self.sites = at.log_marginal, at.sites
        if len(self.by_differences) < len(point):
            score = [*map(at.score.along, self._derivatives or coordinates.derivatives(natural))]
            gradient = slope(complex_step(self.natural, point)) @ score
        for k in self.by_differences:
            step = _DIFFERENCE * np.eye(len(point))[k]
            ahead, behind = (
                at.change_towards(coordinates.parameters(self.natural(point + h)))
                for h in (step, -step)
            )
            gradient[k] = (ahead - behind) / (2 * _DIFFERENCE)
        return value, gradient


def maximise(latent: LatentModel, method: Method) -> Maximum:
    coordinates = Coordinates(latent)
    if not coordinates.names:
        return Maximum(coordinates, np.empty(0))
    objective, matrices = _Objective(coordinates, method), latent.matrices
    is_variance = np.arange(len(coordinates.names)) < coordinates.n_variances
    # With few areas the likelihood can peak both at zero and inside, so start on either side.
    is_costly = (matrices.layout or latent.model.survey.counts) and matrices.grid.n_areas > 500
    searches = [
        minimize(objective, size * is_variance, jac=True, method="BFGS", options={"gtol": 1e-6})
        for size in (1.0, 0.1)[: 1 if is_costly else 2]
    ]
    point, gradient = _polish(objective, min(searches, key=lambda each: each.fun).x)
    is_converged = bool(np.abs(gradient).max() < _FLAT_GRADIENT * np.sqrt(objective.weight))
    point[: coordinates.n_moments][np.abs(point[: coordinates.n_moments]) < 1e-7] = 0
    return Maximum(coordinates, objective.natural(point), is_converged, objective.sites)


def known_maximum(latent: LatentModel, found: Mapping[Name, float]) -> Maximum:
    coordinates = Coordinates(latent)
    moments, rho = latent.matrices.parameters(found)
    return Maximum(coordinates, np.append(moments[coordinates.rows, coordinates.columns], rho))


def _polish(objective: _Objective, point: Floats) -> tuple[Floats, Floats]:
    """Newton steps, which reach full precision where comparing function values no longer can."""
    value, gradient = objective(point)
    flat, step = (1e-9, 1e-4) if len(objective.by_differences) or objective.sites else (1e-13, 1e-7)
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
