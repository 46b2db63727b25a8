"""A mixed model as a Stan program. No name or label of the user's reaches the source."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pysae.arrays import Floats
from pysae.models import stan_source
from pysae.models.conditional import Conditional
from pysae.models.mixed import stan_data
from pysae.models.mixed.condensing import condensed
from pysae.models.mixed.form import MixedForm
from pysae.models.mixed.parts import Correlation, MixedModel
from pysae.models.mixed.propriety import require_proper_posterior
from pysae.models.mixed.scaling import standardise
from pysae.models.names import Name
from pysae.models.observed import Draw, Observed, direct_estimates, in_user_units
from pysae.models.prepared import Output, Prepared, consecutive
from pysae.models.splines import Spline

# Beyond this, a plain Fay-Herriot fit samples only its parameters; theta is drawn when needed.
MAX_HELD_AREAS = 2000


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

    effects, row, persistence = model.area_effects, model.row_effect, model.persistence
    process = persistence.process if persistence else "none"
    return Structure(
        has_sds=bool(model.deviations),
        has_free_sds=bool(model.free_deviations),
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
        estimates_sampling_correlation=bool(
            persistence and persistence.sampling_correlation is None
        ),
        n_autocorrelations=len(model.autocorrelations),
        written_splines=tuple(each.spline for each in model.design.splines) if standalone else (),
    )


class PreparedMixed(Prepared):
    """``hand_written`` names a file in ``stan/`` to use in place of the template.

    ``other_parameters`` are those of a larger model that this one is part of.
    """

    def __init__(
        self,
        model: MixedModel,
        hand_written: str | None = None,
        other_parameters: Sequence[Name] = (),
    ) -> None:
        self.model, self.survey, self._hand_written = model, model.survey, hand_written
        self.notes = [*model.design.notes, *model.notes]
        self.has_independent_errors = model.survey.sampling_correlation is None and (
            not model.persistence or model.persistence.sampling_correlation == 0
        )
        self.holds_theta = not hand_written or len(model.survey.direct) <= MAX_HELD_AREAS
        if not model.row_effect and not (model.persistence and model.persistence.process != "none"):
            model.survey.refuse_controlled(
                "With no effect for each row, the regression would be forced through it. Keep the "
                "interaction."
            )
        self.scaled = standardise(model)
        model.priors.require_parameters(
            [*model.design.names, *other_parameters, *(each.name for each in model.free_deviations)]
        )
        require_proper_posterior(model, self.scaled)

    @cached_property
    def form(self) -> MixedForm:
        return MixedForm(self.model, self.scaled)

    def program(self, standalone: bool = False) -> str:
        if not self.holds_theta and not standalone:
            return stan_source.hand_written("fay_herriot_many.stan")
        if self._hand_written:
            return stan_source.hand_written(self._hand_written)
        switches = vars(structure(self.model, standalone))
        return stan_source.rendered("stan/mixed_model.stan.jinja", switches)

    def data(self, standalone: bool = False) -> Mapping[str, Any]:
        write_splines = standalone and bool(self.model.design.splines)
        data = stan_data.stan_data(self.model, self.scaled, write_splines=write_splines)
        return data if self.holds_theta or standalone else data | condensed(data)

    def knots(self) -> dict[str, list[float]]:
        own = {each.name: each.knots.tolist() for each in self.model.design.splines}
        return own | dict(self.model.other_knots)

    def sd_priors(self) -> dict[str, str]:
        priors = stan_data.sd_priors(self.model, self.scaled)
        names = (str(each.name) for each in self.model.free_deviations)
        return {name: str(each.prior) for name, each in zip(names, priors, strict=True)}

    @cached_property
    def prior_rows(self) -> Floats:
        return stan_data.prior_rows(self.model, self.scaled)

    def observed(self, draw: Draw) -> list[Observed]:
        return [direct_estimates(self.survey, draw.rows["theta"], self.survey.sampling_variance)]

    def leave_out(self, draw: Draw, by: str) -> Floats:
        form = self.form
        conditional = Conditional(
            form, form.covariances(*form.parameters(draw.values)), self.prior_rows
        )
        return in_user_units(
            conditional.leave_out(by), by, form.grid, self.survey, self.scaled.spread
        )

    def outputs(self) -> Sequence[Output]:
        model = self.model
        row = model.row_effect.correlations if model.row_effect else ()
        area = model.area_effects.correlation if model.area_effects else None
        return [
            *consecutive("coefficient", model.shared_names),
            *consecutive("deviation", [each.name for each in model.free_deviations]),
            *self._correlation_outputs("walk_correlation", [model.walk_correlation]),
            *self._correlation_outputs("area_correlation", [area]),
            *self._correlation_outputs("row_correlation", row),
            *consecutive("autocorrelation", model.autocorrelations),
            *consecutive("area_effect", self._area_effect_names(), is_parameter=False),
        ]

    def _correlation_outputs(
        self, variable: str, correlations: Sequence[Correlation | None]
    ) -> list[Output]:
        outputs = []
        for h, correlation in enumerate(correlations):
            if correlation and not self.model.is_known(correlation):
                size = len(correlation.deviations)
                outputs += [
                    Output(name, variable, (h * size + a) * size + b)
                    for name, a, b in correlation.pairs()
                ]
        return outputs

    def _area_effect_names(self) -> list[Name]:
        if not (effects := self.model.area_effects):
            return []
        areas = self.survey.keys.level_values("area")
        outcomes = self.survey.outcome_labels
        return [
            Name.of(stem, area=area, outcome=outcomes[deviation.outcome])
            for stem, deviation in zip(effects.stems, effects.deviations, strict=True)
            for area in areas
        ]
