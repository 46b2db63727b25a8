"""What a study publishes beside its estimates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.errors import (
    InputError,
    require_choice,
    require_switch,
    require_texts,
)
from pysae.geography.area_map import AreaMap
from pysae.models.specification import Specification
from pysae.programs.base import Program
from pysae.results import benchmarking, requirements
from pysae.results.contrasts import has_subgroups
from pysae.results.fit import BENCHMARK_COLUMNS, Fit, result_of
from pysae.results.larger_areas import Groups
from pysae.study.levels import read_aggregate, read_levels
from pysae.study.sources import Sources
from pysae.study.totals import read_benchmark
from pysae.tables.keys import Keys
from pysae.tables.writing import FORMATS


@dataclass(frozen=True)
class Publication:
    """``aggregate`` and ``benchmark`` are the arguments of those methods of a fit.

    ``levels`` has those of `Fit.aggregated`, by the name of each level's files.
    """

    format: str = "csv"
    max_cv: float | None = None
    ranks: bool = False
    exceedance: float | None = None
    rates: bool = False
    aggregate: Mapping[str, Any] | None = None
    benchmark: Mapping[str, Any] | None = None
    check_by: tuple[str, ...] = ()
    map: object = None
    map_key: str | None = None
    change: Sequence[Any] | None = None
    contrast: Sequence[Any] | None = None
    levels: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_choice("format", self.format, FORMATS)
        require_switch("ranks", self.ranks)
        require_switch("rates", self.rates)
        if self.rates and not self.ranks and self.exceedance is None:
            raise InputError("rates goes with ranks or exceedance. Add one, or drop it.")
        if self.map_key and self.map is None:
            raise InputError("map_key goes with map. Add that, or drop it.")
        if self.max_cv is not None:
            requirements.require_max_cv(self.max_cv)
        if self.exceedance is not None:
            requirements.require_threshold("exceedance", self.exceedance)
        if self.change is not None and (
            not isinstance(self.change, list | tuple) or len(self.change) != 2
        ):
            raise InputError(f"change must be two times, such as [1995, 1999], not {self.change}.")
        if self.contrast is not None and (
            not isinstance(self.contrast, list | tuple) or len(self.contrast) != 2
        ):
            raise InputError(
                f'contrast must be two subgroups, such as ["F", "M"], not {self.contrast}.'
            )
        if not isinstance(self.check_by, list | tuple):
            raise InputError(f"check_by must be a list of columns, not {self.check_by!r}.")

    def require_possible(self, program: Program, specification: Specification) -> None:
        """Everything that can be known to fail before the fit."""
        table, keys = program.survey.table, program.survey.keys
        table.require(self.check_by)
        estimate = np.where(program.estimated, 1, np.nan)
        for options in (self.aggregate, *self.levels.values(), self.benchmark):
            if options is not None:
                weights, standard = (
                    specification.weights(options.get("weights")),
                    options.get("standard"),
                )
                if standard is None:
                    requirements.require_suitable_weights(
                        program.row_constants(), program.survey.transform, weights
                    )
                groups = Groups.of(table, keys, estimate, options.get("by"), weights, standard)
        if self.benchmark is not None:
            benchmarking.read_totals(self.benchmark["totals"], groups, program.survey.transform)
            if program.survey.counts:
                benchmarking.require_method_for_counts(self.benchmark.get("method", "ratio"))
        if self.exceedance is not None:
            requirements.require_reachable(self.exceedance, program.survey.transform)
        if self.rates:
            requirements.require_population(program.row_constants())

    def map_of(self, keys: Keys) -> AreaMap | None:
        return (
            None if self.map is None else AreaMap.read(self.map, self.map_key, keys.levels("area"))
        )

    def published(self, fit: Fit) -> Fit:
        return fit if self.benchmark is None else fit.benchmarked(**self.benchmark)

    def _makers(self) -> dict[str, Callable[[Fit, float], pd.DataFrame | None]]:
        """For the tables that each level has. One is None for rows that cannot have it."""
        makers: dict[str, Callable[[Fit, float], pd.DataFrame | None]] = {}
        if self.ranks:
            makers["ranks"] = lambda fit, level: fit.ranks(level, rates=self.rates)
        if (threshold := self.exceedance) is not None:
            makers["exceedance"] = lambda fit, _: fit.exceedance(threshold, rates=self.rates)
        if pair := self.contrast:
            makers["contrasts"] = lambda fit, level: (
                fit.contrast(pair[0], pair[1], level)
                if has_subgroups(result_of(fit).keys, *pair)
                else None
            )
        if times := self.change:
            makers["changes"] = lambda fit, level: (
                fit.change(times[0], times[1], level)
                if "time" in result_of(fit).keys.columns
                else None
            )
        return makers

    def table_names(self) -> list[str]:
        asked = {"benchmarked": self.benchmark, "aggregates": self.aggregate}
        of_levels = [
            f"{kind}_{name}" for name in self.levels for kind in ("estimates", *self._makers())
        ]
        wanted = (name for name, each in asked.items() if each is not None)
        return ["estimates", "parameters", *wanted, *self._makers(), *of_levels]

    def tables(self, fit: Fit, published: Fit, level: float) -> dict[str, pd.DataFrame]:
        """``estimates`` are always the model's own."""
        found: dict[str, pd.DataFrame | None] = {}
        if self.benchmark is not None:
            found["benchmarked"] = _benchmarked(published.estimates(level, self.max_cv))
        if self.aggregate is not None:
            found["aggregates"] = published.aggregate(**self.aggregate, level=level)
        found |= {kind: make(published, level) for kind, make in self._makers().items()}
        for name, asked in self.levels.items():
            larger = published.aggregated(**asked)
            found[f"estimates_{name}"] = larger.estimates(level, self.max_cv)
            found |= {
                f"{kind}_{name}": make(larger, level) for kind, make in self._makers().items()
            }
        own = {"estimates": fit.estimates(level, self.max_cv), "parameters": fit.parameters(level)}
        return own | {name: self.marked(each) for name, each in found.items() if each is not None}

    def marked(self, table: pd.DataFrame) -> pd.DataFrame:
        return (
            table
            if self.benchmark is None or "adjustment" in table
            else table.assign(benchmarked=True)
        )

    def without_aggregates(self) -> "Publication":
        return replace(self, aggregate=None, benchmark=None, levels={})


def _benchmarked(table: pd.DataFrame) -> pd.DataFrame:
    """The columns of `Fit.benchmark` come first."""
    first = [*table.columns[: list(table).index("direct")], *BENCHMARK_COLUMNS]
    return table[list(dict.fromkeys([*first, *table.columns]))]


_OTHER_NAMES = {"geojson": "map", "geojson_key": "map_key"}
PUBLICATION_KEYS = (*(f.name for f in fields(Publication) if f.name != "levels"), *_OTHER_NAMES)


def read_publication(document: Mapping[str, Any], sources: Sources) -> Publication:
    given = {key: document[key] for key in PUBLICATION_KEYS if key in document}
    if isinstance(given.get("aggregate"), list):
        given["levels"] = read_levels(given.pop("aggregate"), sources)
    elif "aggregate" in given:
        given["aggregate"] = read_aggregate(given["aggregate"], sources)
    if "benchmark" in given:
        given["benchmark"] = read_benchmark(given["benchmark"], sources)
    for other, name in _OTHER_NAMES.items():
        if other in given and name in given:
            raise InputError(f"{other} is another name for {name}. Give one of them.")
        if other in given:
            given[name] = given.pop(other)
    require_texts(map=given.get("map"), map_key=given.get("map_key"))
    if "map" in given:
        given["map"] = sources.geography(given["map"])
    return Publication(**given)
