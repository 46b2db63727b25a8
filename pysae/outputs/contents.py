"""The files that commands write."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from pysae.models.prepared import Prepared
from pysae.results import storage
from pysae.results.fit import Fit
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
)
RESULT_FILES = (
    *(f"{name}.{kind}" for kind in FORMATS for name in _TABLES),
    "summary.json",
    "fit.nc",
    "report.html",
)
EXPORT_FILES = ("model.stan", "data.json", "labels.csv")


def write_summary(summary: Mapping[str, Any], path: Path) -> None:
    text = json.dumps(_strict(summary), indent=2, ensure_ascii=False)
    path.write_text(text + "\n", encoding="utf-8")


def write_fits(fits: Mapping[str, Fit], path: Path) -> None:
    storage.write({name: fit._to_dataset() for name, fit in fits.items()}, path)


def _strict(value: Any) -> Any:
    """JSON has no infinity or NaN."""
    if isinstance(value, Mapping):
        return {key: _strict(each) for key, each in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_export(prepared: Prepared, folder: Path) -> None:
    """A program, its data, and the name in pysae of each Stan quantity."""
    program, data, labels = (folder / name for name in EXPORT_FILES)
    program.write_text(prepared.program(standalone=True), encoding="utf-8")
    data.write_text(prepared.data_json(standalone=True), encoding="utf-8")
    scale = prepared.survey.transform.name
    rows = [
        (f"{variable}[{n}]", name if scale == "none" else f"{scale}({name})")
        for variable in prepared.row_variables
        for n, name in enumerate(prepared.row_names(variable), 1)
    ]
    rows += [
        (f"{each.variable}[{each.position + 1}]", str(each.name)) for each in prepared.outputs()
    ]
    write_table(pd.DataFrame(rows, columns=["stan", "quantity"]), labels)
