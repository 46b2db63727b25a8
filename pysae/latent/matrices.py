"""A standardised mixed model as NumPy arrays by area, at any values of its variance parameters."""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from pysae.arrays import Floats
from pysae.effects.mixed_model import (
    PROCESS_AUTOCORRELATION,
    PROCESS_SD,
    SAMPLING_AUTOCORRELATION,
    SPATIAL_AUTOCORRELATION,
    MixedModel,
    SdParameter,
)
from pysae.latent.standardising import Standardised
from pysae.likelihoods.base import Likelihood
from pysae.linalg.blocks import times, transposed
from pysae.linalg.equations import Covariances, MixedModelEquations, Regression
from pysae.linalg.field_layout import FieldLayout, FieldPrior, ScaledFields
from pysae.linalg.grid import Grid
from pysae.priors.parameters import Kind, Name
from pysae.sampling.error_blocks import sampling_blocks


class Parameters(NamedTuple):
    """``moments`` is the covariance matrix among the standardised SDs' effects, in which the model
    is linear. ``rho`` has the autocorrelations.
    """

    moments: Floats
    rho: Floats


class ModelMatrices:
    """Arrays are by area and place. ``seen`` marks the sorted rows that are sampled."""

    def __init__(self, model: MixedModel, scaled: Standardised) -> None:
        self.model, self.scaled = model, scaled
        self.grid = grid = Grid(model.survey.keys.all_codes, model.cell)
        self.seen = model.survey.sampled
        self._places = grid.position[self.seen]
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
            self.row_weights = grid.by_cell(model.row_effect.weights)

    def at_sampled(self, by_area: Floats) -> Floats:
        """From area and place to the sampled rows."""
        return np.asarray(by_area.take(self._places))

    def on_grid(self, of_sampled: Floats, spare: float = 0) -> Floats:
        """From the sampled rows to a single column by area and place."""
        padded = np.full(self.grid.n_rows, float(spare))
        padded[self._places] = of_sampled
        return padded.reshape(self.direct.shape)

    def with_sites(self, response: Floats, precision: Floats) -> Self:
        """With other direct estimates, on the model's scale, whose errors are independent."""
        other, scale = copy.copy(self), self.scaled.scale[self.seen]
        other.direct = self.on_grid((response - self.scaled.centre[self.seen]) / scale)
        other.errors = self.on_grid(1 / (precision * scale**2), 1) * np.eye(self.grid.area_size)
        return other

    def with_area_factors(self, factors: Floats) -> Self:
        """These multiply the variance of the independent part of each area's effect."""
        other = copy.copy(self)
        if self.model.area_effects:
            other.loadings = self.loadings.copy()
            other.loadings[..., 0] *= np.sqrt(factors)[:, None]
        else:
            other.row_weights = self.row_weights * factors[:, None, None]
        return other

    def with_node_factors(self, factors: Floats) -> Self:
        """These multiply the variance of the normal term of each node in a SAR effect."""
        assert self.layout
        other = copy.copy(self)
        other.layout = copy.copy(self.layout)
        other.layout.set_priors(
            [
                FieldPrior(each.field.with_variance_factors(factors))
                if each.field.lag.nnz
                else each
                for each in self.layout.priors
            ]
        )
        return other

    def given_coefficients(self, coefficients: Floats) -> Regression:
        residual = self.direct - times(self.fixed, coefficients)
        return Regression(self.sampled, residual, self.fixed[..., :0], self.whole_penalised)

    def log_profile(self, equations: MixedModelEquations) -> float:
        """Their log marginal likelihood, but at the best fixed coefficients."""
        log_determinant = equations.log_determinant(self.whole_penalised)
        return -(log_determinant + equations.residual_sum_of_squares()) / 2

    def likelihood_at(self, likelihood: Likelihood, parameters: Parameters) -> Likelihood:
        """With its own parameters, which ``parameters`` hold as standardised SDs."""
        own = list(self.model.likelihood_sds)
        sds = np.sqrt(np.diag(parameters.moments)[self.model.positions(own)])
        return likelihood.with_parameters(
            {each.name: self.to_user(each, sd) for each, sd in zip(own, sds, strict=True)}
        )

    def to_user(self, parameter: SdParameter, standardised: float) -> float:
        kind = self.model.priors.kind(parameter.name)
        return kind.from_sd(self.scaled.unit(parameter) * standardised)

    def _spread_over_area(self, by_cell: Any) -> Any:
        grid = self.grid
        per_area = grid.cells_per_area
        if per_area == 1:
            return by_cell
        cells = by_cell.reshape(grid.n_areas, per_area, grid.cell_size, 1, grid.cell_size)
        blocks = cells * np.eye(per_area)[:, None, :, None]
        return blocks.reshape(grid.n_areas, grid.area_size, grid.area_size)

    def parameters(self, values: Mapping[Name, float]) -> Parameters:
        """From the parameters by name, in the user's units."""
        model, values = self.model, {**values, **self.model.known}
        sds = np.array(
            [
                model.priors.kind(each.name).to_sd(values[each.name]) / self.scaled.unit(each)
                for each in model.sd_parameters
            ]
        )
        correlations = np.eye(len(sds))
        for correlation in model.correlations:
            where = model.positions(correlation.sd_parameters)
            for name, a, b in correlation.pairs():
                correlations[where[a], where[b]] = correlations[where[b], where[a]] = values[name]
        rho = np.array([values[name] for name in model.autocorrelations])
        return Parameters(correlations * np.outer(sds, sds), rho)

    def covariances(self, moments: Any, rho: Any) -> Covariances:
        """Complex arguments are allowed, for derivatives by the complex step."""
        model = self.model
        effects: Any = np.zeros(self.errors.shape)
        errors, named = self.errors, dict(zip(model.autocorrelations, rho, strict=True))
        fields = None
        if self.layout:
            moments, scales = self._split(moments, named)
            fields = ScaledFields(self.layout, scales, float(named.get(SPATIAL_AUTOCORRELATION, 0)))
        if model.area_effects:
            loaded = self.loadings @ self.area_covariance(moments)
            effects = effects + loaded @ transposed(self.loadings)
        if model.row_effect:
            effects = effects + self._spread_over_area(self._row_covariance(moments))
        if serial := model.serial:
            per_area = self.grid.cells_per_area
            if serial.process != "none":
                (where,) = model.positions([PROCESS_SD])
                shape = serial.process_covariance(named.get(PROCESS_AUTOCORRELATION))
                effects = effects + moments[where, where] * np.tile(shape, (per_area, per_area))
            if SAMPLING_AUTOCORRELATION in named:
                errors = errors * named[SAMPLING_AUTOCORRELATION] ** np.tile(
                    serial.lags, (per_area, per_area)
                )
        return Covariances(effects, errors, self._shared_covariance(moments), fields)

    def area_covariance(self, moments: Any) -> Any:
        """Of one area's own coefficients. The knots of a curve share an SD but are independent."""
        assert self.model.area_effects
        where = self.model.positions(self.model.area_effects.sd_parameters)
        distinct = (where[:, None] != where) | np.eye(len(where), dtype=bool)
        return moments[np.ix_(where, where)] * distinct

    def _shared_covariance(self, moments: Any) -> Any:
        model = self.model
        where = model.positions([each.sd_parameter for each in model.shared for _ in each.names])
        step = np.array([k for each in model.shared for k in range(len(each.names))])
        return moments[np.ix_(where, where)] * (step[:, None] == step)

    def _split(self, moments: Floats, named: Mapping[Name, float]) -> tuple[Floats, list[Floats]]:
        """What is left to the blocks, and the scale of each field."""
        model, left, scales = self.model, moments.copy(), []
        for block in model.sparse:
            (where,), shape = model.positions([block.sd_parameter]), np.ones((1, 1))
            is_shared = block.mixing and model.priors.kind(block.mixing) is Kind.SHARE
            share = named[block.mixing] if block.mixing and is_shared else 1
            if model.serial and block.sd_parameter == PROCESS_SD:
                root = model.serial.process_root(named[PROCESS_AUTOCORRELATION])
                shape = np.tile(root, (self.grid.cells_per_area, 1))
            left[where, where] *= 1 - share
            scales.append(np.sqrt(moments[where, where] * share) * shape)
        return left, scales

    def _row_covariance(self, moments: Any) -> Any:
        model = self.model
        assert model.row_effect
        places = [model.positions(source) for source in model.row_effect.sources]
        sources = np.array([moments[np.ix_(where, where)] for where in places])
        if model.cell == "outcome":
            return np.tensordot(self.row_weights.max(axis=1), sources, axes=1)
        variances = np.tensordot(self.row_weights, sources[:, 0, 0], 1)
        return variances[..., None] * np.eye(self.grid.cell_size)
