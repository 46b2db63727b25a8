"""What the sampling models of counts share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.arrays import Floats
from pysae.cautions import caution
from pysae.effects.mixed_model import SPATIAL_AUTOCORRELATION, MixedModel, SdParameter
from pysae.effects.plain import PlainContext, PlainPart
from pysae.errors import InputError, listing
from pysae.formula.parsing import Formula
from pysae.likelihoods.base import CountLikelihood, Likelihood
from pysae.likelihoods.censored import Censored
from pysae.priors.parameters import Name, Parameter
from pysae.sampling.base import SamplingModel
from pysae.sampling.suppressed import read_bounds
from pysae.tables.cells import labels_of, numbers
from pysae.tables.reading import Table
from pysae.tables.survey import Counts, Survey, read_survey, require_some


@dataclass(frozen=True)
class CountSampling(SamplingModel):
    """It reads a table's counts for any likelihood of this ``kind``."""

    kind: type[CountLikelihood]

    def parameters(self) -> list[Parameter]:
        return list(self.kind.parameters)

    def added_to(self, model: MixedModel) -> MixedModel:
        if own := [SdParameter(Name(each.name)) for each in self.kind.parameters]:
            unit = self.likelihood(model.survey).parameter_unit()
            model = replace(model, likelihood_sds=dict.fromkeys(own, unit))
            self._warn_of_row_effect(model)
        # With no cases in some category, the likelihood never falls as its rate goes to zero.
        names = [*model.design.names, *(each.name for each in model.free_sds)]
        for name, prior in zip(names, map(model.priors.of, names), strict=True):
            if prior and prior.family.startswith("flat"):
                raise InputError(
                    f'With family="{self.kind.family}", a flat prior on {name} may give an '
                    'improper posterior. Use priors="default", or give it a proper one.'
                )
        return model

    def _warn_of_row_effect(self, model: MixedModel) -> None:
        if not model.row_effect or (
            SPATIAL_AUTOCORRELATION in model.autocorrelations and not model.area_effects
        ):
            return
        effect, other = f"the {'subgroup' if model.area_effects else 'area'} effect", ""
        if "time" in model.survey.keys.columns:
            effect, other = "the interaction", ' Or keep this family, and set interaction="none".'
        simpler = "binomial" if self.kind.denominator == "trials" else "poisson"
        caution(
            f"The dispersion and {effect} both add independent scatter to every row, so the data "
            "can hardly tell them apart. The estimates keep the effect and leave out the "
            f'dispersion, so they depend on that split. Use family="{simpler}".{other}'
        )

    def _likelihood_of(self, counts: Counts) -> Likelihood:
        least = self.kind(counts.cases, counts.size)
        return Censored.of(least, counts.most) if counts.is_censored.any() else least

    def likelihood(self, survey: Survey) -> Likelihood:
        assert survey.counts
        return self._likelihood_of(survey.counts).take(survey.sampled)

    def plain(self, context: PlainContext) -> PlainPart:
        survey, kind = context.model.survey, self.kind
        counts = survey.counts
        assert counts
        seen, is_censored = survey.sampled, counts.is_censored[survey.sampled]
        data: dict[str, Any] = {"cases": counts.cases[seen], kind.denominator: counts.size[seen]}
        if is_censored.any():
            data |= {
                "most_cases": counts.most[seen],
                "n_censored": int(is_censored.sum()),
                "censored": np.flatnonzero(is_censored) + 1,
                "uncensored": np.flatnonzero(~is_censored) + 1,
                "n_possible": (counts.most - counts.cases)[counts.is_censored].astype(int) + 1,
            }
        own = {each.name: Name(each.name) for each in kind.parameters}
        settings = {
            "family": kind.family,
            "denominator": kind.denominator,
            "has_dispersion": bool(own),
            "has_censored": bool(is_censored.any()),
        }
        return PlainPart("counts", own, data, settings)

    def distribution(self, *arguments: str) -> str:
        """The likelihood as the model's equations write it."""
        own = [each.name for each in self.kind.parameters]
        return f"{self.kind.title}({', '.join([*arguments, *own])})"

    def with_counts(self, survey: Survey, counts: Counts, rate: Floats, se: Floats) -> Survey:
        likelihood = self._likelihood_of(counts)
        return replace(
            survey,
            direct=likelihood.rough_theta,
            sampling_variance=likelihood.rough_variance,
            transform=self.link,
            published=(rate, se),
            counts=counts,
        )

    def read_counts(
        self, table: Table, key_columns: Mapping[str, str], column: str
    ) -> tuple[Survey, Counts]:
        """The response as a count, and ``column`` as what it is counted among."""
        table.require([*key_columns.values(), self.response, column])
        survey = read_survey(table, key_columns, None, None)
        (cases, most), where = (
            read_bounds(survey.table.frame[self.response], survey.keys),
            survey.keys.where,
        )
        require_some(cases, self.response)
        survey = replace(survey, direct=cases)
        size = np.where(survey.sampled, numbers(survey.table.frame[column], where), np.nan)
        if (cases < 0).any():
            raise InputError(
                f"{self.response} is a count, but is negative for {where(cases < 0)}. Correct it."
            )
        if (size < 0).any():
            raise InputError(f"{column} is negative for {where(size < 0)}. Correct it.")
        if (lacking := survey.sampled & (np.isnan(size) | ((size == 0) & (cases > 0)))).any():
            raise InputError(
                f"{self.response} has a count for {where(lacking)}, but {column} gives it no "
                f"{self.kind.denominator}. Correct that, or leave the count blank to treat it as "
                "unsampled."
            )
        if (size[survey.sampled] == 0).all():
            raise InputError(
                f"{column} is 0 in every row. Name the column of the {self.kind.denominator}."
            )
        if (broken := np.abs(cases - cases.round()) > 1e-6).any():
            if np.nanmax(cases) <= 1:
                raise InputError(
                    f"With {self.kind.denominator}, {self.response} must be a count, but it looks "
                    'like a proportion. Give the counts; or use family="binomial" with '
                    f'size="{column}".'
                )
            caution(
                f"{self.response} is no whole number for {where(broken)}, yet is taken as a count. "
                'For percentages or survey-weighted totals, give the rate to family="binomial", '
                "with its error or its effective size."
            )
        if (empty := size == 0).any():
            note = f"{column} is 0 for {where(empty)}, so those rows count as unsampled."
            survey = replace(survey, notes=(*survey.notes, note))
        return survey, Counts(*np.where(empty, np.nan, [cases, most, size]))


def warn_of_no_cases(survey: Survey, formula: Formula) -> None:
    """The likelihood then rises for ever as a coefficient falls, so only a prior can stop it."""
    if not survey.counts:
        return
    cases, seen = pd.Series(survey.counts.cases), survey.sampled
    columns = {f.expression.column for term in formula.terms for f in term if f.is_category}
    empty = ["any row"] * (not cases.sum())
    for column in sorted(filter(None, columns)) if not empty else ():
        totals = cases[seen].groupby(np.array(labels_of(survey.table.frame[column]))[seen]).sum()
        if len(levels := totals.index[totals == 0]):
            empty.append(f"{column} {listing(levels, joint='or')}")
    kind = "cases for certain" if survey.counts.is_censored.any() else "cases"
    for where in empty:
        caution(
            f"{formula.response} has no {kind} in {where}, so the data give those rates only an "
            "upper limit. Their estimates rest on the prior, and REML and ML have none."
            + " Merge such a category with another, or write (1|column) in place of C(column)."
            * bool(cases.sum())
        )
