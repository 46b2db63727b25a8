"""The files that commands write."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from pysae.programs.base import Program, as_json
from pysae.results import storage
from pysae.results.fit import Fit, result_of
from pysae.tables.writing import FORMATS, write_table

_TABLES = (
    "estimates",
    "parameters",
    "comparison",
    "changes",
    "percent_changes",
    "checks",
    "aggregates",
    "benchmarked",
    "ranks",
    "exceedance",
    "contrasts",
)
_OF_LEVELS = ("estimates_*", "ranks_*", "exceedance_*", "changes_*", "contrasts_*")
RESULT_FILES = (
    *(f"{name}.{kind}" for kind in FORMATS for name in (*_TABLES, *_OF_LEVELS)),
    "summary.json",
    "fit.nc",
    "report.html",
)
EXPORT_FILES = ("model.stan", "data.json", "labels.csv")
# A program, its data, and the name in pysae of each Stan quantity.
Export = tuple[str, Mapping[str, Any], list[tuple[str, str]]]


def write_summary(summary: Mapping[str, Any], path: Path) -> None:
    text = json.dumps(_strict(summary), indent=2, ensure_ascii=False)
    path.write_text(text + "\n", encoding="utf-8")


def write_fits(fits: Mapping[str, Fit], path: Path, report: str) -> None:
    storage.write({name: result_of(fit) for name, fit in fits.items()}, path, report)


def _strict(value: Any) -> Any:
    """JSON has no infinity or NaN."""
    if isinstance(value, Mapping):
        return {key: _strict(each) for key, each in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def integrated_export(program: Program) -> Export:
    labels = [
        (f"{variable}[{n}]", program.survey.transform.around(name))
        for variable in program.row_variables
        for n, name in enumerate(program.row_names(variable), 1)
    ]
    labels += [
        (f"{each.variable}[{each.position + 1}]", str(each.name)) for each in program.outputs()
    ]
    return program.source(standalone=True), program.data(standalone=True), labels


def write_export(export: Export, folder: Path) -> None:
    source, data, labels = (folder / name for name in EXPORT_FILES)
    source.write_text(export[0], encoding="utf-8")
    data.write_text(as_json(export[1]), encoding="utf-8")
    write_table(pd.DataFrame(export[2], columns=["stan", "quantity"]), labels)
