"""The penalised part of a formula's splines."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pysae.arrays import Floats
from pysae.effects.base import Effect
from pysae.effects.mixed_model import MixedModel, SdParameter, SharedBlock
from pysae.effects.plain import PlainContext, PlainPart
from pysae.formula.splines import PlacedSpline, Spline
from pysae.priors.parameters import Kind, Name, Parameter


@dataclass(frozen=True)
class Smooth(Effect):
    """The design has placed the knots, and holds each spline's polynomial."""

    title = "a spline"
    splines: Sequence[Spline]

    def parameters(self) -> list[Parameter]:
        return [Parameter("spline_sd", Kind.SD, in_use=any(each.n_knots for each in self.splines))]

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

    def plain(self, context: PlainContext) -> list[PlainPart]:
        parts = []
        for n, block in enumerate([each for each in context.model.shared if each.spline], 1):
            assert block.spline
            data, factor = spline_data(block.spline, f"_{n}")
            axes, information = context.axes(block.columns / factor, context.between)
            data |= {
                f"applies_{n}": block.spline.applies.astype(float),
                f"spline_overlap_{n}": context.overlap(block.columns / factor),
                f"spline_axes_{n}": axes,
                f"spline_information_{n}": information,
            }
            variables = {
                f"spline_sd_{n}": block.sd_parameter.name,
                f"spline_coefficient_{n}": block.names,
            }
            settings = {"n": n, "spline": spline_settings(block.spline.spline)}
            parts.append(
                PlainPart("smooth", variables, data, settings, dict.fromkeys(variables, factor))
            )
        return parts


def spline_settings(spline: Spline) -> dict[str, object]:
    return {name: getattr(spline, name) for name in ("basis", "degree", "n_knots")}


def spline_data(placed: PlacedSpline, suffix: str) -> tuple[dict[str, Floats], float]:
    """The covariate and the knots on the range from 0 to 1, and what that divides the basis by."""
    width, spline = placed.upper - placed.lower, placed.spline
    data = {"x": placed.x, "knots": placed.knots}
    power = {"truncated": spline.degree, "radial": 1, "bspline": 0}[spline.basis]
    return {name + suffix: (v - placed.lower) / width for name, v in data.items()}, width**power
