"""The penalised part of a formula's splines."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pysae.arrays import Floats
from pysae.effects.base import Effect
from pysae.effects.mixed_model import MixedModel, SdParameter, SharedBlock
from pysae.effects.plain import PlainPart
from pysae.formula.splines import PlacedSpline, Spline
from pysae.linalg.orthogonal import orthogonalise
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

    def plain(self, model: MixedModel) -> list[PlainPart]:
        parts, fixed, sampled = [], model.design.fixed, model.survey.sampled
        for n, block in enumerate([each for each in model.shared if each.spline], 1):
            assert block.spline
            data, factor = spline_data(block.spline, f"_{n}")
            basis, sd = orthogonalise(fixed, sampled)[0][sampled], f"spline_sd_{n}"
            data[f"overlap_{n}"] = basis.T @ block.columns[sampled] / factor / len(basis)
            settings = {"n": n, "spline": block.spline.spline}
            parts.append(
                PlainPart("smooth", {sd: [block.sd_parameter.name]}, data, settings, {sd: factor})
            )
        return parts


def spline_data(placed: PlacedSpline, suffix: str) -> tuple[dict[str, Floats], float]:
    """The covariate and the knots on the range from 0 to 1, and what that divides the basis by."""
    width, spline = placed.upper - placed.lower, placed.spline
    data = {"x": placed.x, "knots": placed.knots}
    power = {"truncated": spline.degree, "radial": 1, "bspline": 0}[spline.basis]
    return {name + suffix: (v - placed.lower) / width for name, v in data.items()}, width**power
