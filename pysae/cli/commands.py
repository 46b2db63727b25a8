"""What the commands do. Each returns its exit status."""

from collections.abc import Mapping
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pysae.cli import printing
from pysae.engines import ENGINE_NAMES
from pysae.engines.checkup import check_engine
from pysae.errors import InputError, listing
from pysae.fitting import Settings
from pysae.models.families import model_from_settings
from pysae.outputs import EXPORT_FILES, RESULT_FILES, OutputFolder, write_export
from pysae.study.demos import copy_demo, demo_files
from pysae.study.plan import Job, Study, read_study
from pysae.study.running import prepare_jobs, run_study
from pysae.tables.reading import read_table

NOT_CONVERGED = 3


def single_study(
    table: Path, model: Mapping[str, Any], settings: Mapping[str, Any], options: Mapping[str, Any]
) -> Study:
    built = model_from_settings(model)
    job = Job(model["model"], built, read_table(table), Settings(**settings))
    return Study([job], is_single=True, **options)


def run(study: Study, out: Path, force: bool, extras: Mapping[str, Path] | None = None) -> int:
    folder = OutputFolder(out, (*RESULT_FILES, *(extras or {})), force)
    try:
        outcome = run_study(study, progress=None, on_fit=printing.fit_verdict)
    except KeyboardInterrupt:
        printing.tell("Stopped. Nothing was written.")
        raise
    with folder.writing() as scratch:
        outcome.write(scratch)
        copy_demo(extras or {}, scratch)
    printing.outcome(outcome)
    printing.tell(f"Results are in {out}")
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


def export(
    source: Path,
    model: Mapping[str, Any],
    name: str | None,
    data: Path | None,
    out: Path,
    force: bool,
) -> None:
    if source.suffix.casefold() == ".toml":
        if model:
            raise InputError(f"A study file describes its own models. Drop --{next(iter(model))}.")
        study = read_study(source, data, {})
        chosen = [job for job in study.jobs if name in (None, job.name)]
        if len(chosen) != 1:
            names = listing((repr(job.name) for job in study.jobs), most=20)
            raise InputError(f"{source} has the models {names}. Choose one with --name.")
        study = replace(study, jobs=chosen)
    elif name or data:
        raise InputError("--name and --data go with a study file, not with a table. Drop them.")
    else:
        study = single_study(source, model, {}, {})
    (prepared,) = prepare_jobs(study, standalone=True).values()
    with OutputFolder(out, EXPORT_FILES, force).writing() as scratch:
        write_export(prepared, scratch)
    printing.tell(f"Wrote {listing(EXPORT_FILES)} in {out}")


def doctor() -> int:
    print(f"pysae {version('pysae')}")
    statuses = {name: check_engine(name) for name in ENGINE_NAMES}
    for name, status in statuses.items():
        print(f"{name}: {'works' if status.is_ready else 'not available'}. {status.detail}")
    return 0 if any(status.is_ready for status in statuses.values()) else 1
