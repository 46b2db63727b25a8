"""A standardised mixed model as NumPy arrays by area, at any values of its variance parameters."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from pysae.arrays import Floats
from pysae.effects.mixed_model import (
    PROCESS_AUTOCORRELATION,
    PROCESS_SD,
    SAMPLING_AUTOCORRELATION,
    SPATIAL_AUTOCORRELATION,
    SPATIAL_SHARE,
    MixedModel,
)
from pysae.linalg.blocks import Covariances, transposed
from pysae.linalg.grid import Grid
from pysae.linalg.sparse_equations import FieldLayout
from pysae.priors.parameters import Name
from pysae.programs.integrated.standardising import Standardised
from pysae.sampling.error_blocks import sampling_blocks


class ModelMatrices:
    """The variance parameters are ``moments``, the covariance matrix among the SDs' effects, in
    which the model is linear, and the autocorrelations ``rho``.
    """

    def __init__(self, model: MixedModel, scaled: Standardised) -> None:
        self.model, self.scaled = model, scaled
        self.grid = grid = Grid(model.survey.keys.all_codes, model.cell)
        self.sampled = grid.by_area(model.survey.sampled.astype(float))
        self.direct = grid.by_area(scaled.direct)[..., None]
        self.fixed = grid.by_area(scaled.fixed)
        self.penalised = grid.by_area(scaled.penalised)
        # Only ML tells these from the columns above, which lack what the fixed ones span.
        spanned = [np.empty((len(scaled.fixed), 0)), *(scaled.fixed @ o for o in scaled.overlaps)]
        self.whole_penalised = self.penalised + grid.by_area(np.hstack(spanned))
        self.errors = self._spread_over_area(sampling_blocks(model, scaled.sampling_variance, grid))
        self.loadings = grid.by_area(scaled.loadings)
        self.layout = None
        if model.sparse:
            self.layout = FieldLayout(
                [b.field for b in model.sparse], [b.node for b in model.sparse], grid
            )
        if model.row_effect:
            self._row_weights = grid.by_cell(model.row_effect.weights)

    def given(self, direct: Floats, variance: Floats, area_factors: Floats | None) -> Self:
        other = copy.copy(self)
        other.direct = self.grid.by_area(direct)[..., None]
        other.errors = self._spread_over_area(sampling_blocks(self.model, variance, self.grid))
        if area_factors is not None:
            other.loadings = self.loadings * np.sqrt(area_factors)[:, None, None]
        return other

    def _spread_over_area(self, by_cell: Any) -> Any:
        grid = self.grid
        per_area = grid.n_cells // grid.n_areas
        if per_area == 1:
            return by_cell
        cells = by_cell.reshape(grid.n_areas, per_area, grid.cell_size, 1, grid.cell_size)
        blocks = cells * np.eye(per_area)[:, None, :, None]
        return blocks.reshape(grid.n_areas, grid.area_size, grid.area_size)

    def parameters(self, values: Mapping[Name, float]) -> tuple[Floats, Floats]:
        """``moments`` and ``rho``, from SDs and correlations in the user's units."""
        model, values = self.model, {**values, **self.model.known}
        sds = np.array([values[each.name] / self.scaled.unit(each) for each in model.sd_parameters])
        correlations = np.eye(len(sds))
        for correlation in model.correlations:
            where = model.positions(correlation.sd_parameters)
            for name, a, b in correlation.pairs():
                correlations[where[a], where[b]] = correlations[where[b], where[a]] = values[name]
        rho = np.array([values[name] for name in model.autocorrelations])
        return correlations * np.outer(sds, sds), rho

    def covariances(self, moments: Any, rho: Any) -> Covariances:
        """Complex arguments are allowed, for derivatives by the complex step."""
        model = self.model
        effects: Any = np.zeros(self.errors.shape)
        errors, named = self.errors, dict(zip(model.autocorrelations, rho, strict=True))
        fields = None
        if self.layout:
            moments, sds = self._split(moments, named)
            fields = self.layout, sds, float(named.get(SPATIAL_AUTOCORRELATION, 0))
        if area := model.area_effects:
            where = model.positions(area.sd_parameters)
            # Knots of one curve share an SD but are independent.
            distinct = (where[:, None] != where) | np.eye(len(where), dtype=bool)
            loaded = self.loadings @ (moments[np.ix_(where, where)] * distinct)
            effects = effects + loaded @ transposed(self.loadings)
        if model.row_effect:
            effects = effects + self._spread_over_area(self._row_covariance(moments))
        if serial := model.serial:
            if serial.process != "none":
                (where,) = model.positions([PROCESS_SD])
                shape = np.minimum.outer(serial.steps, serial.steps)
                if serial.process == "ar1":
                    own = named[PROCESS_AUTOCORRELATION]
                    shape = own**serial.lags / (1 - own**2)
                effects = effects + moments[where, where] * shape
            if SAMPLING_AUTOCORRELATION in named:
                errors = errors * named[SAMPLING_AUTOCORRELATION] ** serial.lags
        return Covariances(effects, errors, self._shared_covariance(moments), fields)

    def _shared_covariance(self, moments: Any) -> Any:
        model = self.model
        where = model.positions([each.sd_parameter for each in model.shared for _ in each.names])
        step = np.array([k for each in model.shared for k in range(len(each.names))])
        return moments[np.ix_(where, where)] * (step[:, None] == step)

    def _split(self, moments: Floats, named: Mapping[Name, float]) -> tuple[Floats, Floats]:
        """What is left to the blocks, and the SD of each field."""
        where = self.model.positions([each.sd_parameter for each in self.model.sparse])
        shares = np.array(
            [named[SPATIAL_SHARE] if b.mixing == SPATIAL_SHARE else 1 for b in self.model.sparse]
        )
        left = moments.copy()
        left[where, where] *= 1 - shares
        return left, np.sqrt(moments[where, where] * shares)

    def _row_covariance(self, moments: Any) -> Any:
        model = self.model
        assert model.row_effect
        places = [model.positions(source) for source in model.row_effect.sources]
        sources = np.array([moments[np.ix_(where, where)] for where in places])
        if model.cell == "outcome":
            return np.tensordot(self._row_weights.max(axis=1), sources, axes=1)
        variances = np.tensordot(self._row_weights, sources[:, 0, 0], 1)
        return variances[..., None] * np.eye(self.grid.cell_size)
