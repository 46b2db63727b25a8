"""The description of the errors-in-variables model, and its presets."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from pysae.arrays import Floats, Mask
from pysae.errors import (
    InputError,
    listing,
    naming,
    require_known,
    require_table,
    require_text,
    require_texts,
)
from pysae.formula.design import design_on
from pysae.formula.expressions import column_values
from pysae.formula.parsing import Formula, parse_covariates
from pysae.models.base import Model
from pysae.models.errors_in_variables.errors_in_variables_program import ErrorsInVariablesProgram
from pysae.models.errors_in_variables.evidence import (
    informed,
    known_errors,
    measured,
    read_evidence,
)
from pysae.models.errors_in_variables.measure import Measure
from pysae.models.specification import Specification, bayes_only
from pysae.priors.parameters import Kind, Parameter
from pysae.priors.settings import Priors
from pysae.tables.cells import blank_cells
from pysae.tables.reading import Table
from pysae.tables.survey import Survey, read_survey
from pysae.tables.uncertainty import Uncertainty


@dataclass(frozen=True, kw_only=True)
class ErrorsInVariables(Model):
    """Each area has one latent value, and every source is a biased, noisy measure of it.

    ``mu = log(population) + regression + area effect``, on the scale of the anchoring measure.

    Parameters
    ----------
    measures
        Each `Measure` by name. At least one is the ``anchor``; it gives the direct estimates.
    area
        The column that names each area.
    population
        The column whose log is the offset. With it, results include rates.
    covariates
        The right-hand side of the latent values' regression.
    priors
        ``"default"``, or a mapping from parameter names to priors.

    References
    ----------
    The errors-in-variables model of the US Census Bureau's Small Area Income and Poverty Estimates.

    Examples
    --------
    >>> model = ErrorsInVariables(
    ...     area="fips",
    ...     population="children",
    ...     measures={
    ...         "survey": Measure("poor", anchor=True, variance="size", size="n", zero="censored"),
    ...         "snap": Measure("recipients", link="quadratic", zero="missing"),
    ...     },
    ... )
    """

    _name = "errors-in-variables"

    measures: Mapping[str, Measure]
    population: str | None = None
    covariates: str = "1"

    @classmethod
    def child_poverty(
        cls,
        *,
        area: str,
        population: str,
        survey: str,
        survey_size: str,
        acs: str | None = None,
        acs_size: str | None = None,
        census: str | None = None,
        census_gvf: str | None = None,
        tax: str | None = None,
        nonfilers: str | None = None,
        food_stamps: str | None = None,
        covariates: str = "1",
        priors: str | Mapping[str, str] = "default",
        label: str | None = None,
    ) -> Self:
        """The paper's six measures of poor children; any but the anchor, ``survey``, may be absent.

        ``census_gvf`` is by default one over the census count.
        """
        require_texts(acs=acs, acs_size=acs_size, census=census, census_gvf=census_gvf)
        require_texts(tax=tax, nonfilers=nonfilers, food_stamps=food_stamps)
        if (acs_size and not acs) or (census_gvf and not census):
            raise InputError("acs_size goes with acs, and census_gvf with census. Add or drop one.")
        sampled: dict[str, Any] = {"variance": "size", "zero": "censored"}
        counted: dict[str, Any] = {"variance": "size", "size": population, "zero": "missing"}
        gvf = census_gvf or f"1 / `{census}`"
        measures = {
            "survey": Measure(survey, anchor=True, size=survey_size, **sampled),
            "acs": acs and Measure(acs, size=acs_size, **sampled),
            "census": census
            and Measure(census, variance="gvf", gvf=gvf, plus_constant=True, zero="missing"),
            "tax": tax and Measure(tax, **counted),
            "nonfilers": nonfilers and Measure(nonfilers, **counted),
            "food_stamps": food_stamps and Measure(food_stamps, link="quadratic", zero="missing"),
        }
        given = {name: each for name, each in measures.items() if isinstance(each, Measure)}
        return cls(
            area=area,
            population=population,
            measures=given,
            covariates=covariates,
            priors=priors,
            label=label,
        )

    @classmethod
    def median_income(
        cls,
        *,
        area: str,
        survey: str,
        survey_size: str | None = None,
        survey_moe: str | None = None,
        census: str | None = None,
        tax: str | None = None,
        per_capita_income: str | None = None,
        covariates: str = "1",
        priors: str | Mapping[str, str] = "default",
        label: str | None = None,
    ) -> Self:
        """Median household income, anchored on a ``survey`` with a size or a 90% margin of error.

        The other measures are linear on the log scale, each with a constant variance.
        """
        require_texts(
            survey_moe=survey_moe, census=census, tax=tax, per_capita_income=per_capita_income
        )
        kind = "known" if survey_moe else "size"
        anchor = Measure(survey, anchor=True, variance=kind, size=survey_size, moe=survey_moe)
        others = {"census": census, "tax": tax, "per_capita_income": per_capita_income}
        measures = {"survey": anchor} | {k: Measure(v) for k, v in others.items() if v}
        return cls(area=area, measures=measures, covariates=covariates, priors=priors, label=label)

    def __post_init__(self) -> None:
        require_table("measures", self.measures)
        declared = {name: _measure(name, each) for name, each in self.measures.items()}
        object.__setattr__(self, "measures", declared)
        anchors = [each for each in declared.values() if each.anchor]
        if not anchors:
            raise InputError(
                "No measure is the anchor, so the latent values have no scale and no bias can "
                "be estimated. Set anchor to true for the unbiased one, usually the survey."
            )
        if len({each.scale for each in anchors}) > 1:
            raise InputError("The anchors must share one scale, which is the latent values'.")
        if self.population is not None:
            require_text("population", self.population)
            if anchors[0].scale != "log":
                raise InputError("population is an offset on the log scale. Drop it, or use logs.")
        elif bare := [
            n for n, m in declared.items() if m.zero == "censored" and m.threshold is None
        ]:
            raise InputError(f"Censoring {listing(bare)} needs a population, or a threshold.")
        super().__post_init__()

    def _specify(self) -> Specification:
        if (priors := Priors(self.priors, self._parameters())).is_paper:
            raise InputError('This paper\'s priors are not public. Use "default", or set your own.')
        anchors = [each.column for each in self.measures.values() if each.anchor]
        return Specification(
            title="Errors-in-variables model",
            key_columns=self._key_columns,
            equations=self._equations(),
            priors=priors,
            build=self._build,
            predictors=[*self._latent.columns(), *filter(None, [self.population])],
            responses=anchors,
            options={"errors", "measures"},
            refusals=bayes_only(self._name),
            paper_program="poverty",
        )

    @property
    def _anchor(self) -> Measure:
        return next(each for each in self.measures.values() if each.anchor)

    @property
    def _latent(self) -> Formula:
        return parse_covariates(self._anchor.column, self.covariates).require_fixed("This model")

    def _build(self, table: Table, priors: Priors) -> ErrorsInVariablesProgram:
        survey = self._read(table)
        population = None
        if self.population is not None:
            population = column_values(self.population, survey.table, survey.keys)
        estimated, notes = self._estimable(survey, population)
        areas = survey.take(estimated)
        kept = None if population is None else population[estimated]
        evidence = []
        for name, measure in self.measures.items():
            with naming(f"Measure {name}"):
                evidence.append(read_evidence(name, measure, areas, kept))
        every = np.ones(len(areas.direct), bool)
        latent = design_on(self._latent, areas, every, "coefficient", informed(evidence, areas))
        return ErrorsInVariablesProgram(
            survey, estimated, population, latent, evidence, priors, notes
        )

    def _read(self, table: Table) -> Survey:
        anchor = self._anchor
        survey = read_survey(table, self._key_columns, None, None)
        direct, variance = measured(anchor, survey), survey.sampling_variance
        if uncertainty := Uncertainty.named_by(anchor):
            variance = uncertainty.variance(known_errors(uncertainty, survey, direct))
        direct = np.where((direct == 0) & (anchor.zero == "missing"), np.nan, direct)
        return replace(survey, direct=direct, sampling_variance=variance + 0 * direct)

    def _estimable(self, survey: Survey, population: Floats | None) -> tuple[Mask, list[str]]:
        survey.table.require(columns := self._latent.columns())
        lacking = {name: blank_cells(survey.table.frame[name]) for name in columns}
        if population is not None:
            if (population < 0).any():
                where = survey.keys.where(population < 0)
                raise InputError(f"{self.population} is negative for {where}. Correct it.")
            lacking.pop(str(self.population), None)
            lacking[f"{self.population} above zero"] = ~(population > 0)
        notes = [
            f"No estimate can be made for {survey.keys.where(rows)}, for want of {name}."
            for name, rows in lacking.items()
            if rows.any()
        ]
        return ~np.any([np.zeros(len(survey.direct), bool), *lacking.values()], axis=0), notes

    def _parameters(self) -> list[Parameter]:
        measures = self.measures.values()
        biased = [each for each in measures if not each.anchor]
        wanted = {
            Parameter("coefficient"): True,
            Parameter("area_sd", Kind.SD): True,
            Parameter("intercept"): biased,
            Parameter("slope"): biased,
            Parameter("curvature"): any(each.link == "quadratic" for each in biased),
            Parameter("bias"): any(each.bias for each in biased),
            Parameter("variance", Kind.VARIANCE): any(m.variance != "known" for m in measures),
            Parameter("constant_variance", Kind.VARIANCE): any(m.plus_constant for m in measures),
        }
        return [each for each in wanted if wanted[each]]

    def _equations(self) -> list[str]:
        offset = f"log({self.population}) + " if self.population else ""
        return [
            f"theta[{self.area}] = {'exp(mu)' if self._anchor.scale == 'log' else 'mu'}",
            f"mu = {offset}regression on {self._latent.in_words()} + normal effect with SD area_sd",
            *(f"  {name}: {measure}" for name, measure in self.measures.items()),
        ]


def _measure(name: str, given: Any) -> Measure:
    if isinstance(given, Measure):
        return given
    with naming(f"Measure {name}"):
        require_table("A measure", given)
        require_known("key", given, [each.name for each in fields(Measure)])
        return Measure(**{"column": name, **given})
