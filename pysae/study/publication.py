"""What a study publishes beside its estimates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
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
    require_text,
)
from pysae.models.specification import Specification
from pysae.programs.base import Program
from pysae.report.maps import Shapes
from pysae.results import benchmarking, publishing, requirements
from pysae.results.fit import Fit
from pysae.study.sources import SOURCE_KEYS, Sources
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
    geojson: Shapes | None = None
    geojson_key: str | None = None

    def __post_init__(self) -> None:
        require_choice("format", self.format, FORMATS)
        require_switch("ranks", self.ranks)
        require_switch("rates", self.rates)
        if self.rates and not self.ranks and self.exceedance is None:
            raise InputError("rates goes with ranks or exceedance. Add one, or drop it.")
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
        if self.geojson:
            self.geojson.labels(keys, self.geojson_key)

    def _makers(self) -> dict[str, Callable[[Fit, float], pd.DataFrame]]:
        makers: dict[str, Callable[[Fit, float], pd.DataFrame]] = {
            "estimates": lambda fit, level: fit.estimates(level, self.max_cv),
            "parameters": Fit.parameters,
        }
        if (aggregate := self.aggregate) is not None:
            makers["aggregates"] = lambda fit, level: fit.aggregate(**aggregate, level=level)
        if (benchmark := self.benchmark) is not None:
            makers["benchmarked"] = lambda fit, level: fit.benchmark(**benchmark, level=level)
        if self.ranks:
            makers["ranks"] = lambda fit, level: fit.ranks(level, rates=self.rates)
        if (threshold := self.exceedance) is not None:
            makers["exceedance"] = lambda fit, _: fit.exceedance(threshold, rates=self.rates)
        return makers

    def table_names(self) -> list[str]:
        return list(self._makers())

    def tables(self, fit: Fit, level: float) -> dict[str, pd.DataFrame]:
        return {name: make(fit, level) for name, make in self._makers().items()}


PUBLICATION_KEYS = tuple(each.name for each in fields(Publication))


def read_publication(document: Mapping[str, Any], sources: Sources, folder: Path) -> Publication:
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
    if "geojson" in given:
        require_text("geojson", given["geojson"])
        given["geojson"] = Shapes.read(folder / given["geojson"])
    return Publication(**given)
