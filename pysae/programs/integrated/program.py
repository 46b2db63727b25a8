"""A mixed model as a Stan program, and as the same algebra in NumPy, for REML and the checks.

No name or label of the user's reaches the source.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from pysae.arrays import Floats
from pysae.effects.area import AreaEffect
from pysae.effects.mixed_model import Correlation, MixedModel
from pysae.formula.splines import Spline
from pysae.linalg.blocks import Covariances
from pysae.linalg.grid import Grid
from pysae.linalg.intercepts import InterceptEquations
from pysae.linalg.simulation import theta_draws
from pysae.priors.parameters import Name
from pysae.programs import stan_source
from pysae.programs.base import Draw, Output, consecutive
from pysae.programs.gaussian import GaussianProgram
from pysae.programs.integrated import stan_data
from pysae.programs.integrated.condensing import condensed
from pysae.programs.integrated.intercepts import InterceptModel
from pysae.programs.integrated.matrices import ModelMatrices
from pysae.programs.integrated.propriety import require_proper_posterior
from pysae.programs.integrated.standardising import standardise
from pysae.programs.plain.form import PlainForm
from pysae.sampling.base import SamplingModel
from pysae.sampling.normal import CORRELATED_ERRORS
from pysae.sampling.observations import Observations

# Beyond this, a plain Fay-Herriot fit samples only its parameters; theta is drawn when needed.
MAX_HELD_AREAS = 2000
NO_ROW_EFFECT = "a model with no effect for each row"
NO_FREE_VARIANCE = "a model with no variance to estimate"
MEAN_COVARIANCE = "covariances by time at a time with no direct estimate"
SEVERAL_OUTCOMES = "several outcomes"


@dataclass(frozen=True)
class Structure:
    """All that the program's text depends on. Sizes and priors travel as data.

    The correlations are ``"free"``, ``"known"`` or None.
    """

    has_sds: bool
    has_free_sds: bool
    has_penalised: bool
    has_walk_correlation: bool
    has_area_effect: bool
    has_area_curve: bool
    area_correlation: str | None
    has_row_effect: bool
    has_cell_effect: bool
    row_correlation: str | None
    cell: str | None
    area_process: str
    estimates_sampling_correlation: bool
    n_autocorrelations: int
    written_splines: tuple[Spline, ...]


def structure(model: MixedModel, standalone: bool = False) -> Structure:
    def kind(correlation: Correlation | None) -> str | None:
        if correlation is None:
            return None
        return "known" if model.is_known(correlation) else "free"

    effects, row, serial = model.area_effects, model.row_effect, model.serial
    process = serial.process if serial else "none"
    return Structure(
        has_sds=bool(model.sd_parameters),
        has_free_sds=bool(model.free_sds),
        has_penalised=bool(model.shared),
        has_walk_correlation=model.walk_correlation is not None,
        has_area_effect=effects is not None,
        has_area_curve=effects is not None and len(effects.stems) > 1,
        area_correlation=kind(effects.correlation if effects else None),
        has_row_effect=row is not None,
        has_cell_effect=row is not None or process != "none",
        row_correlation=kind(row.correlations[0] if row and row.correlations else None),
        cell=model.cell,
        area_process=process,
        estimates_sampling_correlation=bool(serial and serial.sampling_correlation is None),
        n_autocorrelations=len(model.autocorrelations),
        written_splines=tuple(each.spline for each in model.design.splines) if standalone else (),
    )


class IntegratedProgram(GaussianProgram):
    """``other_parameters`` are those of a larger model that this one is part of."""

    def __init__(
        self, model: MixedModel, sampling: SamplingModel, other_parameters: Sequence[Name] = ()
    ) -> None:
        self.model, self.sampling, self.survey, self.design = (
            model,
            sampling,
            model.survey,
            model.design,
        )
        self.graph, self.is_sparse = model.graph, bool(model.sparse)
        self.has_row_effect = bool(model.row_effect) and self.is_gaussian
        self.predicts_from_variances = self.is_gaussian
        self.notes = [*model.design.notes, *model.notes]
        has = {
            NO_ROW_EFFECT: not model.row_effect,
            NO_FREE_VARIANCE: not model.free_sds,
            MEAN_COVARIANCE: model.cell == "outcome"
            and bool(model.row_effect and (model.row_effect.weights % 1).any()),
            SEVERAL_OUTCOMES: model.cell == "outcome",
        }
        self.features = model.features | {feature for feature in has if has[feature]}
        self.has_independent_errors = CORRELATED_ERRORS not in self.features
        # The hand-written programs have an area effect, and nothing else.
        self._is_fay_herriot = self.features == {AreaEffect.feature}
        is_small = len(model.survey.direct) <= MAX_HELD_AREAS
        self.holds_theta = is_small or self.is_plain or not self._is_fay_herriot
        if not model.row_effect and not (model.serial and model.serial.process != "none"):
            model.survey.refuse_controlled(
                "With no effect for each row, the regression would be forced through it. Keep the "
                "interaction."
            )
        self.has_intercepts_only = bool(
            model.row_effect
            and model.area_effects
            and len(model.area_effects.stems) == 1
            and not (model.cell or model.serial or model.sparse)
        )
        self.prefers_sparse_engine = self.is_sparse or (self.has_intercepts_only and not is_small)
        self.scaled = standardise(model)
        model.priors.require_elements(
            [*model.design.names, *other_parameters, *(each.name for each in model.free_sds)]
        )
        require_proper_posterior(model, self.scaled)
        self.grid, self.row_scale = Grid(model.survey.keys.all_codes, model.cell), self.scaled.scale
        self.prior_rows = stan_data.prior_rows(model, self.scaled)

    @cached_property
    def matrices(self) -> ModelMatrices:
        return ModelMatrices(self.model, self.scaled)

    def given(self, direct: Floats, variance: Floats, area_factors: Floats | None = None) -> Self:
        """The same model and scales, with other direct estimates and variances.

        ``area_factors`` multiply the variance of each area's lasting effect.
        """
        other, scaled = copy.copy(self), self.scaled
        direct, variance = (
            np.where(self.survey.sampled, each, np.nan) for each in (direct, variance)
        )
        other.has_intercepts_only = False  # Those equations take the survey as it was read.
        other.survey = replace(self.survey, direct=direct, sampling_variance=variance)
        other.matrices = self.matrices.given(
            (direct - scaled.centre) / scaled.scale, variance / scaled.scale**2, area_factors
        )
        return other

    def source(self, standalone: bool = False) -> str:
        if not self.holds_theta and not standalone:
            return stan_source.hand_written("fay_herriot_many.stan")
        if self._is_fay_herriot:
            return stan_source.hand_written("fay_herriot.stan")
        switches = vars(structure(self.model, standalone))
        return stan_source.rendered("mixed_model.stan.jinja", switches)

    def data(self, standalone: bool = False) -> Mapping[str, Any]:
        write_splines = standalone and bool(self.model.design.splines)
        data = stan_data.stan_data(self.model, self.scaled, write_splines=write_splines)
        return data if self.holds_theta or standalone else data | condensed(data)

    @cached_property
    def _plain_form(self) -> PlainForm:
        return PlainForm(self.model, self.scaled, self.sampling)

    def plain_form(self) -> PlainForm:
        return self._plain_form

    def template_structure(self, templates: stan_source.Templates) -> dict[str, Any]:
        return self._plain_form.structure(templates)

    def knots(self) -> dict[str, list[float]]:
        own = {each.name: each.knots.tolist() for each in self.model.design.splines}
        return own | dict(self.model.other_knots)

    def sd_priors(self) -> dict[str, str]:
        priors = stan_data.sd_priors(self.model, self.scaled)
        names = (str(each.name) for each in self.model.free_sds)
        return {name: str(each.prior) for name, each in zip(names, priors, strict=True)}

    def observations(self, draw: Draw) -> list[Observations]:
        return [Observations.of(self.survey, draw.rows["theta"], self.survey.sampling_variance)]

    def by_area(self, draw: Draw) -> ModelMatrices:
        return self.matrices

    def covariances(self, draw: Draw) -> Covariances:
        return self.matrices.covariances(*self.matrices.parameters(draw.values))

    @cached_property
    def _intercepts(self) -> InterceptModel:
        return InterceptModel(self.matrices, self.prior_rows)

    def intercept_equations(self, draw: Draw) -> InterceptEquations:
        """If it ``has_intercepts_only``: one effect for each area, and independent rows."""
        return self._intercepts.equations(draw.values)

    def predict(self, draw: Draw, rng: np.random.Generator, n: int) -> Floats:
        if self.has_intercepts_only:
            *_, theta = self.intercept_equations(draw).draws(rng, n)
        else:
            theta = self.grid.rows(theta_draws(self.equations(draw), rng, n))
        return np.asarray(self.scaled.centre + self.scaled.scale * theta.T)

    def outputs(self) -> Sequence[Output]:
        model = self.model
        row = model.row_effect.correlations if model.row_effect else ()
        area = model.area_effects.correlation if model.area_effects else None
        return [
            *consecutive("coefficient", model.shared_names),
            *consecutive("standard_deviation", [each.name for each in model.free_sds]),
            *self._correlation_outputs("walk_correlation", [model.walk_correlation]),
            *self._correlation_outputs("area_correlation", [area]),
            *self._correlation_outputs("row_correlation", row),
            *consecutive("autocorrelation", model.autocorrelations),
            *consecutive("area_effect", self.area_effect_names(), is_parameter=False),
            *consecutive(
                "group_effect",
                [name for each in model.sparse for name in each.names],
                is_parameter=False,
            ),
        ]

    def _correlation_outputs(
        self, variable: str, correlations: Sequence[Correlation | None]
    ) -> list[Output]:
        outputs = []
        for h, correlation in enumerate(correlations):
            if correlation and not self.model.is_known(correlation):
                size = len(correlation.sd_parameters)
                outputs += [
                    Output(name, variable, (h * size + a) * size + b)
                    for name, a, b in correlation.pairs()
                ]
        return outputs

    def area_effect_names(self) -> list[Name]:
        if not (effects := self.model.area_effects) or any(b.mixing for b in self.model.sparse):
            return []
        areas = self.survey.keys.level_values("area")
        outcomes = self.survey.outcome_labels
        return [
            Name.of(stem, area=area, outcome=outcomes[sd_parameter.outcome])
            for stem, sd_parameter in zip(effects.stems, effects.sd_parameters, strict=True)
            for area in areas
        ]
