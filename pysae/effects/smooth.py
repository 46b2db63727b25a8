"""The penalised part of a formula's splines."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pysae.effects.base import Effect
from pysae.effects.mixed_model import MixedModel, SdParameter, SharedBlock
from pysae.formula.splines import Spline
from pysae.priors.parameters import Kind, Name, Parameter


@dataclass(frozen=True)
class Smooth(Effect):
    """The design has placed the knots, and holds each spline's polynomial."""

    feature = "a spline"
    splines: Sequence[Spline]

    def features(self) -> set[str]:
        return {self.feature for each in self.splines if each.n_knots}

    def parameters(self) -> list[Parameter]:
        return [Parameter("spline_sd", Kind.SD, in_use=bool(self.features()))]

    def words(self) -> dict[str, str]:
        return {each.name: str(each) for each in self.splines}

    def added_to(self, model: MixedModel) -> MixedModel:
        blocks = []
        for placed in model.design.splines:
            outcome, covariate = (
                model.survey.outcome_labels[placed.outcome],
                placed.spline.covariate,
            )
            names = [
                Name.of("spline_coefficient", outcome=outcome, knot=k) for k in placed.knot_names()
            ]
            sd = SdParameter(
                Name.of("spline_sd", outcome=outcome, spline=str(covariate)), placed.outcome
            )
            blocks.append(SharedBlock(names, placed.basis(), np.eye(len(names)), sd, placed))
        return replace(model, shared=[*model.shared, *blocks])
