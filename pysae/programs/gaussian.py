"""The checks of a model that is Gaussian given its variances, which all have closed forms."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pysae.arrays import Floats
from pysae.formula.design import Design
from pysae.linalg.equations import ByArea, Covariances, MixedModelEquations
from pysae.linalg.grid import Grid
from pysae.programs.base import Draw, Marginal, Program
from pysae.sampling.observations import Observations
from pysae.tables.survey import Survey


@dataclass(frozen=True)
class GaussianRows:
    """An area's first ``grid.area_size`` places hold the survey's rows, divided by ``scale``."""

    survey: Survey
    design: Design
    grid: Grid
    scale: Floats

    def leave_out(self, equations: MixedModelEquations, by: str) -> Floats:
        densities, sampled = equations.leave_out(by, self.grid.area_size), self.survey.sampled
        rescaling = (self.survey.log_jacobian() - np.log(self.scale))[sampled]
        if by == "observation":
            return np.asarray(self.grid.rows(densities)[sampled] + rescaling)
        area = self.survey.keys.codes("area")[sampled]
        present = np.unique(area)
        return np.asarray(densities[present] + np.bincount(area, rescaling)[present])

    def held_out(self, equations: MixedModelEquations) -> Observations:
        size, scale = self.grid.area_size, self.scale
        error, variance = (self.grid.rows(each[:, :size]) for each in equations.deletions())
        return Observations.of(self.survey, self.survey.direct - scale * error, scale**2 * variance)

    def marginal(self, equations: MixedModelEquations, moved: Iterable[Covariances]) -> Marginal:
        """``moved`` are the local covariances with each variance parameter changed a little."""
        at, rows = equations.local, np.flatnonzero(self.survey.sampled)
        estimated = [(each.effects - at.effects) + (each.errors - at.errors) for each in moved]
        place = np.divmod(self.grid.position[rows], self.grid.area_size)
        covariates = {name: values[rows] for name, values in self.design.covariates.items()}
        return Marginal(equations, rows, place, covariates, estimated, scale=self.scale[rows])


class GaussianProgram(Program):
    """A model with a Stan program of its own, and with no sparse effect."""

    rows: GaussianRows
    prior_rows: Floats

    @abstractmethod
    def by_area(self, draw: Draw) -> ByArea: ...

    @abstractmethod
    def covariances(self, draw: Draw) -> Covariances: ...

    def equations(self, draw: Draw) -> MixedModelEquations:
        prior = self.prior_rows if draw.has_prior else None
        return MixedModelEquations(self.by_area(draw), self.covariances(draw), prior)

    def leave_out(self, draw: Draw, by: str) -> Floats:
        return self.rows.leave_out(self.equations(draw), by)

    def held_out(self, draw: Draw) -> list[Observations]:
        return [self.rows.held_out(self.equations(draw))]

    def marginals(
        self, draw: Draw, nearby: Sequence[Draw], residuals: Sequence[Floats]
    ) -> list[Marginal]:
        return [self.rows.marginal(self.equations(draw), map(self.covariances, nearby))]
