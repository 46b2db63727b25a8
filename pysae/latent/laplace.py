"""Laplace's approximation to the marginal likelihood, as lme4 and glmmTMB use it.

Under REML the coefficients are integrated out with the effects. Under ML they take the values that
maximise the approximation.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pysae.arrays import Floats
from pysae.latent.conditional import Conditional, Sites
from pysae.latent.matrices import ModelMatrices, Parameters
from pysae.likelihoods.base import Likelihood
from pysae.linalg.blocks import inner, times
from pysae.linalg.equations import Covariances, MixedModelEquations
from pysae.linalg.score import Score

_TOLERANCE, _MOST_STEPS, _LONGEST_STEP = 1e-9, 200, 2.0
_DIFFERENCE = 1e-4


class Laplace(Conditional):
    """The sites have the likelihood's slope and curvature at the mode, which Newton's method finds.

    A move of the mode changes those curvatures, and so the approximation, at the rate ``tilt``.
    """

    sites: Sites

    def __init__(
        self,
        matrices: ModelMatrices,
        parameters: Parameters,
        likelihood: Likelihood,
        start: Sites,
    ) -> None:
        super().__init__(matrices, parameters, None)
        self._likelihood, own = likelihood, matrices.likelihood_at(likelihood, parameters)
        theta, distance, rough_variance = start.theta, np.inf, own.rough_variance
        last, share = np.zeros(len(theta)), 1.0
        for _ in range(_MOST_STEPS):
            # Far from the mode, a row that is not log-concave there could send a step downhill.
            self.sites = _matched(own, theta, 0.01 / rough_variance if distance > 1 else None)
            self.equations = self._solved(self.covariances, self.sites)
            curvatures = (
                own.score_and_information(theta + h)[1] for h in (_DIFFERENCE, -_DIFFERENCE)
            )
            self.tilt = -self._variances() * np.subtract(*curvatures) / (4 * _DIFFERENCE)
            step = self._next_mode() - theta
            was_near, distance = distance <= 1, float(step**2 @ (1 / rough_variance))
            if distance < _TOLERANCE and was_near:
                return
            share, last = (
                _relaxed(share, last / rough_variance**0.5, step / rough_variance**0.5),
                step,
            )
            theta = theta + (share * step).clip(-_LONGEST_STEP, _LONGEST_STEP)
        raise np.linalg.LinAlgError("The effects have no mode.")

    def _mode(self, sites: Sites, equations: MixedModelEquations) -> Floats:
        errors = np.diagonal(equations.covariances.errors, 0, 1, 2)
        misses = self.matrices.at_sampled(errors * equations.weighted_residual[..., 0])
        return sites.response - misses

    def _next_mode(self) -> Floats:
        return self._mode(self.sites, self.equations)

    def _variances(self) -> Floats:
        errors = 1 / self.sites.precision
        return errors - errors**2 * self.matrices.at_sampled(self.equations.projection.diagonal())

    @cached_property
    def score(self) -> Score:
        return Score(self.equations, self.matrices.on_grid(self.tilt / self.sites.precision))

    def _value(self, likelihood: Likelihood, sites: Sites, equations: MixedModelEquations) -> float:
        correction = np.sum(likelihood.log_density(sites.theta) - sites.log_density(sites.theta))
        moved = self.tilt @ (self._mode(sites, equations) - sites.theta)
        return float(equations.log_marginal() + correction + moved)

    @property
    def log_marginal(self) -> float:
        own = self.matrices.likelihood_at(self._likelihood, self.parameters)
        return self._value(own, self.sites, self.equations)

    def change_towards(self, parameters: Parameters) -> float:
        """A new dispersion changes the sites. One Newton step, with the tilt, allows for that."""
        own, before = (
            self.matrices.likelihood_at(self._likelihood, each)
            for each in (parameters, self.parameters)
        )
        if own.parameter_values() == before.parameter_values():
            return super().change_towards(parameters)
        sites = _matched(own, self.sites.theta, None)
        equations = self._solved(self.matrices.covariances(*parameters), sites)
        return self._value(own, sites, equations) - self.log_marginal


class ProfiledLaplace(Laplace):
    """For ML. The equations are given the fixed coefficients."""

    def __init__(
        self,
        matrices: ModelMatrices,
        parameters: Parameters,
        likelihood: Likelihood,
        start: Sites,
    ) -> None:
        self._fixed = np.zeros((matrices.fixed.shape[2], 1))
        super().__init__(matrices, parameters, likelihood, start)

    def _solved(self, covariances: Covariances, sites: Sites) -> MixedModelEquations:
        working = self.matrices.with_sites(sites.response, sites.precision)
        covariances = replace(covariances, errors=working.errors)
        return MixedModelEquations(working.given_coefficients(self._fixed), covariances)

    def coefficients(self) -> Floats:
        """The fixed ones take in the part of each shared effect that their columns span."""
        shared, overlaps = super().coefficients(), self.matrices.scaled.overlaps
        return np.append(
            self._fixed[:, 0] + np.hstack([self._fixed[:, :0], *overlaps]) @ shared, shared
        )

    def _next_mode(self) -> Floats:
        """The best coefficients are those of generalised least squares on a tilted response."""
        matrices, equations = self.matrices, self.equations
        weighted = equations.project(matrices.fixed)
        shift = matrices.on_grid(self.tilt / self.sites.precision)
        slope = inner(weighted, equations.data.direct + shift)
        step = np.asarray(np.linalg.solve(inner(weighted, matrices.fixed), slope), dtype=float)
        equations.move_direct(-times(matrices.fixed, step))
        self._fixed = self._fixed + step
        return self._mode(self.sites, equations)


def _relaxed(share: float, last: Floats, step: Floats) -> float:
    """How much of a step to take, by Aitken's rule. With few cases, ML's steps can oscillate."""
    if step @ step < 0.01 * last @ last or not last.any():
        return 1.0
    change = step - last
    return float(np.clip(-share * (last @ change) / (change @ change + 1e-300), 0.05, 1))


def _matched(likelihood: Likelihood, theta: Floats, least: Floats | None) -> Sites:
    score, information = likelihood.score_and_information(theta)
    if least is not None:
        information = np.where(information > 0, information, least)
    precision = np.where(np.abs(information) > 1e-12, information, 1e-12)
    return Sites(theta + score / precision, precision, theta)
