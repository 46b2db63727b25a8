"""The nested-error model with its records. Stan samples the parameters, and NumPy the areas."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.chebyshev import chebfit, chebpts1, chebval
from scipy.linalg import solve_triangular

from pysae.arrays import Floats, Mask
from pysae.cautions import caution
from pysae.errors import InputError, counted, listing
from pysae.linalg.rounding import rounded
from pysae.models.unit_level.area_table import area_table
from pysae.models.unit_level.areas import AreaSummary
from pysae.models.unit_level.indicators import Indicator
from pysae.models.unit_level.population import CellSums, Population
from pysae.models.unit_level.predictor import AreaPredictor, Parameters
from pysae.models.unit_level.record_diagnostics import RecordDiagnostics
from pysae.models.unit_level.sample import Sample
from pysae.models.unit_level.scale import POWERS
from pysae.priors.parameters import Name
from pysae.priors.settings import Priors
from pysae.priors.standardised import SdPrior, coefficient_prior, half_normal, sd_prior_data
from pysae.programs import stan_source
from pysae.programs.base import Output, Program, consecutive, refuse_for_records
from pysae.tables.cells import composed
from pysae.tables.privacy import FEWEST_HIDDEN
from pysae.tables.reading import read_table
from pysae.tables.records import Records

SDS, POWER = (Name("area_sd"), Name("unit_sd")), Name("box_cox_power")
# A cell's width, in SDs of a unit's error; and the reach of the power's series, in its SEs.
_BAND, _POWER_REACH, _N_TERMS = 0.125, 8, 20


class UnitLevelProgram(AreaSummary):
    def __init__(
        self,
        sample: Sample,
        sources: tuple[Records, Records],
        area: str,
        size: str | None,
        indicator: Indicator,
        priors: Priors,
    ) -> None:
        self.sample, self.indicator, self._priors, self._area = sample, indicator, priors, area
        self.reml, self.power = sample.fit(sample.values, "reml")
        self.names = [Name.of("coefficient", term=each) for each in sample.names]
        priors.require_elements([*self.names, *SDS])
        width = _BAND * np.sqrt(self.reml.unit_variance)
        population = Population.read(
            sources[1], sample, area, size, CellSums(self.reml.beta, width)
        )
        sampled, every = (pd.Index(each.areas).map(composed) for each in (sample, population))
        self.place = sampled.get_indexer(every)
        columns, renumbered = (
            sample.columns,
            every.get_indexer(sampled),
        )
        own = CellSums(self.reml.beta, width).add(
            columns.area, columns.design, np.ones(len(columns.area))
        )
        cells = own.cells(renumbered)
        self.predictors = [
            AreaPredictor(indicator, population.cells, cells, k, self.reml.beta)
            for k in range(len(self.place))
        ]
        self._require_matching(population, sources[1].name, size)
        frame = area_table(area, sample, population, self.place, indicator, self.reml, self.power)
        table = replace(
            read_table(frame),
            checksum=sample.checksum,
            is_text=True,
            remedy="The fit keeps only the population's columns that are constant within areas.",
            files=(*sources[0].files, *sources[1].files),
        )
        super().__init__(table, area, indicator.name == "head-count")
        self.notes = list(self._notes(population))

    def _require_matching(self, population: Population, name: str, size: str | None) -> None:
        areas, formula = np.array(population.areas), self.sample.design.formula
        if (self.place < 0).all():
            raise InputError(
                f"No {self._area} of the sample, such as {self.sample.areas[0]}, is in {name}, "
                f"which has {listing(areas, 3)}. Spell them alike."
            )
        if (short := np.array([each.n_unsampled < -1e-6 for each in self.predictors])).any():
            raise InputError(
                f"The sample has more units than {name} for {listing(areas[short])}. The "
                "population includes the sampled units"
                + ("." if size else "; if a row stands for several, name population_size.")
            )
        is_linear = not self.sample.design.levels and all(
            len(term) < 2 and all(each.expression.column and each.power < 2 for each in term)
            for term in formula.terms
        )
        varies = np.abs(self.sample.columns.within).max() > 1e-8
        if population.has_one_row_each and varies and not (is_linear and self.indicator.is_linear):
            raise InputError(
                f"{name} has one row for each area, so holds means. Those serve only for an "
                "untransformed mean, from a formula of plain numeric columns. Give a row for each "
                "unit, or for each group of units alike."
            )
        if lacking := sorted(set(map(composed, self.sample.areas)) - set(map(composed, areas))):
            caution(
                f"{name} lacks {counted(len(lacking), 'sampled area')}, used in the model but "
                f"given no estimate: {listing(lacking, 20)}."
            )

    def _notes(self, population: Population) -> Iterator[str]:
        weighted = (
            "The direct estimates use them."
            if self.sample.weights is not None
            else "To see weighted direct estimates beside it, name the weight."
        )
        yield f"The model ignores survey weights, and any clusters within areas. {weighted}"
        areas, n = np.array(population.areas), self.row_constants()["n"]
        if (n == 0).any():
            unsampled = areas[n == 0]
            yield f"No sample in {counted(len(unsampled), 'area')}: {listing(unsampled, 20)}."
        if (few := (n > 0) & (n < FEWEST_HIDDEN)).any():
            yield f"direct is blank for {listing(areas[few])}, where it would disclose a record."
        if self.indicator.name == "median":
            yield "A direct median is the value of one record, which is not named."
        if self.has_power:
            unit = self.sample.scale.unit
            yield f"Box-Cox takes the shifted values over their geometric mean, {unit:.6g}."
            if self.power in POWERS:
                yield f"The best power is {self.power:g}, the end of its range. Try another shift."

    @property
    def has_power(self) -> bool:
        return self.sample.scale.name == "box-cox"

    def record(self) -> dict[str, Any]:
        tests = RecordDiagnostics(
            self.sample, self.reml, self.power, not self.indicator.is_linear
        ).all()
        return {"n_records": len(self.sample.values), "unit_tests": tests}

    def as_kept(self) -> tuple[Program, dict[str, Any]]:
        is_share = self.survey.transform.name == "share"
        return AreaSummary(self.survey.table, self._area, is_share), {"population": None}

    def by_area(self, values: Floats) -> list[Floats]:
        """The sample's values, for each area of the population."""
        parts = [
            *np.split(values, np.cumsum(self.sample.columns.size[:-1]).astype(int)),
            values[:0],
        ]
        return [parts[k] for k in self.place]

    def effects(self, given: Parameters, k: int, mean_y: Floats | float) -> tuple[Floats, Floats]:
        """The mean and variance of an area's effect, given its records' transformed mean."""
        columns, own = self.sample.columns, self.place[k]
        n = columns.size[own] if own >= 0 else 0
        weight = n * given.area_variance / (n * given.area_variance + given.unit_variance)
        return weight * (mean_y - given.beta @ columns.mean_x[own]), (
            1 - weight
        ) * given.area_variance

    @cached_property
    def _range(self) -> Floats:
        """Of the power: the posterior has no mass beyond it."""
        reach = _POWER_REACH * self.sample.power_se(self.power) if self.has_power else 0
        return np.asarray(np.clip(self.power + reach * np.array([-1, 1]), *POWERS))

    def _power_at(self, position: Floats) -> Floats:
        return np.asarray(self._range.mean() + np.ptp(self._range) / 2 * position)

    @cached_property
    def _standardising(self) -> tuple[float, Floats]:
        """The values' scale, and the orthogonal coefficients of their centre."""
        y, design = (
            self.sample.scale.forward(self.sample.values, self.power),
            self.sample.columns.design,
        )
        level = design.mean(axis=0)
        centre = y.mean() if np.isclose(level @ level, 1) else 0
        return float(np.sqrt(np.mean((y - centre) ** 2))), centre * level

    @cached_property
    def _series(self) -> dict[str, Floats]:
        sample, nodes = self.sample, chebpts1(_N_TERMS if self.has_power else 1)
        regression, scale = sample.columns.design @ self.reml.beta, self._standardising[0]
        sums = [
            sample.columns.sums((sample.scale.forward(sample.values, power) - regression) / scale)
            for power in self._power_at(nodes)
        ]
        names = ("mean_y", "within_xy", "within_yy")
        return {
            name: chebfit(nodes, [getattr(each, name) for each in sums], len(nodes) - 1)
            for name in names
        }

    def _sd_priors(self) -> list[SdPrior]:
        scale, size = self._standardising[0], self.sample.columns.size
        noise = np.sqrt(self.reml.unit_variance) / scale
        detectable = noise * (2 / np.sum(size**2)) ** 0.25, noise / 3
        return [
            SdPrior(self._priors.proper(name, half_normal(scale)), scale, float(each))
            for name, each in zip(SDS, detectable, strict=True)
        ]

    def sd_priors(self) -> dict[str, str]:
        return {
            str(name): str(each.prior) for name, each in zip(SDS, self._sd_priors(), strict=True)
        }

    def source(self, standalone: bool = False) -> str:
        return stan_source.hand_written("nested_error.stan")

    def data(self, standalone: bool = False) -> Mapping[str, Any]:
        if standalone:
            refuse_for_records("An export, whose sums could disclose a record,")
        sample, (scale, level), n_fixed = self.sample, self._standardising, len(self.names)
        columns, to_user = (
            sample.columns,
            solve_triangular(sample.triangle, np.column_stack([scale * np.eye(n_fixed), level])),
        )
        arrays = {name: each.T for name, each in self._series.items()} | {
            "mean_x": columns.mean_x,
            "within_xx": columns.within.T @ columns.within,
            "reml_beta": (self.reml.beta - level) / scale,
            "reml_root": np.linalg.cholesky(self.reml.covariance) / scale,
        }
        return {name: rounded(each) for name, each in arrays.items()} | {
            "n_records": len(sample.values),
            "n_areas": len(columns.size),
            "size": columns.size,
            "n_coefficients": n_fixed,
            "n_terms": len(self._series["within_yy"]),
            "term_order": np.arange(len(self._series["within_yy"]), dtype=float),
            "coefficient_prior": coefficient_prior(
                [*map(self._priors.of, self.names)], sample.triangle, to_user
            ),
            **sd_prior_data(self._sd_priors()),
        }

    def diagnosed_rows(self) -> Mask:
        """None of them, because each is drawn exactly, given the parameters."""
        return np.zeros(len(self.survey.direct), dtype=bool)

    def stan_variables(self) -> list[str]:
        return ["beta", "sd", "position"]

    def outputs(self) -> Sequence[Output]:
        return consecutive("parameter", [*self.names, *SDS, *[POWER] * self.has_power])

    def from_stan(self, variables: Mapping[str, Floats]) -> dict[str, Floats]:
        shape, (scale, level) = variables["position"].shape[:2], self._standardising
        beta, sds, position = (
            variables[name].reshape(np.prod(shape), -1) for name in self.stan_variables()
        )
        beta, sds, power = level + scale * beta, scale * sds, self._power_at(position[:, 0])
        given, columns = (
            Parameters(beta, sds[:, 0] ** 2, sds[:, 1] ** 2, power),
            self.sample.columns,
        )
        # The run's own seed has made these draws, so they may seed the rest.
        rng, theta = np.random.default_rng(np.float32(position[:4, 0]).view(np.uint32)), []
        for k, values in enumerate(self.by_area(self.sample.values)):
            own = self.place[k]
            mean_y = columns.mean_x[own] @ self.reml.beta + scale * chebval(
                position[:, 0], self._series["mean_y"][:, own]
            )
            mean, variance = self.effects(given, k, mean_y)
            theta.append(
                self.predictors[k].draws(given, rng.normal(mean, np.sqrt(variance)), values, rng)
            )
        parameters = np.column_stack([solve_triangular(self.sample.triangle, beta.T).T, sds, power])
        return {
            "theta": np.transpose(theta).reshape(*shape, -1),
            "parameter": parameters.reshape(*shape, -1),
        }
