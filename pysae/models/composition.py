"""A model made of a formula, a sampling model and effects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pysae.cautions import caution
from pysae.effects.area import AreaCurve, AreaEffect
from pysae.effects.base import Effect, with_effects
from pysae.effects.grouped import Grouped
from pysae.effects.heavy_tailed import HeavyTailedAreaEffect
from pysae.effects.intervals import require_several_times
from pysae.effects.mixed_model import MixedModel
from pysae.effects.smooth import Smooth
from pysae.effects.temporal import AreaProcess, Interaction
from pysae.errors import InputError, require_known
from pysae.formula.design import Design, build_design, build_design_by_outcome
from pysae.formula.parsing import Formula
from pysae.formula.splines import Spline
from pysae.geography.graph import Graph
from pysae.geography.source import UnlabelledPolygons, graph_for
from pysae.models.specification import Specification, bayes_only
from pysae.priors.parameters import Parameter
from pysae.priors.settings import Priors
from pysae.programs.integrated.program import IntegratedProgram
from pysae.programs.plain.non_gaussian import NonGaussianProgram
from pysae.programs.plain.program import PlainProgram
from pysae.sampling.base import SamplingModel
from pysae.sampling.counts import CountSampling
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
            refusals=bayes_only(self._beyond_normal) if self._beyond_normal else {},
            denominator=(denominator := self.sampling.denominator()),
            estimand=f"{self.formula.response} per unit of {denominator}" if denominator else "",
        )

    @property
    def _beyond_normal(self) -> str:
        """What makes the model no Gaussian one, if anything does."""
        if isinstance(self.sampling, CountSampling):
            return self.sampling.family
        return "Student-t" * any(isinstance(each, HeavyTailedAreaEffect) for each in self.effects)

    def formulas(self, outcomes: Sequence[str]) -> list[Formula]:
        require_known("outcome in covariates", self.by_outcome, outcomes)
        return [self.by_outcome.get(outcome, self.formula) for outcome in outcomes]

    @property
    def _splines(self) -> list[Spline]:
        return [s for each in (self.formula, *self.by_outcome.values()) for s in each.splines]

    @property
    def _all_effects(self) -> list[Effect]:
        smooth = [Smooth(self._splines)] if self._splines else []
        return [*smooth, *self.effects, *map(Grouped, self.formula.groups)]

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
        is_ordinary = has_one_outcome and any(type(each) is AreaEffect for each in self.effects)
        is_counted = isinstance(self.sampling, CountSampling)
        kinds, is_timed = set(map(type, self.effects)), "time" in self.key_columns
        has_correlation = bool(self.sampling.parameters())
        is_ar1 = any(isinstance(e, AreaProcess) and e.process == "ar1" for e in self.effects)
        wanted = {
            "transform": self.sampling.link.name == "none",
            "groups": has_one_outcome,
            "sampling_correlation": has_one_outcome
            and not (self._beyond_normal or has_correlation),
            "area_process": has_one_outcome and not is_ar1,
            "area_effect": not any(isinstance(e, AreaEffect | AreaCurve) for e in self.effects),
            "interaction": is_timed and Interaction not in kinds,
            "tails": is_ordinary,
            "spatial": is_ordinary,
            "binomial": self.sampling.link.is_for_rates and has_one_outcome and not is_counted,
            "counts": is_counted,
        }
        return {"errors", "spline", *(name for name in wanted if wanted[name])}

    def _regression_words(self) -> str:
        words = f"on {self.formula.in_words()}"
        if "outcome" in self.key_columns:
            words += f", separately for each {self.key_columns['outcome']}"
        return words + "".join(f"; for {k}, on {f.in_words()}" for k, f in self.by_outcome.items())

    def _build(self, table: Table, priors: Priors) -> IntegratedProgram:
        table.require([*self.key_columns.values(), *self._predictors])
        survey = self.sampling.read(table, self.key_columns)
        if "time" in self.key_columns:
            require_several_times(survey)
        self._require_finite_means(survey)
        graph = graph_for(self.neighbours, survey.keys.levels("area")) if self.neighbours else None
        for note in graph.notes if graph else ():
            caution(note)
        model = with_effects(
            MixedModel(survey, self._design(survey), priors, graph=graph), self._all_effects
        )
        gaussian = PlainProgram if model.sparse else IntegratedProgram
        kind = NonGaussianProgram if self._beyond_normal else gaussian
        return kind(self.sampling.added_to(model), self.sampling)

    def _require_finite_means(self, survey: Survey) -> None:
        """The exponential of a Student-t variable has no mean, until data bound it."""
        if self.sampling.link.name != "log" or not any(
            isinstance(each, HeavyTailedAreaEffect) for each in self.effects
        ):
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
