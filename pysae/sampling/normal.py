"""Direct estimates that are normal about theta, with known variances."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pysae.cautions import caution
from pysae.effects.intervals import serial_correlation
from pysae.effects.mixed_model import MixedModel
from pysae.effects.plain import PlainContext, PlainPart
from pysae.errors import listing
from pysae.formula.extrapolation import warn_of_far_values
from pysae.formula.parsing import parse_regression
from pysae.likelihoods.normal import Normal
from pysae.linalg.grid import Grid
from pysae.priors.parameters import Kind, Name, Parameter
from pysae.sampling.base import SamplingModel, SurveyErrors
from pysae.sampling.error_blocks import sampling_blocks
from pysae.sampling.link_scale import to_model_scale, warn_of_few_cases
from pysae.tables.covariances import read_sampling_correlation
from pysae.tables.reading import Table
from pysae.tables.survey import Survey, read_survey, require_positive
from pysae.tables.times import periods_overlap
from pysae.tables.transforms import Transform
from pysae.tables.uncertainty import SMOOTHED_COLUMNS, Uncertainty


@dataclass(frozen=True)
class NormalSampling(SamplingModel):
    """The fields are the models' arguments; ``serial`` is their ``sampling_correlation``."""

    response: str
    uncertainty: Uncertainty | None
    link: Transform
    size: str | None = None
    gvf: str | None = None
    cov: str | Mapping[str, str] | None = None
    serial: float | str = 0.0

    @property
    def cov_columns(self) -> list[str]:
        named = self.cov.values() if isinstance(self.cov, Mapping) else [self.cov]
        return [column for column in named if column is not None]

    def columns(self) -> list[str]:
        return [self.response, *(self.uncertainty.columns if self.uncertainty else ())]

    def survey_errors(self) -> SurveyErrors:
        column = self.uncertainty.columns[0] if self.uncertainty else str(self.size)
        is_steady = self.link.name == ("none" if self.uncertainty else "arcsin")
        is_smoothed = bool(self.gvf) or (is_steady and column in SMOOTHED_COLUMNS)
        return SurveyErrors(column, is_smoothed, self.link.name != "none")

    def parameters(self) -> list[Parameter]:
        estimated = Parameter("sampling_autocorrelation", Kind.AUTOCORRELATION)
        return [estimated] if self.serial == "estimate" else []

    def equation(self, row: str) -> str:
        direct, theta = (self.link.around(name + row) for name in (self.response, "theta"))
        return f"{direct} = {theta} + sampling error"

    def words(self) -> str:
        source = self.uncertainty or f"binomial variance for the sample size in {self.size}"
        rho = "sampling_autocorrelation" if self.serial == "estimate" else self.serial
        return (
            f"normal, with the {source}"
            + f", smoothed on {self.gvf}" * bool(self.gvf)
            + f" and covariances in {listing(dict.fromkeys(self.cov_columns))}" * bool(self.cov)
            + f"; correlation {rho} one interval apart" * bool(rho)
        )

    def read(self, table: Table, key_columns: Mapping[str, str]) -> Survey:
        if self.uncertainty:
            self.uncertainty.require_no_arithmetic(table)
        table.require([*key_columns.values(), *self.columns(), *self.cov_columns])
        is_plain = self.link.name == "none" and self.gvf is None
        survey = read_survey(table, key_columns, self.response, self.uncertainty, not is_plain)
        if not is_plain:
            given = survey.sampling_variance
            # Any name but the response's, which a variance function may well depend on.
            gvf = None if self.gvf is None else parse_regression("gvf", "The error", self.gvf)
            survey, lacking = to_model_scale(survey, self.response, self.link, self.size, gvf)
            if self.uncertainty:
                errors = np.where(lacking, given, np.nan)
                require_positive(self.uncertainty.name, errors, lacking, survey.keys, not self.gvf)
        for outcome in np.unique(survey.outcome):
            rows = survey.sampled & (survey.outcome == outcome)
            warn_of_far_values(
                self.link.around(self.response),
                np.where(rows, survey.direct, np.nan),
                rows,
                survey.keys,
            )
        warn_of_few_cases(survey, self.response)
        if self.cov is None:
            return survey
        return replace(survey, sampling_correlation=read_sampling_correlation(survey, self.cov))

    def added_to(self, model: MixedModel) -> MixedModel:
        if self.serial:
            process = model.serial.process if model.serial else "none"
            rho = None if isinstance(self.serial, str) else self.serial
            serial = serial_correlation(model.survey, process, rho)
            times = model.serial.centring_times if model.serial else None
            model = replace(model, serial=replace(serial, centring_times=times))
        keys = model.survey.keys.take(model.survey.sampled)
        if "time" in keys.columns and not self.serial and periods_overlap(keys.levels("time")):
            can = ', or set sampling_correlation to "estimate"' * ("outcome" not in keys.columns)
            caution(
                f"The periods in {keys.columns['time']} overlap, so they share their samples, and "
                f"the intervals will be too narrow. Keep only periods that do not{can}."
            )
        return model

    def plain(self, context: PlainContext) -> PlainPart:
        model, survey = context.model, context.model.survey
        direct = (survey.direct - context.centre) / context.scale
        variance = survey.sampling_variance / context.scale**2
        data = {"direct": direct[survey.sampled], "direct_se": np.sqrt(variance[survey.sampled])}
        if not self.serial and model.cell != "outcome":
            return PlainPart("normal", {}, data)
        grid = Grid(survey.keys.all_codes, model.cell)
        rows = grid.by_cell(np.arange(len(direct)) + 1)
        cells = {
            "n_cells": grid.n_cells,
            "cell_size": grid.cell_size,
            "row_at": np.where(rows > 0, rows, rows.max(axis=1, keepdims=True).clip(1)),
            "place": grid.position + 1,
            "is_observed": grid.by_cell(survey.sampled.astype(float)),
            "cell_direct": grid.by_cell(direct),
            "sampling_covariance": sampling_blocks(model, variance, grid),
        }
        settings: dict[str, object] = {
            "cell": model.cell,
            "is_estimated": self.serial == "estimate",
        }
        if model.serial:
            cells["lags"], settings["least"] = model.serial.lags, model.serial.least_autocorrelation
        variables = {each.name: Name(each.name) for each in self.parameters()}
        return PlainPart("normal_in_cells", variables, data | cells, settings)

    def likelihood(self, survey: Survey) -> Normal:
        seen = survey.sampled
        return Normal(survey.direct[seen], 1 / survey.sampling_variance[seen])
