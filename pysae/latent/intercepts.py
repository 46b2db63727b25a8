"""A panel with one effect for each area and independent rows, as `InterceptEquations` takes it."""

from functools import cached_property

import numpy as np

from pysae.arrays import Floats
from pysae.effects.mixed_model import MixedModel
from pysae.latent.conditional import Conditional, Effects
from pysae.latent.matrices import ModelMatrices, Parameters
from pysae.linalg.grid import Grid
from pysae.linalg.intercepts import InterceptData, InterceptEquations


def has_intercepts_only(model: MixedModel) -> bool:
    is_intercept = model.area_effects is not None and len(model.area_effects.stems) == 1
    return is_intercept and bool(model.row_effect) and not (model.cell or model.sparse)


class InterceptModel:
    def __init__(self, matrices: ModelMatrices, prior_rows: Floats) -> None:
        self.matrices, self.prior_rows = matrices, prior_rows
        model, scaled = matrices.model, matrices.scaled
        assert model.area_effects and model.row_effect
        codes = model.survey.keys.all_codes
        by_time = Grid(codes, "time" if "time" in codes else None)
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

    def equations(self, moments: Floats) -> InterceptEquations:
        area, sources, shared = (moments[where, where] for where in self._positions)
        rows = (sources @ self._row_weights).reshape(self._data.sampled.shape)
        return InterceptEquations(self._data, area.item(), rows, np.sqrt(shared))


class InterceptConditional(Conditional):
    """The same distribution as its parent's, found without forming any area's block."""

    def __init__(self, model: InterceptModel, parameters: Parameters) -> None:
        super().__init__(model.matrices, parameters, model.prior_rows)
        self._model = model

    @cached_property
    def _quick(self) -> InterceptEquations:
        return self._model.equations(self.parameters.moments)

    @property
    def log_marginal(self) -> float:
        return self._quick.log_marginal()

    def change_towards(self, parameters: Parameters) -> float:
        return self._model.equations(parameters.moments).log_marginal() - self.log_marginal

    def draws(self, rng: np.random.Generator, n: int) -> Effects:
        coefficients, of_areas, theta = self._quick.draws(rng, n)
        return Effects(coefficients, of_areas, np.empty((0, n)), theta)
