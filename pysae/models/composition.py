"""A model made of a formula, a sampling model and effects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pysae.cautions import caution
from pysae.effects.area import AreaCurve, AreaEffect
from pysae.effects.base import Effect, with_effects
from pysae.effects.grouped import Grouped
from pysae.effects.intervals import require_several_times
from pysae.effects.mixed_model import MixedModel
from pysae.effects.smooth import Smooth
from pysae.effects.spatial_process import SpatialProcess
from pysae.effects.temporal import AreaProcess, Interaction
from pysae.errors import InputError, require_known
from pysae.formula.design import Design, build_design, build_design_by_outcome
from pysae.formula.parsing import Formula
from pysae.formula.splines import Spline
from pysae.geography.graph import Graph
from pysae.geography.source import UnlabelledPolygons, graph_for
from pysae.latent.model import LatentModel
from pysae.models.specification import Specification, bayes_only
from pysae.priors.parameters import Parameter
from pysae.priors.settings import Priors
from pysae.programs.latent.latent_program import LatentProgram
from pysae.sampling.base import SamplingModel
from pysae.sampling.counts import CountSampling, warn_of_no_cases
from pysae.tables.reading import Table
from pysae.tables.survey import Survey


@dataclass(frozen=True)
class Composition:
    """``effects`` are those beyond the formula's. ``by_outcome`` has outcomes' own formulas."""

    key_columns: Mapping[str, str]
    formula: Formula
    sampling: SamplingModel
    effects: Sequence[Effect]
    by_outcome: Mapping[str, Formula] = field(default_factory=dict)
    neighbours: Graph | UnlabelledPolygons | None = None

    def specification(self, title: str, priors: object) -> Specification:
        effects = self._all_effects
        of_effects = [each for effect in effects for each in effect.parameters()]
        terms = {name: text for effect in effects for name, text in effect.words().items()}
        regression = {"regression": self._regression_words()} if self.formula.terms else {}
        return Specification(
            title=title,
            key_columns=self.key_columns,
            equations=equations(self.key_columns, self.sampling, regression | terms),
            priors=Priors(
                priors, [Parameter("coefficient"), *of_effects, *self.sampling.parameters()]
            ),
            build=self._build,
            predictors=self._predictors,
            responses=self.sampling.columns(),
            n_splines=len(self.formula.splines),
            options=self._options,
            terms={*terms, *(each.name for each in self._splines)},
            survey_errors=self.sampling.survey_errors(),
            refusals=bayes_only("Student-t") if self._has_tails else {},
            denominator=(denominator := self.sampling.denominator()),
            estimand=f"{self.formula.response} per {self.sampling.link.base} of {denominator}"
            if denominator
            else "",
        )

    @property
    def _has_tails(self) -> bool:
        return any(isinstance(e, AreaEffect) and e.degrees_of_freedom for e in self.effects)

    def formulas(self, outcomes: Sequence[str]) -> list[Formula]:
        require_known("outcome in covariates", self.by_outcome, outcomes)
        return [self.by_outcome.get(outcome, self.formula) for outcome in outcomes]

    @property
    def _splines(self) -> list[Spline]:
        return [s for each in (self.formula, *self.by_outcome.values()) for s in each.splines]

    @property
    def _all_effects(self) -> list[Effect]:
        smooth = [Smooth(self._splines)] if self._splines else []
        groups = [Grouped(by, n) for n, by in enumerate(self.formula.groups, 1)]
        return [*smooth, *self.effects, *groups]

    @property
    def _predictors(self) -> list[str]:
        parts: tuple[Formula | Effect, ...] = (
            self.formula,
            *self.by_outcome.values(),
            *self.effects,
        )
        return list(dict.fromkeys(column for each in parts for column in each.columns()))

    @property
    def _options(self) -> set[str]:
        has_one_outcome = "outcome" not in self.key_columns
        of_areas = [each for each in self.effects if isinstance(each, AreaEffect)] * has_one_outcome
        is_counted = isinstance(self.sampling, CountSampling)
        kinds, is_timed = set(map(type, self.effects)), "time" in self.key_columns
        has_correlation = bool(self.sampling.parameters())
        is_ar1 = any(isinstance(e, AreaProcess) and e.process == "ar1" for e in self.effects)
        wanted = {
            "transform": self.sampling.link.name == "none",
            "groups": has_one_outcome,
            "sampling_correlation": has_one_outcome
            and not (is_counted or self._has_tails or has_correlation),
            "area_process": has_one_outcome and not is_ar1,
            "spatial_process": is_timed and has_one_outcome and SpatialProcess not in kinds,
            "neighbours": self.neighbours is None,
            "area_effect": not any(isinstance(e, AreaEffect | AreaCurve) for e in self.effects),
            "interaction": is_timed
            and Interaction not in kinds
            and not (is_counted and self.sampling.parameters()),
            "tails": bool(of_areas) and not self._has_tails,
            "spatial": any(type(each) is AreaEffect for each in of_areas),
            "binomial": self.sampling.link.is_for_rates and has_one_outcome and not is_counted,
            "counts": is_counted,
        }
        return {"errors", "spline", *(name for name in wanted if wanted[name])}

    def _regression_words(self) -> str:
        words = f"on {self.formula.in_words()}"
        if "outcome" in self.key_columns:
            words += f", separately for each {self.key_columns['outcome']}"
        return words + "".join(f"; for {k}, on {f.in_words()}" for k, f in self.by_outcome.items())

    def _build(self, table: Table, priors: Priors) -> LatentProgram:
        table.require([*self.key_columns.values(), *self._predictors])
        survey = self.sampling.read(table, self.key_columns)
        if "time" in self.key_columns:
            require_several_times(survey)
        self._require_finite_means(survey)
        warn_of_no_cases(survey, self.formula)
        self._warn_of_levels(survey)
        graph = graph_for(self.neighbours, survey.keys.levels("area")) if self.neighbours else None
        for note in graph.notes if graph else ():
            caution(note)
        effects = self._all_effects
        model = with_effects(MixedModel(survey, self._design(survey), priors, graph=graph), effects)
        latent = LatentModel(self.sampling.added_to(model), self.sampling.likelihood(survey))
        return LatentProgram(latent, effects, self.sampling)

    def _warn_of_levels(self, survey: Survey) -> None:
        for role in survey.keys.subgroup_roles:
            if (column := self.key_columns[role]) not in self.formula.columns():
                caution(
                    f"The formula has no term in {column}, so any difference between those "
                    f"subgroups that all areas share is shrunk away. Add C({column}) to it."
                )

    def _require_finite_means(self, survey: Survey) -> None:
        """The exponential of a Student-t variable has no mean, until data bound it."""
        if self.sampling.link.name != "log" or not self._has_tails:
            return
        area = survey.keys.codes("area")
        if (unsampled := (np.bincount(area, survey.sampled) == 0)[area]).any():
            raise InputError(
                'tails="student_t" on the log scale gives an area with no sample an infinite mean, '
                f"as for {survey.keys.where(unsampled)}. Drop tails, or leave those areas out."
            )

    def _design(self, survey: Survey) -> Design:
        if "outcome" not in self.key_columns:
            return build_design(self.formula, survey)
        if len(outcomes := survey.keys.levels("outcome")) < 2:
            raise InputError(
                f"{self.key_columns['outcome']} is {outcomes[0]} in every row, but this model "
                "needs at least two outcomes. Use the Fay-Herriot model (fh) for one."
            )
        return build_design_by_outcome(self.formulas(outcomes), survey)


def equations(
    key_columns: Mapping[str, str],
    sampling: SamplingModel,
    terms: Mapping[str, str],
    errors: str | None = None,
) -> list[str]:
    """``terms`` are theta's, with their words; ``errors`` replaces the sampling model's words."""
    row = f"[{', '.join(key_columns.values())}]"
    return [
        sampling.equation(row),
        f"{sampling.link.around('theta' + row)} = {' + '.join(terms)}",
        f"  sampling error: {errors or sampling.words()}",
        *(f"  {name}: {words}" for name, words in terms.items()),
    ]
