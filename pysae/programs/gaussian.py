"""Programs that are Gaussian given their variances, and so have closed forms for every check."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from pysae.arrays import Floats
from pysae.linalg.blocks import Covariances
from pysae.linalg.equations import ByArea, MixedModelEquations
from pysae.linalg.grid import Grid
from pysae.programs.base import Draw, Marginal, Program
from pysae.sampling.observations import Observations


class GaussianProgram(Program):
    """An area's first ``grid.area_size`` places are the survey's, over their ``row_scale``."""

    grid: Grid
    row_scale: Floats
    prior_rows: Floats
    has_known_errors = True

    @abstractmethod
    def by_area(self, draw: Draw) -> ByArea: ...

    @abstractmethod
    def covariances(self, draw: Draw) -> Covariances: ...

    def equations(self, draw: Draw) -> MixedModelEquations:
        prior = self.prior_rows if draw.has_prior else None
        return MixedModelEquations(self.by_area(draw), self.covariances(draw), prior)

    def leave_out(self, draw: Draw, by: str) -> Floats:
        densities, sampled = (
            self.equations(draw).leave_out(by, self.grid.area_size),
            self.survey.sampled,
        )
        rescaling = (self.survey.log_jacobian() - np.log(self.row_scale))[sampled]
        if by == "observation":
            return np.asarray(self.grid.rows(densities)[sampled] + rescaling)
        area = self.survey.keys.codes("area")[sampled]
        present = np.unique(area)
        return np.asarray(densities[present] + np.bincount(area, rescaling)[present])

    def held_out(self, draw: Draw) -> list[Observations]:
        size, scale = self.grid.area_size, self.row_scale
        error, variance = (
            self.grid.rows(each[:, :size]) for each in self.equations(draw).deletions()
        )
        return [
            Observations.of(self.survey, self.survey.direct - scale * error, scale**2 * variance)
        ]

    def marginals(
        self, draw: Draw, nearby: Sequence[Draw], residuals: Sequence[Floats]
    ) -> list[Marginal]:
        equations, rows = self.equations(draw), np.flatnonzero(self.survey.sampled)
        at = equations.local
        moved = (
            self.equations(each).local if self.is_sparse else self.covariances(each)
            for each in nearby
        )
        estimated = [(each.effects - at.effects) + (each.errors - at.errors) for each in moved]
        place = np.divmod(self.grid.position[rows], self.grid.area_size)
        covariates = {name: values[rows] for name, values in self.design.covariates.items()}
        if not self.has_known_errors:
            estimated.append(at.errors)
        return [Marginal(equations, rows, place, covariates, estimated, scale=self.row_scale[rows])]
