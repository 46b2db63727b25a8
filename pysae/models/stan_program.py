"""A mixed model as a Stan program. No name or label of the user's reaches the source."""

from dataclasses import dataclass
from itertools import groupby

from pysae.models import stan_source
from pysae.models.mixed import MixedModel
from pysae.models.prepared import Output, Prepared
from pysae.models.propriety import require_proper_posterior
from pysae.models.scaled_priors import priors_in_user_units
from pysae.models.scaling import standardise
from pysae.models.splines import Spline
from pysae.models.stan_data import stan_data


@dataclass(frozen=True)
class Structure:
    """All that the program's text depends on. Sizes and priors travel as data."""

    has_penalised: bool
    has_area_effect: bool
    has_area_curve: bool
    has_correlation: bool
    has_row_effect: bool
    written_splines: tuple[Spline, ...] = ()

    def program(self) -> str:
        has_sds = self.has_penalised or self.has_area_effect or self.has_row_effect
        return stan_source.rendered("mixed_model.stan.jinja", {**vars(self), "has_sds": has_sds})


def prepare_mixed(model: MixedModel, *, standalone: bool, program: str | None = None) -> Prepared:
    """Check and encode a model.

    A ``standalone`` program builds its splines itself, with their degree and knot count written
    in. ``program`` is hand-written source to use in place of the template.
    """
    model.priors.require_parameters(
        [*model.coefficient_names, *(each.name for each in model.deviations)]
    )
    scaled = standardise(model)
    require_proper_posterior(model, scaled)
    effects, splines = model.area_effects, model.design.splines
    structure = Structure(
        has_penalised=bool(model.shared),
        has_area_effect=effects is not None,
        has_area_curve=effects is not None and len(effects.labels) > 1,
        has_correlation=effects is not None and effects.n_correlated > 1,
        has_row_effect=model.row_effect is not None,
        written_splines=tuple(each.spline for each in splines) if standalone else (),
    )
    return Prepared(
        survey=model.survey,
        program=program or structure.program(),
        data=stan_data(model, scaled, write_splines=bool(structure.written_splines)),
        outputs=[*_coefficient_outputs(model), *_deviation_outputs(model), *_area_outputs(model)],
        knots={each.spline.name: each.knots.tolist() for each in splines},
        priors=priors_in_user_units(model, scaled),
        notes=[*model.design.notes, *model.notes],
    )


def _coefficient_outputs(model: MixedModel) -> list[Output]:
    names = model.design.names
    outputs = [Output("coefficient", "coefficient", range(len(names)), "term", names)]
    for (stem, dimension), effects in groupby(model.shared, lambda e: (e.stem, e.dimension)):
        labels = [label for effect in effects for label in effect.labels]
        start = outputs[-1].positions[-1] + 1
        positions = range(start, start + len(labels))
        outputs.append(Output(stem, "coefficient", positions, dimension, labels))
    return outputs


def _deviation_outputs(model: MixedModel) -> list[Output]:
    row = model.row_effect
    outputs = []
    for (stem, dimension), group in groupby(model.deviations, lambda d: (d.stem, d.dimension)):
        members = list(group)
        if row and members[0] in row.deviations:
            positions = range(len(row.weights))
            outputs.append(Output(stem, "row_sd", positions, dimension, row.group_labels))
        else:
            labels = [each.label for each in members] if dimension else []
            indices = [model.deviations.index(each) for each in members]
            outputs.append(Output(stem, "deviation", indices, dimension, labels))
    return outputs


def _area_outputs(model: MixedModel) -> list[Output]:
    if not (effects := model.area_effects):
        return []
    areas = model.survey.keys.level_values("area")
    outputs = [Output("area_correlation", "correlation", [1])] if effects.n_correlated else []
    for q, name in enumerate(effects.labels):
        positions = range(q * len(areas), (q + 1) * len(areas))
        outputs.append(Output(name, "area_effect", positions, "area", areas, is_parameter=False))
    return outputs
