"""The variance parameters of a mixed model, as the optimiser and as the theory see them.

The *natural* parameters are variances, covariances and autocorrelations. The *free* ones are
signed SDs, Cholesky factors and angles, in which the boundary is an ordinary smooth point.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pysae.arrays import Floats
from pysae.effects.mixed_model import PROCESS_SPATIAL_SHARE, SPATIAL_AUTOCORRELATION, SPATIAL_SHARE
from pysae.latent.matrices import Parameters
from pysae.latent.model import LatentModel
from pysae.linalg.equations import Covariances
from pysae.priors.parameters import Name

# An AR(1) process has no stationary variance at 1.
MAX_AUTOCORRELATION = 0.98
_REACH = {SPATIAL_AUTOCORRELATION: 0.999, SPATIAL_SHARE: 1.0, PROCESS_SPATIAL_SHARE: 1.0}
_STEP = 1e-30


def complex_step(function: Callable[[Any], Any], at: Floats) -> list[Any]:
    """The function a tiny imaginary step along each axis: derivatives without cancellation."""
    return [function(at + 1j * _STEP * axis) for axis in np.eye(len(at))]


def slope(stepped: Any) -> Floats:
    return np.asarray(np.imag(stepped) / _STEP)


class Coordinates:
    """``dispersions`` has the places of the likelihood's own parameters, which are variances."""

    def __init__(self, latent: LatentModel) -> None:
        self.latent, self.matrices, model = latent, latent.matrices, latent.model
        self.dispersions = model.positions(list(model.likelihood_sds))
        self.names: list[Name] = [each.name for each in model.free_sds]
        places = [(k, k) for k in range(len(self.names))]
        self.n_variances = len(places)
        for correlation in model.correlations:
            where = model.positions(correlation.sd_parameters)
            for name, a, b in [] if model.is_known(correlation) else correlation.pairs():
                self.names.append(name)
                places.append((where[b], where[a]))
        self.rows, self.columns = np.array(places, dtype=np.intp).reshape(-1, 2).T
        self.n_moments = len(places)
        self.names += model.autocorrelations
        self._known, _ = self.matrices.parameters(dict.fromkeys(self.names, 1.0))
        bounds = [
            np.multiply(model.bounds(n), _REACH.get(n, MAX_AUTOCORRELATION))
            for n in model.autocorrelations
        ]
        self.rho_bounds = np.reshape(bounds, (-1, 2))

    def natural(self, free: Any) -> Any:
        lower = np.zeros(self._known.shape, dtype=free.dtype)
        lower[self.rows, self.columns] = free[: self.n_moments]
        low, high = self.rho_bounds.T
        rho = low + (high - low) * (1 + np.sin(free[self.n_moments :])) / 2
        return np.concatenate([(lower @ lower.T)[self.rows, self.columns], rho])

    def parameters(self, natural: Any) -> Parameters:
        moments, rows, columns = self._known.astype(natural.dtype), self.rows, self.columns
        moments[rows, columns] = moments[columns, rows] = natural[: self.n_moments]
        return Parameters(moments, natural[self.n_moments :])

    def covariances(self, natural: Any) -> Covariances:
        """In the normal model that stands in for counts, a dispersion adds to each error."""
        found = self.matrices.covariances(*self.parameters(natural))
        if not len(self.dispersions):
            return found
        sampled = self.matrices.sampled[..., None] * np.eye(self.matrices.grid.area_size)
        return replace(found, errors=found.errors + natural[self.dispersions].sum() * sampled)

    def derivatives(self, natural: Floats) -> list[Covariances]:
        return [
            Covariances(slope(each.effects), slope(each.errors), slope(each.shared))
            for each in complex_step(self.covariances, natural)
        ]
