"""A fit of larger areas, which follows from the joint draws of another."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from pysae.arrays import Floats, Ints, Mask
from pysae.cautions import gathering
from pysae.errors import InputError
from pysae.geography.area_map import AreaMap
from pysae.results.benchmarked import Benchmark
from pysae.results.larger_areas import Groups
from pysae.results.posterior import summarise, summarise_change
from pysae.results.result import Result, in_sample
from pysae.results.standard_population import Standard, as_mapping
from pysae.results.summary import Summary
from pysae.tables.cells import labels_of
from pysae.tables.keys import Keys, whole_if_lossless
from pysae.tables.reading import Table
from pysae.tables.roles import Columns, names

WHOLE = "All"


@dataclass(frozen=True)
class Aggregated:
    """Its estimates are exactly those of the ``source``, combined."""

    source: Result
    groups: Groups

    @property
    def n_draws(self) -> int:
        return self.source.published.n_draws

    @cached_property
    def _draws(self) -> Floats:
        return np.vstack([*map(self.groups.combine, self.source.published.batches())])

    def batches(self) -> Iterator[Floats]:
        return iter([self._draws])

    def _estimate(self, level: float) -> Floats:
        return self.groups.combine(self.source.theta(level)["mean"])

    def theta(self, level: float) -> dict[str, Floats]:
        found, combine = summarise(self._draws, level), self.groups.combine
        low, high = np.outer(self.source.transform.bounds, combine(np.ones(len(self.groups.code))))
        found |= {end: found[end].clip(low, high) for end in ("lower", "upper")}
        return found | {"mean": self._estimate(level)}

    def change(
        self, before: Ints, after: Ints, level: float
    ) -> tuple[dict[str, Floats], dict[str, Floats]]:
        units, percent = summarise_change(self._draws, before, after, level)
        estimate = self._estimate(level)
        return units | {"mean": estimate[after] - estimate[before]}, percent


@dataclass(frozen=True)
class Aggregation:
    """The arguments of `Fit.aggregated`, as a saved fit keeps them."""

    by: list[str]
    weights: str | None
    standard: dict[str, float] | None


@dataclass(eq=False, kw_only=True)
class AggregatedResult(Result):
    """``summary`` is still the model's own, and gives only its parameters."""

    aggregated: Aggregated
    aggregation: Aggregation

    @property
    def source(self) -> Result:
        return self.aggregated.source

    @property
    def fitted(self) -> Result:
        return self.source.fitted

    @property
    def own_rows(self) -> Summary:
        return self.aggregated

    def _refuse(self) -> NoReturn:
        raise InputError(
            "An aggregated fit has estimates of larger areas, but no model of its own. Use the fit "
            "before aggregation for checks, leave-one-out, prediction and the model's draws."
        )

    @property
    def program(self) -> NoReturn:
        self._refuse()

    def posterior(self, purpose: str) -> NoReturn:
        self._refuse()

    def require_own_program(self, what: str) -> NoReturn:
        self._refuse()

    def extra_columns(self) -> dict[str, Floats]:
        return {}

    def with_benchmark(self, benchmark: Benchmark) -> "AggregatedResult":
        return replace(self, record={**self.record, "benchmark": asdict(benchmark)}, cache={})

    @property
    def is_controlled(self) -> Mask:
        return np.asarray(
            self.aggregated.groups.combine((~self.source.is_controlled).astype(float)) == 0
        )

    @property
    def _has_same_areas(self) -> bool:
        return self.source.keys.columns["area"] in self.aggregation.by

    @property
    def label(self) -> str | None:
        return self.source.label if self._has_same_areas else None

    def weights(self, given: str | None) -> str | None:
        if given is None and self.aggregation.standard is not None:
            raise InputError(
                "A larger area's standardised rate is no mean of its areas'. Aggregate the first "
                "fit with standard, or name the weights of a mean."
            )
        return given or self.aggregation.weights

    @property
    def is_standardised(self) -> bool:
        return self.aggregation.standard is not None or self.source.is_standardised

    @property
    def area_map(self) -> AreaMap | None:
        return self.map or self._merged_map

    @cached_property
    def _merged_map(self) -> AreaMap | None:
        if not (smaller := self.source.area_map) or self._has_same_areas:
            return smaller
        larger = self.keys.labels["area"].to_numpy()[self.aggregated.groups.code]
        pairs = set(zip(self.source.keys.labels["area"], larger, strict=True))
        # An area that is split between larger ones gives them no boundary.
        is_nested = len(dict(pairs)) == len(pairs) and len(self.keys.levels("area")) > 1
        return smaller.merged(dict(pairs), self.keys.columns["area"]) if is_nested else None


def aggregated(
    source: Result, by: Columns, weights: str | None, standard: Standard | None
) -> AggregatedResult:
    groups = source.groups(by, weights, standard)
    shares = None if standard is None else as_mapping(standard, source.keys, names(by))
    asked = Aggregation(names(by), groups.weights, shares)
    keys = _keys(source, groups)
    record = {name: each for name, each in source.record.items() if name != "benchmark"}
    return AggregatedResult(
        source.model,
        _table(source, groups, keys, asked),
        keys,
        _known(source, groups),
        source.summary,
        record | {"aggregation": asdict(asked)},
        aggregated=Aggregated(source, groups),
        aggregation=asked,
    )


def _keys(source: Result, groups: Groups) -> Keys:
    """With no column of larger areas there is one, the whole."""
    first, area = np.unique(groups.code, return_index=True)[1], source.keys.columns["area"]
    own = groups.keys.values if groups.keys.columns else pd.DataFrame(index=[0])
    columns = {"area": area, **groups.keys.columns}
    if "area" not in groups.keys.columns:
        own = own.assign(area=WHOLE)
    elif columns["area"] == area:
        own = own.assign(area=source.keys.values["area"].to_numpy()[first])
    elif source.table.is_text:
        own = own.assign(area=whole_if_lossless(groups.keys.labels["area"]))
    return Keys.of(columns, own[list(columns)])


def _table(source: Result, groups: Groups, keys: Keys, asked: Aggregation) -> Table:
    """It has the keys, the weights' totals, and each column that has one value in each group."""
    frame, first = source.table.frame, np.unique(groups.code, return_index=True)[1]

    def is_constant(column: str) -> bool:
        codes = pd.factorize(np.array(labels_of(frame[column])))[0]
        return bool(np.all(codes == codes[first][groups.code]))

    kept = frame[[*filter(is_constant, frame.columns)]].iloc[first]
    own = {column: keys.values[role].to_numpy() for role, column in keys.columns.items()}
    own |= {asked.weights: groups.totals} if asked.weights else {}
    remedy = (
        "An aggregated fit keeps the weights, and each column with one value in each of its rows."
    )
    rows = kept.assign(**own).set_axis(pd.RangeIndex(1, len(first) + 1))
    return replace(source.table, frame=rows, remedy=remedy, format_1_rows=0, row_names=None)


def _known(source: Result, groups: Groups) -> pd.DataFrame:
    """Only the errors of counts are known to be independent, so only those can be combined."""
    known, has_all = (
        source.known,
        groups.combine(source.known["direct"].isna().to_numpy().astype(float)) == 0,
    )
    direct = np.where(has_all, groups.combine(known["direct"].to_numpy()), np.nan)
    squares = groups.combine(groups.shares * known["direct_se"].to_numpy() ** 2)
    has_error = has_all & (squares > 0) & source.has_independent_errors
    found = {"direct": direct, "direct_se": np.where(has_error, np.sqrt(squares), np.nan)}
    found["sampled"] = np.bincount(groups.code, in_sample(known)).astype(float)
    if "n" in known:
        found["n"] = np.bincount(groups.code, known["n"]).astype(float)
    if "population" in known:
        found["population"] = groups.combine(known["population"].to_numpy())
    return pd.DataFrame(found)


def steps_to(result: Result) -> list[dict[str, Any]]:
    """What turns the fitted result into this one: each aggregation, and any benchmark after it."""
    if not isinstance(result, AggregatedResult):
        return []
    own = {name: result.record.get(name) for name in ("aggregation", "benchmark")}
    return [*steps_to(result.source), own]


def after_steps(result: Result, steps: list[Mapping[str, Any]]) -> Result:
    for step in steps:
        with gathering():  # They were said when it was first made.
            result = aggregated(result, **step["aggregation"])
        result = (
            result.with_benchmark(Benchmark(**step["benchmark"])) if step["benchmark"] else result
        )
    return result
