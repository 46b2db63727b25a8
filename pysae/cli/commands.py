"""What the commands do. Each returns its exit status."""

from collections.abc import Mapping
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pysae.cli import printing
from pysae.engines import ENGINE_NAMES
from pysae.engines.checkup import check_engine
from pysae.engines.mode import find_mode
from pysae.engines.progress import waiting
from pysae.errors import InputError, listing, naming, require_choice
from pysae.models.base import specification_of
from pysae.outputs.contents import (
    EXPORT_FILES,
    RESULT_FILES,
    Export,
    integrated_export,
    write_export,
)
from pysae.outputs.folder import OutputFolder
from pysae.programs.latent.latent_program import require_latent
from pysae.report.extras import load_study
from pysae.report.page import write_report
from pysae.results.fit import load_all, result_of, warn_of_study_benchmark
from pysae.study.demos import copy_demo, demo_files
from pysae.study.jobs import Job, read_job
from pysae.study.plan import Study, read_study
from pysae.study.publication import read_publication
from pysae.study.running import run_study, stacked
from pysae.study.sources import Sources
from pysae.tables.options import ReadOptions
from pysae.tables.reading import read_table
from pysae.tables.writing import write_table

NOT_CONVERGED = 3


def single_study(
    table: Path, section: Mapping[str, Any], output: Mapping[str, Any], **options: Any
) -> Study:
    sources = Sources(Path())
    job = read_job(section.get("model", ""), {**section, "table": str(table)}, sources, Path())
    job.settings.require_all_used()
    publication = read_publication(output, sources)
    sources.require_columns()
    return Study(
        [job],
        title=f"Estimates from {table.name}",
        is_single=True,
        publication=publication,
        inputs=sources.files,
        **options,
    )


def _list_files(study: Study) -> None:
    """A study file may name any file that its user can read, so the user is told which it did."""
    printing.tell(f"Read {listing(study.files_read, most=len(study.files_read))}.")


def run(study: Study, out: Path, force: bool, extras: Mapping[str, Path] | None = None) -> int:
    names = [*study.result_files(), *(extras or {})]
    folder = OutputFolder(out, names, force, study.inputs, RESULT_FILES)
    try:
        outcome = run_study(study, progress=None, on_fit=printing.fit_verdict)
        with folder.writing() as scratch, waiting("Checking, and writing the results", None):
            outcome.write(scratch)
            copy_demo(extras or {}, scratch)
    except KeyboardInterrupt:
        printing.tell("Stopped. Nothing was written.")
        raise
    printing.outcome(outcome)
    _list_files(study)
    printing.tell(f"Results are in {out}; open {out / 'report.html'}")
    return 0 if outcome.converged else NOT_CONVERGED


def run_file(
    path: Path, data: Path | None, overrides: Mapping[str, Any], out: Path, force: bool
) -> int:
    return run(read_study(path, data, overrides), out, force)


def demo(name: str, data: Path | None, overrides: Mapping[str, Any], out: Path, force: bool) -> int:
    files = demo_files(name, data)
    status = run(read_study(files["study.toml"], data, overrides), out, force, files)
    again = f"pysae run {out / 'study.toml'}" + (f" --data {data}" if data else "")
    printing.tell(f"The study file is there too. Change it, then: {again} --out NEW")
    return status


def study_of(
    source: Path,
    model: Mapping[str, Any],
    data: Path | None,
    fitting: Mapping[str, Any],
    level: float | None = None,
) -> Study:
    """The model that the options describe, or those of a study file."""
    asked = {} if level is None else {"level": level}
    if source.suffix.casefold() != ".toml":
        if data:
            raise InputError("--data goes with a study file, not with a table. Drop it.")
        return single_study(source, {**model, **fitting}, {}, **asked)
    if model:
        raise InputError(f"A study file describes its own models. Set {next(iter(model))} there.")
    _list_files(study := read_study(source, data, {**fitting, **asked}))
    return study


def chosen(study: Study, name: str | None) -> Job:
    if len(found := [job for job in study.jobs if name in (None, job.name)]) != 1:
        names = listing((repr(job.name) for job in study.jobs), most=20)
        raise InputError(f"The models are {names}. Choose one with --name.")
    return found[0]


def predict(
    saved: Path,
    table: Path,
    reading: Mapping[str, Any],
    name: str | None,
    options: Mapping[str, Any],
    out: Path,
    force: bool,
) -> int:
    folder = OutputFolder(out, ["estimates.csv"], force, [saved, table])
    if (out / "fit.nc").exists():
        raise InputError(f"{out} holds a fit, with its own estimates.csv. Choose another --out.")
    fits = load_all(path := saved / "fit.nc" if saved.is_dir() else saved)
    warn_of_study_benchmark(path)
    if name is not None:
        require_choice("--name", name, fits)
    rows, tables = read_table(table, options=ReadOptions(**reading)), {}
    for each in fits if name is None else [name]:
        with naming(each if len(fits) > 1 else None), waiting("Predicting", None):
            tables[each] = fits[each].predict(rows, **options)
    with folder.writing() as scratch:
        write_table(
            stacked(tables, fits) if len(tables) > 1 else tables[each], scratch / "estimates.csv"
        )
    printing.tell(f"Wrote {out / 'estimates.csv'}")
    return 0 if all(fits[each].converged for each in tables) else NOT_CONVERGED


def export(job: Job, form: str, out: Path, force: bool) -> None:
    require_choice("--form", form, ("integrated", "plain"))
    if job.program:
        raise InputError("export writes the model's own program. Drop program.")
    folder, specification = (
        OutputFolder(out, EXPORT_FILES, force, job.table.files),
        specification_of(job.model),
    )
    files: Export
    if form == "plain":
        plain = require_latent(specification.program(job.table)).plain_form
        files = plain.source(), plain.data().for_stan(), plain.labels()
    else:
        find_mode(program := specification.program(job.table))
        files = integrated_export(program)
    with folder.writing() as scratch:
        write_export(files, scratch)
    printing.tell(f"Wrote {listing(EXPORT_FILES)} in {out}")


def report(
    saved: Path, output: Mapping[str, Any], level: float | None, out: Path, force: bool
) -> int:
    """All that the study asked for comes too, unless these options replace it."""
    folder, (fits, extras) = OutputFolder(out, ["report.html"], force, [saved]), load_study(saved)
    asked = read_publication(output, Sources(Path()))
    extras = replace(
        extras.at_level(extras.level if level is None else level),
        check_by=asked.check_by or extras.check_by,
        max_cv=asked.max_cv or extras.max_cv,
    )
    for result in map(result_of, fits.values()):
        result.map = asked.map_of(result.keys) or result.map
    with folder.writing() as scratch, waiting("Writing the report", None):
        write_report(fits, extras, scratch / "report.html")
    printing.alarms(fits, extras.check_by)
    printing.tell(f"Wrote {out / 'report.html'}")
    return 0 if all(fit.converged for fit in fits.values()) else NOT_CONVERGED


def doctor() -> int:
    print(f"pysae {version('pysae')}")
    statuses = {name: check_engine(name) for name in ENGINE_NAMES}
    for name, status in statuses.items():
        print(f"{name}: {'works' if status.is_ready else 'not available'}. {status.detail}")
    return 0 if any(status.is_ready for status in statuses.values()) else 1
