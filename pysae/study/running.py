"""Running a study: every check first, then the fits, then the files."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from pysae import fay
from pysae.assess.checks import checks_of
from pysae.assess.comparison import score, shared_keys
from pysae.assess.entries import Entry, fit_entry, table_entry
from pysae.assess.misfit.verdict import in_words
from pysae.cautions import caution, gathering
from pysae.engines import require_engine
from pysae.engines.progress import waiting
from pysae.errors import naming
from pysae.fitting import fit_program, prepare
from pysae.models.base import specification_of
from pysae.outputs.contents import write_fits, write_summary
from pysae.programs.base import Program
from pysae.report.extras import Extras
from pysae.report.page import write_report
from pysae.results.changes import paired_rows
from pysae.results.contrasts import has_subgroups, paired_subgroups
from pysae.results.describing import column_notes, method_notes
from pysae.results.fit import Fit, result_of
from pysae.study.plan import Study
from pysae.study.totals import require_one_quantity
from pysae.tables.keys import Keys
from pysae.tables.roles import names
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

    @cached_property
    def published(self) -> dict[str, Fit]:
        found = {}
        for name, fit in self.fits.items():
            with gathering() as said:
                found[name] = self.study.publication_of(name).published(fit)
            for text in said:
                caution(text if self.study.is_single else f"{name}: {text}")
        return found

    def write(self, folder: Path) -> None:
        study, publication = self.study, self.study.publication
        for name, table in self._tables().items():
            write_table(table, folder / f"{name}.csv")
            if publication.format != "csv":
                write_table(
                    table, folder / f"{name}.{publication.format}", self._notes(name, table)
                )
        write_summary(self._summary(), folder / "summary.json")
        benchmarks = {
            n: result_of(fit).record["benchmark"]
            for n, fit in self.published.items()
            if result_of(fit).benchmark
        }
        extras = Extras(
            study.title,
            study.note,
            study.level,
            publication.max_cv,
            self.comparison,
            self.notes,
            publication.check_by,
            publication.aggregate,
            benchmarks,
            publication.change,
            publication.levels,
            publication.contrast,
            publication.ranks,
            publication.rates,
        )
        if self.fits:
            write_fits(self.fits, folder / "fit.nc", extras.to_json())
        write_report(self.fits, extras, folder / "report.html")

    def _tables(self) -> dict[str, pd.DataFrame]:
        study, level, publication = self.study, self.study.level, self.study.publication
        by_model = {
            name: {
                **study.publication_of(name).tables(fit, self.published[name], level),
                "checks": checks_of(fit, publication.check_by).observations,
            }
            for name, fit in self.fits.items()
        }
        tables = {
            kind: self._stacked({name: own[kind] for name, own in by_model.items() if kind in own})
            for kind in dict.fromkeys(kind for own in by_model.values() for kind in own)
        }
        if "benchmarked" in tables.get("changes", ()):
            # In this table the mark follows the model; programs may read columns by position.
            tables["changes"]["benchmarked"] = tables["changes"].pop("benchmarked")
        if study.percent_changes:
            chosen = {name: self.published[name] for name in study.percent_changes}
            tables["percent_changes"] = study.publication_of(study.percent_changes[-1]).marked(
                fay.percent_changes(chosen)
            )
        return tables if self.comparison is None else tables | {"comparison": self.comparison}

    def _notes(self, name: str, table: pd.DataFrame) -> list[tuple[str, str]]:
        """For a workbook of estimates; one of parameters or checks has none."""
        kind, _, of_level = name.partition("_") if name != "percent_changes" else (name, "", "")
        if kind in ("parameters", "checks", "comparison"):
            return []
        study = self.study
        notes = [
            (heading, text)
            for heading, text in {"Title": study.title, "About": study.note}.items()
            if text
        ]
        if kind == "changes" and study.publication.change:
            start, end = study.publication.change
            words = f"The estimate for {end} less that for {start}; the percent is of the latter."
            notes.append(("Change", words))
        if name == "estimates" and any(result_of(f).benchmark for f in self.published.values()):
            notes.append(
                (
                    "Benchmark",
                    "These are before benchmarking. The published ones are in benchmarked.xlsx.",
                )
            )
        for model, fit in (self.fits if name == "estimates" else self.published).items():
            if (asked := study.publication_of(model).levels.get(of_level)) is not None:
                with gathering():
                    fit = fit.aggregated(**asked)
            summary = checks_of(self.fits[model], study.publication.check_by).summary
            own = [
                *method_notes(result_of(fit)),
                ("Checks", " ".join([in_words(summary), *summary["alarms"]])),
            ]
            notes += [
                (heading if len(self.fits) == 1 else f"{model}: {heading}", text)
                for heading, text in own
            ]
        has_estimates = kind in ("estimates", "benchmarked", "aggregates")
        return (
            notes
            + column_notes(
                map(result_of, self.fits.values()),
                table.columns,
                study.level,
                study.publication.max_cv,
            )
            * has_estimates
        )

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
        asked["files_read"] = study.files_read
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
    keys = {
        column
        for fit in fits.values()
        for column in (*result_of(fit).keys.columns.values(), fit.model.label)
        if column
    }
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
            study.publication_of(job.name).require_possible(
                programs[job.name], specification_of(job.model)
            )
    sharing = [
        j for j in study.jobs if j.name not in (*study.own_benchmarks, *study.without_aggregates)
    ]
    if study.publication.benchmark is not None:
        require_one_quantity(
            {j.name: (specification_of(j.model), programs[j.name]) for j in sharing}
        )
    for name in study.without_aggregates:
        caution(
            f"{name} is left out of the study's aggregates and benchmark, because its value for a "
            "larger area is no average of those for the areas."
        )
    return programs


def run_study(study: Study, progress: bool | None, on_fit: Callable[[str, Fit], None]) -> Outcome:
    programs = prepare_jobs(study)
    for job in study.jobs:
        if job.settings.method == "hb":
            require_engine(job.settings.engine, programs[job.name])
    all_keys = [each.survey.keys for each in programs.values()]
    if times := study.publication.change:
        for keys in [each for each in all_keys if "time" in each.columns] or all_keys:
            paired_rows(keys, *times)
    if pair := study.publication.contrast:
        _require_contrast(pair, all_keys, study)
    if study.percent_changes:
        fay.require_like_keys([programs[name].survey.keys for name in study.percent_changes])
    # Scoring blank fits finds a truth that does not match before any time is spent.
    _compare(study, [_unfitted_entry(name, each) for name, each in programs.items()])
    maps = {name: study.publication.map_of(each.survey.keys) for name, each in programs.items()}
    fits = {}
    for job in study.jobs:
        fits[job.name] = fit_program(
            job.model,
            programs[job.name],
            job.settings,
            title=f"Fitting {job.name}",
            progress=progress,
        )
        result = result_of(fits[job.name])
        result.map = maps[job.name] or result.map
        on_fit(job.name, fits[job.name])
    with waiting("Summarising", progress):
        entries = [fit_entry(name, fit, study.level) for name, fit in fits.items()]
    return Outcome(study, fits, *_compare(study, entries))


def _require_contrast(pair: Sequence[Any], all_keys: list[Keys], study: Study) -> None:
    """Some model, or some level of one, must have the two subgroups."""
    kept = [names(each.get("by")) for each in study.publication.levels.values()]
    of_levels = [
        keys.without(*(role for role in keys.subgroup_roles if keys.columns[role] not in by))
        for keys in all_keys
        for by in kept
    ]
    if not any(
        has_subgroups(each.take(~each.index.duplicated()), *pair)
        for each in [*all_keys, *of_levels]
    ):
        paired_subgroups(max(all_keys, key=lambda each: len(each.subgroup_roles)), *pair)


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
