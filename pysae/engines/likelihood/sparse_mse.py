"""The EBLUP's mean squared error with sparse effects, with no matrix of areas by areas.

It is g1 + g2 + 2 g3, less the bias of g1 under ML, and for SAR less the g4 of Singh, Shukla and
Kundu (2005). The information is REML's under either method, as in R's sae. Both g1 and g2 are
exact; the information and g3 are sums over simulated data, which are exact too in a small model.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pysae.arrays import Floats, Mask
from pysae.effects.mixed_model import SPATIAL_AUTOCORRELATION
from pysae.engines.likelihood.maximum import Maximum
from pysae.engines.likelihood.mse import inverted
from pysae.latent.model import Method
from pysae.linalg.blocks import block_product, inner, times
from pysae.linalg.equations import MixedModelEquations, Regression
from pysae.linalg.grid import Grid
from pysae.linalg.simulation import Simulation, estimated
from pysae.priors.parameters import Name

_STEP, _CURVATURE_STEP = 1e-6, 2e-4
_N_PROBES = 32


@dataclass(frozen=True)
class SparseMse:
    """By sorted row, standardised. The errors are ``root`` times standard normals."""

    root: Floats
    covariance: Floats
    undetermined: Mask
    is_floored: Mask


def sparse_mse(maximum: Maximum, equations: MixedModelEquations, method: Method) -> SparseMse:
    terms, grid = _Terms(maximum, equations), maximum.coordinates.matrices.grid
    first_order = _variances(equations)
    mse = first_order + 2 * np.einsum("ab,ab...->...", terms.covariance, terms.g3)
    if SPATIAL_AUTOCORRELATION in maximum.coordinates.names:
        mse -= terms.g4()
    if method is Method.ML:
        mse -= terms.bias_of_g1()
    # The expansion fails where a variance is near zero, and its autocorrelation all but free.
    floor, mse = grid.rows(first_order) / 2, grid.rows(mse)
    root = _error_root(equations, grid)
    norms = np.linalg.norm(root, axis=1)
    root *= (np.sqrt(np.maximum(mse, floor).clip(0)) / np.where(norms > 0, norms, 1))[:, None]
    return SparseMse(root, terms.covariance, terms.undetermined, mse < floor)


def _variances(equations: MixedModelEquations) -> Floats:
    _, own, shared = equations.theta()
    return np.asarray(np.diagonal(own, axis1=1, axis2=2) + np.sum(shared**2, axis=2))


def _error_root(equations: MixedModelEquations, grid: Grid) -> Floats:
    """Errors on simulated data, which carry the correlation between areas into aggregates."""
    simulation, errors = Simulation(equations), []
    for noise in simulation.probes(400 if grid.n_rows < 20_000 else 200):
        truth, direct, _ = simulation.simulated(noise)
        errors.append(grid.rows(truth.theta - estimated(equations, direct).theta))
    return np.hstack(errors)


def _covariance_times(equations: MixedModelEquations, tall: Floats) -> Floats:
    assert equations.fields
    covariances, shared = (
        equations.covariances,
        equations.design[..., equations.data.fixed.shape[2] :],
    )
    own = block_product(covariances.effects + covariances.errors, tall)
    return own + times(shared, inner(shared, tall)) + equations.fields.prior_covariance_times(tall)


class _Terms:
    """Derivatives are by differences, taken away from the nearer bound."""

    def __init__(self, maximum: Maximum, equations: MixedModelEquations) -> None:
        self.maximum, self.coordinates, natural = maximum, maximum.coordinates, maximum.natural
        matrices, n = self.coordinates.matrices, len(natural)
        self._known = Regression(
            matrices.sampled, matrices.direct, matrices.fixed[..., :0], matrices.penalised
        )
        noise = np.nanmedian(matrices.scaled.sampling_variance)
        is_moment = np.arange(n) < self.coordinates.n_moments
        self._steps = _STEP * np.where(
            is_moment, np.abs(natural) + noise, np.where(natural > 0.5, -1, 1)
        )
        self._moved = [natural + step for step in np.diag(self._steps)]
        simulation = Simulation(equations)
        data = np.concatenate(
            [simulation.simulated(each)[1] for each in simulation.probes(_N_PROBES)], axis=2
        )
        slopes = self._slopes(lambda at: self._equations(at).project(data))
        weighted = [_covariance_times(equations, each) for each in slopes]
        information = np.array([[np.vdot(a, b) / 2 for a in slopes] for b in weighted])
        # What an effect with no variance leaves here is rounding.
        information[:, is_flat := np.diag(information) * (self._steps / _STEP) ** 2 < 1e-10] = 0
        information[is_flat] = 0
        self.covariance, self.undetermined = inverted(information)
        slopes = self._slopes(lambda at: estimated(self._given_coefficients(at), data).theta)
        self.g3 = np.einsum("aijk,bijk->abij", slopes, slopes)

    def _equations(self, natural: Floats) -> MixedModelEquations:
        return MixedModelEquations(self.coordinates.matrices, self.coordinates.covariances(natural))

    def _given_coefficients(self, natural: Floats) -> MixedModelEquations:
        return MixedModelEquations(self._known, self.coordinates.covariances(natural))

    def _g1(self, natural: Floats) -> Floats:
        return _variances(self._given_coefficients(natural))

    def _slopes(self, function: Callable[[Floats], Any]) -> Floats:
        here = function(self.maximum.natural)
        return np.array(
            [
                (function(at) - here) / step
                for at, step in zip(self._moved, self._steps, strict=True)
            ]
        )

    def g4(self) -> Floats | float:
        """Half the second derivative of the SAR covariance, as it passes into g1."""
        natural, names = self.maximum.natural, self.coordinates.names
        v, r = names.index(Name("area_sd")), names.index(SPATIAL_AUTOCORRELATION)
        if self.undetermined[r]:
            return 0
        step = _CURVATURE_STEP * np.eye(len(natural))[r]
        behind, here, ahead = (self._g1(natural + k * step) for k in (-1, 0, 1))
        slope, bend = (ahead - behind) / (2 * step[r]), (ahead - 2 * here + behind) / step[r] ** 2
        return np.asarray(
            self.covariance[v, r] * slope / natural[v]
            + self.covariance[r, r] * (bend / 2 + self.g3[r, r])
        )

    def bias_of_g1(self) -> Floats:
        def lost(natural: Floats) -> float:
            equations = self._equations(natural)
            return self.coordinates.matrices.log_profile(equations) - equations.log_marginal()

        return np.tensordot(self.covariance @ self._slopes(lost), self._slopes(self._g1), axes=1)
