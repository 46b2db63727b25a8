"""What a report shows beyond its fits. A study saves it with them, so that none of it is lost."""

import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from pysae.results import storage
from pysae.results.benchmarked import Benchmark
from pysae.results.fit import Fit, load_all, result_of
from pysae.tables.cells import label
from pysae.tables.reading import read


@dataclass(frozen=True)
class Extras:
    """``aggregate`` and each of the ``levels`` have the arguments of `Fit.aggregated`.

    ``benchmarks`` has those of a `Benchmark`, by model.
    """

    title: str | None = None
    note: str | None = None
    level: float = 0.95
    max_cv: float | None = None
    comparison: pd.DataFrame | None = None
    comparison_notes: Sequence[str] = ()
    check_by: Sequence[str] = ()
    aggregate: Mapping[str, Any] | None = None
    benchmarks: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    change: Sequence[Any] | None = None
    levels: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    contrast: Sequence[Any] | None = None
    ranks: bool = False
    rates: bool = False

    def published(self, fits: Mapping[str, Fit]) -> dict[str, Fit]:
        moved = {
            name: Fit(result_of(fits[name]).with_benchmark(Benchmark(**each)))
            for name, each in self.benchmarks.items()
        }
        return {**fits, **moved}

    def at_level(self, level: float) -> "Extras":
        """The comparison's coverage was for the other level."""
        if self.comparison is None or level == self.level:
            return replace(self, level=level)
        return replace(self, level=level, comparison=self.comparison.assign(coverage=float("nan")))

    def to_json(self) -> str:
        table = None if self.comparison is None else self.comparison.to_csv(index=False)
        return json.dumps(
            vars(self) | {"comparison": table, "change": self.change and [*map(label, self.change)]}
        )


def load_study(saved: Path) -> tuple[dict[str, Fit], Extras]:
    """From a saved fit or its folder. A file in format 1 has its extras in the files beside it."""
    fits = load_all(path := saved / "fit.nc" if saved.is_dir() else saved)
    known: dict[str, Any] = json.loads(storage.read_report(path) or "{}")
    if known.get("comparison"):
        known["comparison"] = pd.read_csv(
            io.StringIO(known["comparison"]), converters={"model": str}
        )
    if not known and (saved / "summary.json").is_file():
        summary = json.loads((saved / "summary.json").read_text(encoding="utf-8"))
        known = {
            key: summary[key]
            for key in ("title", "note", "level", "comparison_notes", "check_by")
            if key in summary
        }
        if (saved / "comparison.csv").is_file():
            known["comparison"] = read(saved / "comparison.csv")
    return fits, Extras(**known)
