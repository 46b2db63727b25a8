"""A panel with one effect for each area and independent rows, as `InterceptEquations` takes it."""

from collections.abc import Mapping

import numpy as np

from pysae.arrays import Floats
from pysae.linalg.grid import Grid
from pysae.linalg.intercepts import InterceptData, InterceptEquations
from pysae.priors.parameters import Name
from pysae.programs.integrated.matrices import ModelMatrices


class InterceptModel:
    def __init__(self, matrices: ModelMatrices, prior_rows: Floats) -> None:
        self._matrices, model, scaled = matrices, matrices.model, matrices.scaled
        assert model.area_effects and model.row_effect
        by_time = Grid(model.survey.keys.all_codes, "time")
        # Areas that share few of their times would make that grid nearly all padding.
        grid = by_time if by_time.n_rows < 2 * matrices.grid.n_rows else matrices.grid
        columns = np.column_stack([scaled.fixed, scaled.penalised, np.nan_to_num(scaled.direct)])
        errors = np.where(model.survey.sampled, scaled.sampling_variance, np.nan)
        self._data = InterceptData(grid, columns, errors, prior_rows)
        self._row_weights = grid.pad(model.row_effect.weights).T.copy()
        self._positions = (
            model.positions(model.area_effects.sd_parameters),
            model.positions([each for (each,) in model.row_effect.sources]),
            model.positions([each.sd_parameter for each in model.shared for _ in each.names]),
        )

    def equations(self, values: Mapping[Name, float]) -> InterceptEquations:
        moments, _ = self._matrices.parameters(values)
        area, sources, shared = (moments[where, where] for where in self._positions)
        rows = (sources @ self._row_weights).reshape(self._data.sampled.shape)
        return InterceptEquations(self._data, area.item(), rows, np.sqrt(shared))
