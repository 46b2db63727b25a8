"""A latent model as an engine, the checks and a prediction take it."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from pysae.arrays import Floats
from pysae.effects.base import Effect
from pysae.effects.mixed_model import Correlation
from pysae.effects.spatial import variance_factors
from pysae.errors import InputError
from pysae.latent.model import LatentModel
from pysae.likelihoods.normal import Normal
from pysae.priors.parameters import Name
from pysae.programs.base import (
    NO_PLAIN_FORM,
    Draw,
    DrawCounts,
    Marginal,
    Output,
    PlainData,
    Program,
    consecutive,
)
from pysae.programs.integrated.form import IntegratedForm
from pysae.programs.latent.non_normal import NonNormalDensities
from pysae.programs.latent.normal import NormalDensities
from pysae.programs.plain.form import PlainForm
from pysae.programs.stan_source import Templates
from pysae.sampling.base import SamplingModel
from pysae.sampling.observations import Observations


class LatentProgram(Program):
    """Stan runs its ``form``: the integrated one where that exists, and otherwise the plain one."""

    title = "a latent model"

    def __init__(
        self, latent: LatentModel, effects: Sequence[Effect], sampling: SamplingModel
    ) -> None:
        self.latent, self.model, self.effects, self.sampling = (
            latent,
            latent.model,
            effects,
            sampling,
        )
        model = latent.model
        self.survey, self.design, self.graph = model.survey, model.design, model.graph
        self.notes = [*model.design.notes, *model.notes]
        is_normal = isinstance(latent.likelihood, Normal) and not model.degrees_of_freedom
        self.densities = NormalDensities(latent) if is_normal else NonNormalDensities(latent)
        self.conditioning_variables = self.densities.conditioning_variables
        self.row_variables = self.conditioning_variables or ("theta",)
        self.form: IntegratedForm | PlainForm = (
            IntegratedForm(latent, self.outputs())
            if is_normal and model.has_integrated_form
            else self.plain_form
        )
        self.rounded_variables = ("theta",) if model.row_effect else ()
        self.stan_only: Sequence[str] = ()

    @cached_property
    def plain_form(self) -> PlainForm:
        return PlainForm(self.latent, self.effects, self.sampling, self.outputs())

    def in_plain_form(self) -> Self:
        """For a user who asks for that form, which no engine but Stan can then stand in for."""
        other = copy.copy(self)
        other.form, other.stan_only = self.plain_form, ["the plain form"]
        return other

    @property
    def init_radius(self) -> float:
        return self.form.init_radius

    def source(self, standalone: bool = False) -> str:
        return self.form.source(standalone)

    def data(self, standalone: bool = False) -> Mapping[str, Any]:
        return self.form.stan_data(standalone)

    def stan_variables(self) -> list[str]:
        return self.form.variables(self.row_variables)

    def stan_record(self) -> dict[str, Any]:
        return dict(self.form.record)

    def from_stan(self, variables: Mapping[str, Floats]) -> dict[str, Floats]:
        return self.form.from_stan(variables, self.row_variables)

    def sampled_outputs(self) -> Sequence[Output]:
        return self.form.sampled_outputs()

    def plain_data(self) -> PlainData:
        return self.plain_form.data()

    def template_structure(self, templates: Templates) -> dict[str, Any]:
        return self.plain_form.structure(templates)

    def knots(self) -> dict[str, list[float]]:
        own = {each.name: each.knots.tolist() for each in self.model.design.splines}
        return own | dict(self.model.other_knots)

    def sd_priors(self) -> dict[str, str]:
        pairs = zip(self.model.free_sds, self.latent.sd_priors, strict=True)
        return {str(sd.name): str(each.prior) for sd, each in pairs}

    def draw_counts(self) -> DrawCounts:
        counts, n_rows = super().draw_counts(), len(self.survey.direct)
        if self.model.sparse:  # Each draw is dear, and one row hardly moves the variances.
            most = int(np.clip(800_000 // n_rows, 100, 1000))
            counts = replace(counts, leave_out=most, prediction=1000)
        return counts if self.conditioning_variables else counts.for_parameters_alone()

    def conditioning_names(self) -> list[Name]:
        return variance_factors(self.model)

    def independent_residuals(self, by_measure: Sequence[Floats]) -> Floats | None:
        return None if self.model.has_correlated_errors else by_measure[0]

    def observations(self, draw: Draw) -> list[Observations]:
        return [self.densities.observations(draw)]

    def held_out(self, draw: Draw) -> list[Observations]:
        return [self.densities.held_out(draw)]

    def leave_out(self, draw: Draw, by: str) -> Floats:
        return self.densities.leave_out(draw, by)

    def marginals(
        self, draw: Draw, nearby: Sequence[Draw], residuals: Sequence[Floats]
    ) -> list[Marginal]:
        return [self.densities.marginal(draw, nearby)]

    def predict(self, draw: Draw, rng: np.random.Generator, n: int) -> Floats:
        return self.densities.predict(draw, rng, n)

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
            *consecutive("variance_factor", variance_factors(model), is_parameter=False),
            *consecutive("area_effect", model.area_effect_names, is_parameter=False),
            *consecutive("group_effect", model.group_effect_names, is_parameter=False),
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


def require_latent(program: Program) -> LatentProgram:
    """For the plain form, which only a latent model has."""
    if not isinstance(program, LatentProgram):
        raise InputError(NO_PLAIN_FORM)
    return program
