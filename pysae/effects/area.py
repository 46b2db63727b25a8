"""Each area's own level, and its own curve."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pysae.arrays import Floats
from pysae.effects.base import Effect, between_outcomes, covariance, covariance_parameters
from pysae.effects.mixed_model import AreaBlock, Correlation, MixedModel, RowBlock, SdParameter
from pysae.effects.plain import PlainPart
from pysae.effects.smooth import spline_data
from pysae.errors import InputError
from pysae.formula.design import extrapolation_notes, place_spline
from pysae.formula.splines import Spline
from pysae.priors.parameters import Kind, Name, Parameter

FIXED_VARIANCES = "fixed variances"


@dataclass(frozen=True)
class KnownCovariance:
    """``matrix`` gives it for some outcomes, in their order."""

    words: str
    matrix: Callable[[list[str]], Floats]


@dataclass(frozen=True)
class AreaEffect(Effect):
    """Where an area has one row for each outcome, it is an effect ``per_row``."""

    feature = "an area effect"
    area: str
    per_row: bool = False
    by_outcome: bool = False
    known: KnownCovariance | None = None

    def features(self) -> set[str]:
        return {self.feature, FIXED_VARIANCES} if self.known else {self.feature}

    def parameters(self) -> list[Parameter]:
        return [] if self.known else covariance_parameters("area", self.by_outcome)

    def words(self) -> dict[str, str]:
        size = self.known.words if self.known else "SD area_sd"
        tie = between_outcomes(self.by_outcome and not self.known)
        return {"area effect": f"normal with {size}, one for each {self.area}{tie}"}

    def added_to(self, model: MixedModel) -> MixedModel:
        survey = model.survey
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

    def plain(self, model: MixedModel) -> list[PlainPart]:
        return [
            PlainPart("area", {"area_sd": [Name("area_sd")]}, settings={"per_row": self.per_row})
        ]


@dataclass(frozen=True)
class AreaCurve(Effect):
    """Equation 9 of Bhadra, Ghosh and Kim, with the intercept at the covariate's sampled mean."""

    feature = "area curves"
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

    def plain(self, model: MixedModel) -> list[PlainPart]:
        placed = place_spline(self.spline, model.survey)
        (data, factor), width = spline_data(placed, "_curve"), placed.upper - placed.lower
        variables = {each.name: [Name(each.name)] for each in self.parameters()}
        settings = {"spline": self.spline, "is_correlated": self.is_correlated}
        factors = {"area_slope_sd": width, "area_spline_sd": factor}
        return [PlainPart("area_curve", variables, data, settings, factors)]
