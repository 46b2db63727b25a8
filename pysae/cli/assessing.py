"""The commands that fit many times: crosscheck, sweep and backtest."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pysae.assess.backtesting import run_backtest
from pysae.assess.crosschecking import crosscheck
from pysae.assess.parallel import dask_executor
from pysae.assess.sweeping import sweep
from pysae.cli import printing
from pysae.cli.commands import NOT_CONVERGED
from pysae.errors import InputError
from pysae.outputs.contents import RESULT_FILES, write_summary
from pysae.outputs.folder import OutputFolder
from pysae.study.jobs import Job
from pysae.study.plan import Study
from pysae.study.running import Outcome
from pysae.tables.options import CELL_KEYS, ReadOptions
from pysae.tables.reading import Table, read_table
from pysae.tables.writing import write_table


def _sampling(job: Job) -> dict[str, Any]:
    if job.settings.method != "hb":
        raise InputError(f'This command needs the method "hb", but {job.name} has another.')
    return {name: value for name, value in asdict(job.settings).items() if name != "method"}


def crosscheck_job(job: Job, engines: str, out: Path, force: bool) -> int:
    folder = OutputFolder(out, ("crosscheck.csv", "crosscheck.json"), force, job.table.files)
    settings = _sampling(job)
    del settings["engine"]
    if job.program:
        settings |= {"program": job.program.program, "program_data": job.program.data or None}
    data: Any = job.table
    result = crosscheck(job.model, data, [e.strip() for e in engines.split(",")], **settings)
    records = {name: fit.diagnostics() for name, fit in result.fits.items()}
    with folder.writing() as scratch:
        write_table(result.table, scratch / "crosscheck.csv")
        summary = {"verdict": result.verdict, "reason": result.reason, "engines": records}
        write_summary(summary, scratch / "crosscheck.json")
    for name, fit in result.fits.items():
        printing.fit_verdict(name, fit)
    print(result)
    return 0 if result.verdict == "agree" else NOT_CONVERGED


def parse_grid(lists: Mapping[str, str]) -> dict[str, list[Any]]:
    return {
        name: [v for word in text.split(",") for v in _values(word.strip())]
        for name, text in lists.items()
    }


def _values(word: str) -> list[Any]:
    if span := re.fullmatch(r"(\d{1,3})-(\d{1,3})", word):
        return list(range(int(span[1]), int(span[2]) + 1))
    if re.fullmatch(r"-?\d+(\.\d+)?", word):
        return [float(word) if "." in word else int(word)]
    return [{"true": True, "false": False}.get(word.casefold(), word)]


def read_truth(path: Path, reading: Mapping[str, Any]) -> Table:
    options = {key: reading[key] for key in CELL_KEYS if key in reading}
    return read_table(path, options=ReadOptions(**options, is_shared=True))


def sweep_job(
    job: Job,
    options: Mapping[str, Any],
    scheduler: str | None,
    level: float,
    out: Path,
    force: bool,
) -> int:
    table = job.table_for("A sweep")
    study = Study([job], level, is_single=True)
    inputs = [*job.table.files, *(options["truth"].files if "truth" in options else ())]
    folder = OutputFolder(out, [*study.result_files(), "sweep.csv"], force, inputs, RESULT_FILES)
    model: Any = job.model
    try:
        with dask_executor(scheduler) as executor:
            result = sweep(
                model,
                table,
                checkpoint=out / "variants",
                executor=executor,
                **options,
                **_sampling(job),
            )
    except KeyboardInterrupt:
        printing.tell("Stopped. The finished variants are kept: run the same command to resume.")
        raise
    with folder.writing() as scratch:
        write_table(result.ranking, scratch / "sweep.csv")
        if result.stacked:
            Outcome(study, {"stacked": result.stacked}, None, []).write(scratch)
    printing.ranking(result.ranking)
    for row in result.ranking.dropna(subset="problem").itertuples():
        printing.tell(f"{row.variant}: {row.problem}")
    printing.alarms({"the stack": result.stacked} if result.stacked else {})
    printing.tell(f"The ranking and the stacked estimates are in {out}")
    return 0 if result.ranking["converged"].all() else NOT_CONVERGED


def backtest_jobs(
    jobs: Sequence[Job],
    truth: str,
    time: str | None,
    scheduler: str | None,
    level: float,
    out: Path,
    force: bool,
) -> int:
    folder = OutputFolder(out, ["backtest.csv"], force, [f for j in jobs for f in j.table.files])
    tables = [job.table_for("A backtest") for job in jobs]
    if not jobs or any(not each.frame.equals(tables[0].frame) for each in tables):
        raise InputError(
            "A backtest needs models that share one table, with no where of their own."
        )
    models, settings = {j.name: j.model for j in jobs}, {j.name: j.settings for j in jobs}
    with dask_executor(scheduler) as executor:
        table = run_backtest(
            models,
            tables[0],
            truth,
            settings,
            time,
            level,
            executor,
            None,
        )
    with folder.writing() as scratch:
        write_table(table, scratch / "backtest.csv")
    table["model"] = table.iloc[:, 0].astype(str) + " " + table["model"]
    for row in table.dropna(subset="problem").itertuples():
        printing.tell(f"{row.model}: {row.problem}")
    if len(scored := table[table["problem"].isna()]):
        printing.comparison(scored, None)
    return 0 if len(scored) and scored["converged"].dropna().all() else NOT_CONVERGED
