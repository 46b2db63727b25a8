"""What a study publishes beside its estimates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from pysae.errors import (
    InputError,
    naming,
    require_choice,
    require_known,
    require_switch,
    require_table,
    require_texts,
)
from pysae.geography.area_map import AreaMap
from pysae.models.specification import Specification
from pysae.programs.base import Program
from pysae.results import benchmarking, publishing, requirements
from pysae.results.fit import BENCHMARK_COLUMNS, Fit
from pysae.study.sources import SOURCE_KEYS, Sources
from pysae.tables.keys import Keys
from pysae.tables.writing import FORMATS


@dataclass(frozen=True)
class Publication:
    """``aggregate`` and ``benchmark`` are the arguments of those methods of a fit."""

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
        if not isinstance(self.check_by, list | tuple):
            raise InputError(f"check_by must be a list of columns, not {self.check_by!r}.")

    def require_possible(self, program: Program, specification: Specification) -> None:
        """Everything that can be known to fail before the fit."""
        table, keys = program.survey.table, program.survey.keys
        table.require(self.check_by)
        estimate = np.where(program.estimated, 1, np.nan)
        for options in (self.aggregate, self.benchmark):
            if options is not None:
                weights = specification.weights(options.get("weights"))
                requirements.require_suitable_weights(
                    program.row_constants(), program.survey.transform, weights
                )
                groups = publishing.Groups.of(table, keys, estimate, options.get("by"), weights)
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

    def _makers(self) -> dict[str, Callable[[Fit, float], pd.DataFrame]]:
        """For the tables of what is published."""
        makers: dict[str, Callable[[Fit, float], pd.DataFrame]] = {}
        if self.benchmark is not None:
            makers["benchmarked"] = lambda fit, level: _benchmarked(
                fit.estimates(level, self.max_cv)
            )
        if (aggregate := self.aggregate) is not None:
            makers["aggregates"] = lambda fit, level: fit.aggregate(**aggregate, level=level)
        if self.ranks:
            makers["ranks"] = lambda fit, level: fit.ranks(level, rates=self.rates)
        if (threshold := self.exceedance) is not None:
            makers["exceedance"] = lambda fit, _: fit.exceedance(threshold, rates=self.rates)
        return makers

    def table_names(self) -> list[str]:
        return ["estimates", "parameters", *self._makers()]

    def tables(self, fit: Fit, published: Fit, level: float) -> dict[str, pd.DataFrame]:
        """``estimates`` are always the model's own."""
        own = {"estimates": fit.estimates(level, self.max_cv), "parameters": fit.parameters(level)}
        return own | {
            name: self.marked(make(published, level)) for name, make in self._makers().items()
        }

    def marked(self, table: pd.DataFrame) -> pd.DataFrame:
        return (
            table
            if self.benchmark is None or "adjustment" in table
            else table.assign(benchmarked=True)
        )


def _benchmarked(table: pd.DataFrame) -> pd.DataFrame:
    """The columns of `Fit.benchmark` come first."""
    first = [*table.columns[: list(table).index("direct")], *BENCHMARK_COLUMNS]
    return table[list(dict.fromkeys([*first, *table.columns]))]


_OTHER_NAMES = {"geojson": "map", "geojson_key": "map_key"}
PUBLICATION_KEYS = (*(each.name for each in fields(Publication)), *_OTHER_NAMES)


def read_publication(document: Mapping[str, Any], sources: Sources) -> Publication:
    given = {key: document[key] for key in PUBLICATION_KEYS if key in document}
    allowed = {"aggregate": (), "benchmark": ("total", "method", "exact", *SOURCE_KEYS)}
    for name in allowed.keys() & given.keys():
        require_table(name, given[name])
        require_known(f"key in {name}", given[name], ("by", "weights", *allowed[name]))
    if (section := given.get("benchmark")) is not None:
        with naming("[benchmark]"):
            require_choice("method", section.get("method", "ratio"), benchmarking.METHODS)
            totals = section["total"] if "total" in section else sources.table(section)
        kept = {key: section[key] for key in section.keys() - {"total", *SOURCE_KEYS}}
        given["benchmark"] = {"totals": totals, **kept}
    for other, name in _OTHER_NAMES.items():
        if other in given and name in given:
            raise InputError(f"{other} is another name for {name}. Give one of them.")
        if other in given:
            given[name] = given.pop(other)
    require_texts(map=given.get("map"), map_key=given.get("map_key"))
    if "map" in given:
        given["map"] = sources.geography(given["map"])
    return Publication(**given)
