"""Cases among trials, or a survey's rate with its effective sample size."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pysae.arrays import Floats
from pysae.errors import InputError
from pysae.formula.expressions import column_values
from pysae.formula.parsing import parse_regression
from pysae.sampling import link_scale
from pysae.sampling.base import SurveyErrors
from pysae.sampling.counts import CountSampling
from pysae.tables.reading import Table
from pysae.tables.survey import Counts, Survey, read_survey, require_positive
from pysae.tables.transforms import Transform
from pysae.tables.uncertainty import SMOOTHED_COLUMNS, Uncertainty, normal_multiplier


@dataclass(frozen=True)
class TrialsSampling(CountSampling):
    """The fields are the models' arguments. Without ``trials``, the response is the rate."""

    response: str
    link: Transform
    trials: str | None
    uncertainty: Uncertainty | None
    size: str | None
    gvf: str | None

    def columns(self) -> list[str]:
        return [self.response, *(self.uncertainty.columns if self.uncertainty else ())]

    def denominator(self) -> str | None:
        return self.trials

    def survey_errors(self) -> SurveyErrors | None:
        if self.size:
            return SurveyErrors(self.size, self.size in SMOOTHED_COLUMNS)
        if self.uncertainty:
            return SurveyErrors(self.uncertainty.columns[0], bool(self.gvf))
        return None

    def equation(self, row: str) -> str:
        trials = self.trials or "size"
        cases = f"{self.response}{row}" if self.trials else f"size{row} * {self.response}{row}"
        whole = f" / {self.link.out_of:g}" * (self.link.out_of != 1)
        given = self.distribution(f"{trials}{row}", f"theta{row}{whole}")
        return f"{cases}{whole * (not self.trials)} ~ {given}"

    def words(self) -> str:
        if self.trials:
            return self.kind.title
        source = f"in {self.size}" if self.size else f"from the {self.uncertainty}"
        return (
            f"{self.kind.title}, with the effective sample size {source}"
            + f", smoothed on {self.gvf}" * bool(self.gvf)
        )

    def read(self, table: Table, key_columns: Mapping[str, str]) -> Survey:
        if self.trials:
            survey, counts = self.read_counts(table, key_columns, self.trials)
            if (over := counts.cases > counts.size).any():
                raise InputError(
                    f"{self.response} is above its trials, {self.trials}, for "
                    f"{survey.keys.where(over)}. Correct it; or, if a trial can have several "
                    "cases, "
                    'use family="poisson".'
                )
            counts = replace(
                counts,
                most=counts.most.clip(counts.cases, np.floor(counts.size).clip(counts.cases)),
            )
            rate = self.link.out_of * counts.given / counts.size
        else:
            survey = self._read_rates(table, key_columns)
            rate, (survey, size) = survey.direct, self._sizes(survey)
            cases = size * (rate / self.link.out_of)
            counts = Counts(cases, cases, size)
        se = np.sqrt(survey.sampling_variance)
        binomial_se = np.sqrt(rate * (self.link.out_of - rate).clip(0) / counts.size)
        return self.with_counts(survey, counts, rate, np.where(np.isnan(se), binomial_se, se))

    def _read_rates(self, table: Table, key_columns: Mapping[str, str]) -> Survey:
        if self.uncertainty:
            self.uncertainty.require_no_arithmetic(table)
        table.require([*key_columns.values(), *self.columns()])
        survey = read_survey(table, key_columns, self.response, self.uncertainty, allow_gaps=True)
        survey.refuse_controlled(
            f'The family "{self.kind.family}" gives every estimate an error. Leave it out.'
        )
        rate, whole = survey.direct, self.link.out_of
        if (bad := (rate < 0) | (rate > whole)).any():
            raise InputError(
                f"{self.response} is a rate from 0 to {whole:g}, but not for "
                f"{survey.keys.where(bad)}. For percentages, set out_of to 100; for counts, name "
                "the trials."
            )
        link_scale.require_errors_in_range(survey, self.response, self.link)
        link_scale.warn_of_proportions(rate, self.response, self.link)
        return survey

    def _sizes(self, survey: Survey) -> tuple[Survey, Floats]:
        """Those of simple random samples that would be as precise."""
        seen, keys, whole = survey.sampled, survey.keys, self.link.out_of
        one_trial = survey.direct * (whole - survey.direct)
        variance = np.where(survey.sampling_variance > 0, survey.sampling_variance, np.nan)
        if self.size:
            size = np.where(seen, column_values(self.size, survey.table, keys), np.nan)
            require_positive(self.size, size, seen, keys)
            link_scale.warn_of_other_units(one_trial, variance * size, self.size)
            return survey, size
        size = np.where(one_trial > 0, one_trial / variance, np.nan)
        if self.gvf:
            gvf = parse_regression("gvf", "The error", self.gvf)
            inverse = link_scale.smoothed_variances(
                replace(survey, sampling_variance=1 / size), gvf, seen
            )
            return survey, 1 / inverse
        if (at_edge := (one_trial == 0) & ~np.isnan(variance)).any():
            z = normal_multiplier(0.95)
            size = np.where(at_edge, z * whole / np.sqrt(variance) - z**2, size)
            note = (
                f"{self.response} is 0 or {whole:g} for {keys.where(at_edge)}. The effective size "
                "there is the one whose 95% Wilson interval is as long as the error says."
            )
            survey = replace(survey, notes=(*survey.notes, note))
        if (lacking := seen & ~(size > 0)).any():
            raise InputError(
                f"The error of {self.response} gives no effective sample size for "
                f"{keys.where(lacking)}: it is 0, blank or too wide. Name the sizes as size, or "
                'predict them with gvf, as in gvf="log(n)".'
            )
        return survey, size
