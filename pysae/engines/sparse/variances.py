"""The marginal posterior of a Gaussian model's variances, on a scale where it is near normal."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from pysae.arrays import Floats
from pysae.linalg.equations import MixedModelEquations
from pysae.linalg.intercepts import InterceptEquations
from pysae.linalg.simulation import Latent, Simulation
from pysae.programs.base import Draw
from pysae.programs.integrated import stan_data
from pysae.programs.integrated.program import IntegratedProgram


@dataclass(frozen=True)
class Point:
    """``values`` are in the user's units."""

    log_density: float
    values: Floats
    equations: MixedModelEquations | InterceptEquations


class Variances:
    """An SD has the scale of ``standard_deviations.stan``. A bounded parameter has its prior's
    normal score; for a correlation matrix, that is of each partial correlation.
    """

    def __init__(self, program: IntegratedProgram) -> None:
        self._program, model = program, program.model
        self._equations: Callable[[Draw], MixedModelEquations | InterceptEquations] = (
            program.intercept_equations if program.has_intercepts_only else program.equations
        )
        self._sds = stan_data.sd_priors(model, program.scaled)
        self._shapes = np.reshape([each.shape() for each in self._sds], (-1, 3)).T
        self._correlations = [each for each in model.correlations if not model.is_known(each)]
        self.names = [each.name for each in model.free_sds] + model.autocorrelations
        betas = [
            (*model.priors.arguments(name), *model.bounds(name)) for name in model.autocorrelations
        ]
        for correlation in self._correlations:
            (eta,), size = (
                model.priors.arguments(correlation.names[0]),
                len(correlation.sd_parameters),
            )
            self.names += correlation.names
            betas += [(*[eta + (size - 2 - a) / 2] * 2, -1, 1) for _, a, _ in correlation.pairs()]
        self._betas = np.reshape(betas, (-1, 4)).T

    @property
    def smooth(self) -> "Variances":
        """One whose density has no noise, for the search for the mode."""
        return self

    def start(self) -> Floats:
        """Each SD at a third of the data's."""
        return np.append(
            ((np.log(1 / 3) - self._shapes[0]) / 0.15).clip(0), np.zeros(self._betas.shape[1])
        )

    def at(self, free: Floats) -> Point | None:
        """None so far out that the algebra fails, where the density is nil."""
        (knee, plateau, slope), (a, b, low, high) = self._shapes, self._betas
        x, scores = np.split(free, [len(self._sds)])
        below = special.expit(-x)
        logs = knee + 0.15 * x - plateau * below - slope * np.logaddexp(0, -x)
        if np.abs(logs).max(initial=0) > 30 or np.abs(scores).max(initial=0) > 8:
            return None
        prior = (
            np.sum(logs + np.log(0.15 + plateau * below * (1 - below) + slope * below))
            - scores @ scores / 2
        )
        sds, bounded = (
            np.exp(logs),
            low + (high - low) * special.betaincinv(a, b, special.ndtr(scores)),
        )
        prior += sum(each.log_density(sd) for each, sd in zip(self._sds, sds, strict=True))
        values = np.concatenate(
            [sds * [each.unit for each in self._sds], self._from_partial(bounded)]
        )
        try:
            with np.errstate(divide="raise", invalid="raise"):
                equations = self._equations(Draw(dict(zip(self.names, values, strict=True)), {}))
        except (np.linalg.LinAlgError, FloatingPointError):
            return None
        log_determinant = equations.block_log_determinant + equations.coefficient_log_determinant
        return Point(
            prior - (log_determinant + equations.residual_sum_of_squares()) / 2, values, equations
        )

    def draws(
        self, point: Point, rng: np.random.Generator, n: int
    ) -> tuple[Floats, Floats, Floats]:
        """Standardised, a draw to a column: coefficients, reported effects, and theta by row."""
        if isinstance(equations := point.equations, InterceptEquations):
            return equations.draws(rng, n)
        drawn = self._latent(point, equations, rng, n)
        effects = drawn.fields
        if fields := equations.fields:
            is_reported = [bool(each.names) for each in self._program.model.sparse]
            effects = (fields.scale[:, None] * effects)[np.repeat(is_reported, fields.layout.sizes)]
        return (
            equations.to_coefficients @ drawn.coefficients,
            effects,
            self._program.grid.rows(drawn.theta),
        )

    def _latent(
        self, point: Point, equations: MixedModelEquations, rng: np.random.Generator, n: int
    ) -> Latent:
        simulation = Simulation(equations)
        return simulation.draws(rng.standard_normal((simulation.n_noise, n)))

    def _from_partial(self, bounded: Floats) -> Floats:
        values, first = bounded.copy(), len(self._program.model.autocorrelations)
        for correlation in self._correlations:
            size, own = (
                len(correlation.sd_parameters),
                slice(first, first := first + len(correlation.names)),
            )
            partial, upper = np.eye(size), np.triu_indices(size, 1)
            partial[upper] = bounded[own]
            left = np.cumprod(np.vstack([np.ones(size), np.sqrt(1 - partial[:-1] ** 2)]), axis=0)
            values[own] = ((partial * left).T @ (partial * left))[upper]
        return values
