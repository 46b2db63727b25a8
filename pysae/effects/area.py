"""Each area's own level, and its own curve."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pysae.arrays import Floats
from pysae.effects.base import (
    Effect,
    between_outcomes,
    covariance,
    covariance_names,
    covariance_parameters,
)
from pysae.effects.mixed_model import AreaBlock, Correlation, MixedModel, RowBlock, SdParameter
from pysae.effects.plain import Names, PlainContext, PlainPart
from pysae.effects.smooth import spline_data, spline_settings
from pysae.errors import InputError
from pysae.formula.design import extrapolation_notes, place_spline
from pysae.formula.splines import Spline
from pysae.priors.parameters import Kind, Name, Parameter

# Lange, Little and Taylor's (1989) choice. A few outliers could not estimate it.
STUDENT_T_DF = 4


@dataclass(frozen=True)
class KnownCovariance:
    """``matrix`` gives it for some outcomes, in their order."""

    words: str
    matrix: Callable[[list[str]], Floats]


@dataclass(frozen=True)
class AreaEffect(Effect):
    """Where an area has one row for each outcome, it is an effect ``per_row``.

    With ``degrees_of_freedom``, it is Student-t instead of normal.
    """

    title = "an area effect"
    area: str
    per_row: bool = False
    by_outcome: bool = False
    known: KnownCovariance | None = None
    degrees_of_freedom: int | None = None

    def parameters(self) -> list[Parameter]:
        return [] if self.known else covariance_parameters("area", self.by_outcome)

    def words(self) -> dict[str, str]:
        tie = between_outcomes(self.by_outcome and not self.known)
        return {"area effect": f"{self._distribution}, one for each {self.area}{tie}"}

    @property
    def _distribution(self) -> str:
        if self.degrees_of_freedom:
            return f"Student-t on {self.degrees_of_freedom} df with scale area_sd"
        return f"normal with {self.known.words if self.known else 'SD area_sd'}"

    def added_to(self, model: MixedModel) -> MixedModel:
        survey, model = model.survey, replace(model, degrees_of_freedom=self.degrees_of_freedom)
        sds, correlation = covariance(survey, "area")
        if self.known:
            matrix = self.known.matrix(survey.keys.levels("outcome") if correlation else [])
            roots, pairs = np.sqrt(np.diag(matrix)), correlation.pairs() if correlation else []
            known = {each.name: root for each, root in zip(sds, roots, strict=True)}
            known |= {name: matrix[a, b] / (roots[a] * roots[b]) for name, a, b in pairs}
            model = replace(model, known=known)
        if self.per_row:
            return replace(model, row_effect=RowBlock.pooled(sds, correlation, len(survey.direct)))
        loadings = np.eye(len(sds))[survey.outcome]
        return replace(
            model, area_effects=AreaBlock(["area_effect"] * len(sds), loadings, sds, correlation)
        )

    def plain(self, context: PlainContext) -> list[PlainPart]:
        survey, known = context.model.survey, self.known
        areas, outcomes = survey.keys.level_values("area"), survey.outcome_labels
        effects = [[Name.of("area_effect", area=a, outcome=k) for a in areas] for k in outcomes]
        variables: dict[str, Names] = {"area_sd": Name("area_sd")}
        data: dict[str, Any] = {"area_information": context.area_information()}
        if self.by_outcome:
            variables = covariance_names(survey, "area")
        if known:
            matrix = known.matrix(survey.keys.levels("outcome") if self.by_outcome else [])
            sds, variables = np.sqrt(np.diag(matrix)), {}
            scales = context.scale[np.unique(survey.outcome, return_index=True)[1]]
            data |= {
                "area_sd": np.squeeze(sds / scales),
                "area_correlation": matrix / np.outer(sds, sds),
            }
        if not self.per_row:
            variables["area_effect"] = effects if self.by_outcome else effects[0]
        settings = {"per_row": self.per_row, "is_known": bool(known), "df": self.degrees_of_freedom}
        template = "area_by_outcome" if self.by_outcome else "area"
        if self.degrees_of_freedom:
            template = "area_t"
        return [PlainPart(template, variables, data, settings)]


@dataclass(frozen=True)
class AreaCurve(Effect):
    """Equation 9 of Bhadra, Ghosh and Kim, with the intercept at the covariate's sampled mean."""

    title = "area curves"
    area: str
    spline: Spline
    is_correlated: bool

    def columns(self) -> list[str]:
        return self.spline.covariate.columns()

    def parameters(self) -> list[Parameter]:
        sds = ["area_sd", "area_slope_sd", *["area_spline_sd"] * bool(self.spline.n_knots)]
        correlation = [Parameter("area_correlation", Kind.CORRELATION)] * self.is_correlated
        return [*(Parameter(name, Kind.SD) for name in sds), *correlation]

    def words(self) -> dict[str, str]:
        relation = "correlated with" if self.is_correlated else "independent of"
        curve = f"for each {self.area}, {self.spline}; its slope is {relation} the area effect"
        return AreaEffect(self.area).words() | {"area curve": curve}

    def added_to(self, model: MixedModel) -> MixedModel:
        survey = model.survey
        curve = place_spline(self.spline, survey)
        area, x = survey.keys.codes("area")[survey.sampled], curve.x[survey.sampled]
        if not np.any((np.diff(area) == 0) & (np.diff(x) != 0)):
            raise InputError(
                f"{self.spline.covariate} never changes within a {self.area}, so no area's curve "
                "can be estimated. Give area_curve a covariate that changes over time."
            )
        n_knots = len(curve.knots)
        line = (SdParameter(Name("area_sd")), SdParameter(Name("area_slope_sd")))
        block = AreaBlock(
            stems=["area_effect", "area_slope", *(f"area_knot_{k + 1}" for k in range(n_knots))],
            loadings=np.column_stack([np.ones(len(curve.x)), curve.x - x.mean(), curve.basis()]),
            sd_parameters=[*line, *[SdParameter(Name("area_spline_sd"))] * n_knots],
            correlation=Correlation(line, (Name("area_correlation"),))
            if self.is_correlated
            else None,
        )
        notes = [*model.notes, *extrapolation_notes(curve, survey)]
        return replace(
            model, area_effects=block, notes=notes, other_knots={"area_curve": curve.knots.tolist()}
        )

    def plain(self, context: PlainContext) -> list[PlainPart]:
        survey, block = context.model.survey, context.model.area_effects
        assert block
        placed, areas = place_spline(self.spline, survey), survey.keys.level_values("area")
        (data, factor), width = spline_data(placed, "_curve"), placed.upper - placed.lower
        data["area_information"] = context.area_information()
        variables: dict[str, Names] = {each.name: Name(each.name) for each in self.parameters()}
        variables |= {stem: [Name.of(stem, area=a) for a in areas] for stem in block.stems[:2]}
        if knots := block.stems[2:]:
            variables["area_knot"] = [[Name.of(stem, area=a) for stem in knots] for a in areas]
        settings = {"spline": spline_settings(self.spline), "is_correlated": self.is_correlated}
        factors = dict.fromkeys(["area_slope_sd", "area_slope"], width)
        factors |= dict.fromkeys(["area_spline_sd", "area_knot"], factor)
        return [PlainPart("area_curve", variables, data, settings, factors)]
