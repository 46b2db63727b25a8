"""The output folder: what goes in it, and writing it without damaging what is there."""

import json
import math
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pysae.errors import InputError, listing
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


@dataclass(frozen=True)
class OutputFolder:
    """A folder in which a command owns the files ``names``. Checked before any work is done."""

    path: Path
    names: tuple[str, ...]
    force: bool

    def __post_init__(self) -> None:
        nearest = next(each for each in (self.path, *self.path.absolute().parents) if each.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise InputError(
                f"{nearest} is not a folder that can be written. Choose another --out."
            )
        if not self.force and (present := [n for n in self.names if (self.path / n).exists()]):
            raise InputError(
                f"{self.path} already holds {listing(present)}. Choose another --out, or add "
                "--force to replace them."
            )

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Yields a scratch folder, whose files replace the owned ones once all are written."""
        self.path.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=self.path, prefix=".pysae-") as scratch:
            yield Path(scratch)
            for name in self.names:
                if (written := Path(scratch, name)).exists():
                    written.replace(self.path / name)
                else:
                    # It belongs to an earlier run, and would be read as this one's.
                    (self.path / name).unlink(missing_ok=True)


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
