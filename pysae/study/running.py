"""Running a study: every check first, then the fits, then the files."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pysae import fay
from pysae.assess.checks import checks_of
from pysae.assess.comparison import score, shared_keys
from pysae.assess.entries import Entry, fit_entry, table_entry
from pysae.engines import require_engine
from pysae.errors import naming
from pysae.fitting import fit_program, prepare
from pysae.models.base import specification_of
from pysae.outputs.contents import write_fits, write_summary
from pysae.programs.base import Program
from pysae.report.page import Extras, write_report
from pysae.results.changes import paired_rows
from pysae.results.fit import Fit, result_of
from pysae.study.plan import Study
from pysae.tables.writing import write_table


@dataclass(frozen=True)
class Outcome:
    study: Study
    fits: Mapping[str, Fit]
    comparison: pd.DataFrame | None
    notes: list[str]

    @property
    def converged(self) -> bool:
        return all(fit.converged for fit in self.fits.values())

    def write(self, folder: Path) -> None:
        study, level = self.study, self.study.level
        publication, tables = study.publication, dict[str, pd.DataFrame]()
        by_model = {
            name: {**publication.tables(fit, level), "checks": checks_of(fit).observations}
            for name, fit in self.fits.items()
        }
        for kind in next(iter(by_model.values()), ()):
            tables[kind] = self._stacked({name: own[kind] for name, own in by_model.items()})
        if study.percent_changes:
            chosen = {name: self.fits[name] for name in study.percent_changes}
            tables["percent_changes"] = fay.percent_changes(chosen)
        if study.change:
            start, end = study.change
            timed = {
                n: fit for n, fit in self.fits.items() if "time" in result_of(fit).keys.columns
            }
            changes = {name: fit.change(start, end, level) for name, fit in timed.items()}
            tables["changes"] = self._stacked(changes)
        if self.comparison is not None:
            tables["comparison"] = self.comparison
        for name, table in tables.items():
            for kind in {"csv", publication.format}:
                write_table(table, folder / f"{name}.{kind}")
        write_summary(self._summary(), folder / "summary.json")
        if self.fits:
            write_fits(self.fits, folder / "fit.nc")
        extras = Extras(
            study.title,
            study.note,
            level,
            publication.max_cv,
            self.comparison,
            self.notes,
            publication.check_by,
            publication.geojson,
            publication.geojson_key,
        )
        write_report(self.fits, extras, folder / "report.html")

    def _stacked(self, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        return next(iter(tables.values())) if self.study.is_single else stacked(tables, self.fits)

    def _summary(self) -> dict[str, Any]:
        study = self.study
        models: dict[str, dict[str, Any]] = {
            name: {
                **fit.diagnostics(),
                "checks": checks_of(fit, study.publication.check_by).summary,
            }
            for name, fit in self.fits.items()
        }
        models = {name: {"misfit": own["checks"]["misfit"], **own} for name, own in models.items()}
        asked = {"level": study.level, "check_by": list(study.publication.check_by)}
        if study.is_single:
            return {**next(iter(models.values())), **asked}
        return {
            "title": study.title,
            "note": study.note,
            "converged": self.converged,
            **asked,
            "comparison_notes": self.notes,
            "models": models,
        }


def stacked(tables: Mapping[str, pd.DataFrame], fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Several models' tables as one, with a column ``model``."""
    keys = {column for fit in fits.values() for column in result_of(fit).keys.columns.values()}
    # As objects, years stay whole numbers beside the blanks of a model without times.
    whole = pd.concat(
        table.astype({key: object for key in keys if key in table}).assign(model=name)
        for name, table in tables.items()
    )
    return whole[sorted(whole.columns, key=lambda c: (c not in keys, c == "model"))]


def prepare_jobs(study: Study) -> dict[str, Program]:
    programs = {}
    for job in study.jobs:
        with naming(None if study.is_single else job.name):
            programs[job.name] = prepare(job.model, job.table, job.settings.method, job.program)
            study.publication.require_possible(programs[job.name], specification_of(job.model))
    return programs


def run_study(study: Study, progress: bool | None, on_fit: Callable[[str, Fit], None]) -> Outcome:
    programs = prepare_jobs(study)
    for job in study.jobs:
        if job.settings.method == "hb":
            require_engine(job.settings.engine, programs[job.name])
    if study.change:
        all_keys = [each.survey.keys for each in programs.values()]
        for keys in [each for each in all_keys if "time" in each.columns] or all_keys:
            paired_rows(keys, *study.change)
    if study.percent_changes:
        fay.require_like_keys([programs[name].survey.keys for name in study.percent_changes])
    # Scoring blank fits finds a truth that does not match before any time is spent.
    _compare(study, [_unfitted_entry(name, each) for name, each in programs.items()])
    fits = {}
    for job in study.jobs:
        fits[job.name] = fit_program(
            job.model, programs[job.name], job.settings, title=job.name, progress=progress
        )
        if shapes := study.publication.geojson:
            shapes.lend_graph(fits[job.name], study.publication.geojson_key)
        on_fit(job.name, fits[job.name])
    entries = [fit_entry(name, fit, study.level) for name, fit in fits.items()]
    return Outcome(study, fits, *_compare(study, entries))


def _unfitted_entry(name: str, program: Program) -> Entry:
    values = pd.DataFrame({"direct": program.survey.direct, "estimate": 0.0})
    return Entry.of(name, program.survey.keys, values, converged=False)


def _compare(study: Study, fitted: list[Entry]) -> tuple[pd.DataFrame | None, list[str]]:
    if study.truth is None:
        return None, []
    keys = shared_keys((entry.keys.columns for entry in fitted), study.truth.keys)
    truth, *comparators = (
        table_entry(each.name, each.table, keys, each.value)
        for each in (study.truth, *study.comparators)
    )
    return score([*comparators, *fitted], truth, study.baseline, study.level)
