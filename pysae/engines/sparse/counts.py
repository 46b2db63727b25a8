"""Counts with a BYM2 effect, by way of a Gaussian model that is close to theirs.

That model proposes the linear predictor along with the variances. Each row's own effect is
integrated out, and the ratio of the two likelihoods corrects the proposal, so the chain is exact.
"""

from dataclasses import dataclass
from typing import Self, cast

import numpy as np

from pysae.arrays import Floats
from pysae.engines.sparse.proposal import mode_of
from pysae.engines.sparse.variances import Point, Variances
from pysae.linalg.blocks import times
from pysae.linalg.equations import MixedModelEquations
from pysae.linalg.simulation import Latent, Simulation
from pysae.programs.plain.non_gaussian import NonGaussianProgram
from pysae.sampling.row_posterior import RowPosterior

_ROUNDS = 4


@dataclass(frozen=True)
class CountPoint(Point):
    """``mean`` and ``variance`` are those of each row's theta, before its count."""

    latent: Latent
    mean: Floats
    variance: Floats
    rows: RowPosterior


class CountVariances(Variances):
    """``direct`` and ``error`` are the sampled rows' estimates and variances in the near model."""

    def __init__(
        self, program: NonGaussianProgram, direct: Floats, error: Floats, rng: np.random.Generator
    ) -> None:
        self._counts, self._seen, self._rng = program, program.survey.sampled, rng
        self._direct, self._error = direct, error
        by_row = np.ones((2, len(self._seen)))
        by_row[:, self._seen] = direct, error
        near = program.gaussian.given(*by_row)
        super().__init__(near)
        self._smooth = Variances(near)

    @property
    def smooth(self) -> Variances:
        return self._smooth

    @classmethod
    def matched(cls, program: NonGaussianProgram, rng: np.random.Generator) -> Self:
        """Each row's normal likelihood gives theta the moments that its count does, at the mode."""
        direct = program.survey.direct[program.survey.sampled]
        found = cls(program, direct, 1 / program.likelihood.score_and_information(direct)[1], rng)
        for _ in range(_ROUNDS):
            at_mode = cast(Point, found.smooth.at(mode_of(found.smooth)[0]))
            found = found._rematched(found._completed(at_mode, is_drawn=False))
        return found

    def _rematched(self, point: CountPoint) -> Self:
        before, spread = point.mean[self._seen], point.variance[self._seen]
        _, mean, variance = point.rows.moments()
        precision = np.maximum(1 / variance - 1 / spread, 0.01 / self._error)
        direct = mean + (mean - before) / (spread * precision)
        return type(self)(self._counts, direct, 1 / precision, self._rng)

    def at(self, free: Floats) -> CountPoint | None:
        point = self.smooth.at(free)
        return self._completed(point, is_drawn=True) if point else None

    def _completed(self, point: Point, is_drawn: bool) -> CountPoint:
        equations, scaled = cast(MixedModelEquations, point.equations), self._counts.scaled
        assert equations.fields
        simulation, seen = Simulation(equations), self._seen
        latent = simulation.draws(self._rng.standard_normal((simulation.n_noise, 1)) * is_drawn)
        predictor = times(equations.design, latent.coefficients)
        predictor += equations.fields.to_rows(latent.fields)
        mean = scaled.centre + scaled.scale * predictor.ravel()
        # With all of the variance spatial there would be no density to integrate.
        variance = scaled.scale**2 * np.maximum(equations.covariances.effects.ravel(), 1e-12)
        miss, total = self._direct - mean[seen], variance[seen] + self._error
        start = mean[seen] + variance[seen] / total * miss
        rows = RowPosterior(self._counts.likelihood, mean[seen], variance[seen], start)
        ratio = np.sum(rows.moments()[0] + (miss**2 / total + np.log(total)) / 2)
        return CountPoint(
            point.log_density + ratio, point.values, equations, latent, mean, variance, rows
        )

    def _latent(
        self, point: Point, equations: MixedModelEquations, rng: np.random.Generator, n: int
    ) -> Latent:
        """The point's own coefficients and fields, with ``n`` new draws of theta."""
        assert isinstance(point, CountPoint)
        theta = rng.normal(point.mean, np.sqrt(point.variance), (n, len(point.mean)))
        theta[:, self._seen] = [point.rows.draw(rng) for _ in range(n)]
        scaled = self._counts.scaled
        coefficients, fields = (np.repeat(each, n, axis=1) for each in point.latent[:2])
        return Latent(coefficients, fields, ((theta - scaled.centre) / scaled.scale).T[:, None])
