"""What a fit holds. `Fit` is its public face."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from pysae.arrays import Floats, Mask
from pysae.cautions import gathering
from pysae.errors import ConvergenceWarning, InputError, require_level
from pysae.geography.area_map import AreaMap
from pysae.models.base import Model, specification_of
from pysae.programs.base import Draw, DrawCounts, Program
from pysae.programs.custom.custom_program import refuse_custom
from pysae.programs.latent.latent_program import require_latent
from pysae.results import convergence, publishing, requirements
from pysae.results.benchmarked import Benchmark, Benchmarked
from pysae.results.benchmarking import Move
from pysae.results.eblup import EblupSummary
from pysae.results.larger_areas import Groups
from pysae.results.posterior import Posterior
from pysae.results.standard_population import Standard
from pysae.results.summary import Summary
from pysae.tables.keys import Keys
from pysae.tables.naming import area_names, with_names
from pysae.tables.reading import Table
from pysae.tables.roles import Columns
from pysae.tables.transforms import Transform

OVER_1 = "probability_over_1"


@dataclass(eq=False)
class Result:
    """Rows are in input order. ``known`` has ``direct``, ``direct_se`` and any ``population``.

    ``summary`` is the model's own; what is `published` follows any benchmark in the ``record``.
    """

    model: Model
    table: Table
    keys: Keys
    known: pd.DataFrame
    summary: Posterior | EblupSummary
    record: Mapping[str, Any]
    cache: dict[object, Any] = field(default_factory=dict)
    map: AreaMap | None = None

    @classmethod
    def of(
        cls,
        model: Model,
        program: Program,
        summary: Posterior | EblupSummary,
        record: Mapping[str, Any],
    ) -> Self:
        survey, order = program.survey, program.survey.input_order
        table = replace(survey.table, frame=survey.table.frame.iloc[order])
        result = cls(model, table, survey.keys.take(order), known_values(program), summary, record)
        result.program = program
        return result

    def __getstate__(self) -> dict[str, Any]:
        """The program is large, and is made again when needed."""
        return {
            name: value
            for name, value in vars(self).items()
            if name not in ("program", "published")
        }

    @cached_property
    def program(self) -> Program:
        with gathering():  # Its cautions are among the notes already.
            return specification_of(self.model).program(self.table)

    @property
    def transform(self) -> Transform:
        return Transform(*self.record["transform"])

    @property
    def is_relative_risk(self) -> bool:
        return "relative_risk" in self.record

    @property
    def is_stacked(self) -> bool:
        return "stacking" in self.record

    @property
    def custom_program(self) -> str | None:
        """The name of any Stan program that ran in place of the model's."""
        return self.record["program"]["name"] if "program" in self.record else None

    def require_own_program(self, what: str) -> None:
        if self.custom_program:
            refuse_custom(what, self.custom_program)
        self.program.require_densities(what)

    def draw_counts(self) -> DrawCounts:
        counts = self.program.draw_counts()
        if "approximation" not in self.record:
            return counts
        # Each of these draws takes several sweeps, but has every effect integrated out.
        n, latent = (
            int(np.clip(200_000 // len(self.known), 50, 500)),
            require_latent(self.program).latent,
        )
        return DrawCounts(
            latent.affordable(max(counts.residuals // 20, 8), 6, 2e9),
            latent.affordable(max(n, 100), 30, 5e10),
            latent.affordable(n, 12, 2e10),
        )

    def draws_to_condition_on(self, purpose: str, most: int) -> Iterator[Draw]:
        """An approximation's theta does not follow its parameters draw by draw, so is left out."""
        draws = self.posterior(purpose).each_draw(self.program, most)
        if "approximation" not in self.record:
            return draws
        return (replace(each, rows={}) for each in draws)

    def point_estimates(self) -> Draw:
        """REML's or ML's. The correlation of an effect with no variance is taken as 0."""
        values = np.nan_to_num(self.summary.dataset["value"].to_numpy(), posinf=np.inf).tolist()
        return Draw(
            dict(zip(self.program.parameter_names(), values, strict=True)), {}, has_prior=False
        )

    @property
    def benchmark(self) -> Benchmark | None:
        return Benchmark(**self.record["benchmark"]) if "benchmark" in self.record else None

    def with_benchmark(self, benchmark: Benchmark) -> Self:
        other = replace(self, record={**self.record, "benchmark": asdict(benchmark)}, cache={})
        other.program = self.program
        return other

    @property
    def fitted(self) -> "Result":
        """The result whose rows are the model's own."""
        return self

    @property
    def own_rows(self) -> Summary:
        """The estimates of this result's rows, before any benchmark of its own."""
        return self.summary

    def extra_columns(self) -> dict[str, Floats]:
        return self.summary.extra_columns()

    @property
    def is_controlled(self) -> Mask:
        survey = self.program.survey
        return survey.is_controlled[survey.input_order]

    @property
    def is_standardised(self) -> bool:
        return False

    @property
    def has_counts(self) -> bool:
        return self.fitted.program.survey.counts is not None

    @property
    def has_independent_errors(self) -> bool:
        return self.has_counts and not specification_of(self.model).survey_errors

    @property
    def area_map(self) -> AreaMap | None:
        return self.map

    @cached_property
    def published(self) -> Summary:
        if not (asked := self.benchmark):
            return self.own_rows
        before, totals = self.own_rows.theta(0.95), np.array(asked.totals, dtype=float)
        with gathering():  # They were said when it was benchmarked.
            groups = self.groups(asked.by, asked.weights, estimate=before["mean"])
        fixed = self.is_controlled | np.isnan(totals)[groups.code]
        link = self.transform if self.has_counts else None
        move = Move(self.keys, groups, totals, asked.method, before, fixed, link)
        return Benchmarked(self.own_rows, move, asked.exact, self.transform, self.record["seed"])

    def weights(self, given: str | None) -> str | None:
        """The column that an aggregate of these rows is weighted by."""
        return specification_of(self.model).weights(given)

    def groups(
        self,
        by: Columns,
        weights: str | None,
        standard: Standard | None = None,
        estimate: Floats | None = None,
    ) -> Groups:
        weights = (
            weights if standard is not None and self.is_standardised else self.weights(weights)
        )
        if standard is None:
            requirements.require_suitable_weights(self.known, self.transform, weights)
        estimate = self.theta(0.95)["mean"] if estimate is None else estimate
        return Groups.of(self.table, self.keys, estimate, by, weights, standard)

    @property
    def label(self) -> str | None:
        return self.model.label

    @cached_property
    def names(self) -> dict[str, str]:
        """By area, where there is a label."""
        return area_names(self.table, self.keys, self.label) if self.label else {}

    def named(self, table: pd.DataFrame, more: Mapping[str, str] | None = None) -> pd.DataFrame:
        if not self.label:
            return table
        return with_names(
            table, self.keys.columns["area"], self.label, {**(more or {}), **self.names}
        )

    def theta(self, level: float) -> dict[str, Floats]:
        require_level("level", level)
        if level not in self.cache:
            self.cache[level] = self.published.theta(level)
        return {name: values.copy() for name, values in self.cache[level].items()}

    def summary_by_row(self, level: float) -> dict[str, Floats]:
        """`theta`, with a benchmark's moves, and the probability that a relative risk is over 1."""
        found = self.theta(level)
        if isinstance(self.published, Benchmarked):
            found["adjustment"] = self.published.adjustment
        if self.is_relative_risk:
            if OVER_1 not in self.cache:
                self.cache[OVER_1] = publishing.shares_over(self.published.batches(), 1)
            found[OVER_1] = self.cache[OVER_1].copy()
        return found

    def posterior(self, purpose: str) -> Posterior:
        if not isinstance(self.summary, Posterior):
            raise InputError(
                f'{purpose} needs posterior draws, which method "{self.record["method"]}" does not '
                'give. Fit with method="hb".'
            )
        return self.summary

    def warn_unless_converged(self, name: str = "The fit") -> None:
        if not self.record["converged"]:
            message = f"{name} has {convergence.in_words(self.record)}"
            warnings.warn(message, ConvergenceWarning, stacklevel=3)


def known_values(program: Program) -> pd.DataFrame:
    known = dict(zip(("direct", "direct_se"), program.survey.as_published(), strict=True))
    order = program.survey.input_order
    if counts := program.survey.counts:
        # With no cases the formula gives 0, but the rate is not exact.
        known["direct_se"] = np.where(known["direct_se"] > 0, known["direct_se"], np.nan)
        known |= {"censored": counts.is_censored.astype(float)} if counts.is_censored.any() else {}
    return pd.DataFrame({k: v[order] for k, v in (known | program.row_constants()).items()})


def in_sample(known: pd.DataFrame) -> Mask:
    for count in ("n", "sampled"):
        if count in known:
            return np.asarray(known[count] > 0)
    return np.asarray(known["direct"].notna() | (known.get("censored", 0) > 0))


def estimates_table(
    keys: Keys,
    known: pd.DataFrame,
    theta: Mapping[str, Floats],
    max_cv: float | None,
    **of_sampled: Floats,
) -> pd.DataFrame:
    sampled = in_sample(known)
    columns = {name: known[name].to_numpy() for name in ("direct", "direct_se")}
    columns |= publishing.summary_columns(theta["mean"], theta) | {"in_sample": sampled}
    columns |= {name: np.where(sampled, values, np.nan) for name, values in of_sampled.items()}
    if "n" in known:
        columns["n"] = known["n"].to_numpy().astype(int)
    if "population" in known:
        columns |= publishing.rescaled_columns("rate", columns, known["population"].to_numpy())
    if max_cv is not None:
        requirements.require_max_cv(max_cv)
        columns["high_cv"] = ~(columns["cv"] <= max_cv)
    columns |= {name: theta[name] for name in ("adjustment", OVER_1) if name in theta}
    if "censored" in known:
        columns["censored"] = known["censored"].to_numpy() > 0
    return keys.frame(**columns)
