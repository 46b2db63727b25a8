"""The commands and their arguments. The library is imported late, so that help is quick."""

import io
import re
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import pysae
from pysae.cli import guards, records
from pysae.cli import options as opt
from pysae.errors import EngineError, InputError

app = typer.Typer(
    help="Small-area estimation: better estimates, honest intervals, and the evidence for both.",
    epilog="Exit status: 0 done; 2 the input is wrong; 3 written, but not converged.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


Options = dict[str, Any]


def command(function: Callable[..., None]) -> Callable[..., None]:
    return app.command(cls=guards.Command)(function)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"pysae {pysae.__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    pass


@command
@opt.grouped(
    model=opt.MODEL, reading=opt.READING, fitting=opt.FITTING, output=opt.OUTPUT, levels=opt.LEVELS
)
def fit(
    table: Annotated[Path, typer.Argument(help="A file of direct estimates.")],
    out: opt.Out,
    model: Options,
    reading: Options,
    fitting: Options,
    output: Options,
    levels: Options,
    level: opt.Level = None,
    change: Annotated[
        tuple[str, str] | None,
        typer.Option(help="Also write each area's change between two times.", metavar="FROM TO"),
    ] = None,
    force: opt.Force = False,
) -> None:
    """Fit one model to one table."""
    from pysae.cli import commands

    output |= opt.given(change=change) | opt.as_aggregates(levels)
    study = commands.single_study(
        table, model | reading | fitting, output, **opt.given(level=level)
    )
    raise typer.Exit(commands.run(study, out, force))


@command
@opt.grouped(fitting=opt.ENGINE | opt.SAMPLING, output={"check_by": opt.REPORT["check_by"]})
def run(
    study: Annotated[Path, typer.Argument(help="A study file, in TOML.")],
    out: opt.Out,
    fitting: Options,
    output: Options,
    data: opt.Data = None,
    level: opt.Level = None,
    force: opt.Force = False,
) -> None:
    """Run a study file: several models, compared with a truth if it names one."""
    from pysae.cli import commands

    raise typer.Exit(
        commands.run_file(study, data, fitting | output | opt.given(level=level), out, force)
    )


@command
@opt.grouped(fitting=opt.ENGINE | opt.SAMPLING)
def demo(
    out: opt.Out,
    fitting: Options,
    name: Annotated[
        str,
        typer.Argument(
            help="schools, state-income, family-income, child-poverty, milk or fay-table-1."
        ),
    ] = "state-income",
    data: opt.Data = None,
    force: opt.Force = False,
) -> None:
    """Run a bundled study. Those on incomes and poverty use simulated data unless given --data."""
    from pysae.cli import commands

    raise typer.Exit(commands.demo(name, data, fitting, out, force))


@command
@opt.grouped(keys=opt.KEYS, reading=opt.READING)
def compare(
    estimates: Annotated[
        list[str],
        typer.Argument(help="Output folders, saved fits or tables, each as PATH or NAME=PATH."),
    ],
    truth: Annotated[
        Path,
        typer.Option(
            help="A table of true values; or an earlier fit, for revisions.", metavar="FILE"
        ),
    ],
    keys: Options,
    reading: Options,
    value: Annotated[
        list[str] | None,
        typer.Option(help="The tables' column of values; or NAME=COL, repeated.", metavar="COL"),
    ] = None,
    baseline: Annotated[
        str | None,
        typer.Option(help="What improvements are over.", metavar="NAME", show_default="direct"),
    ] = None,
    level: opt.Level = None,
    out: Annotated[
        Path | None,
        typer.Option(help="A folder for comparison.csv or revisions.csv.", metavar="DIR"),
    ] = None,
    force: opt.Force = False,
) -> None:
    """Score estimates against a truth, such as a census. Reading options are for the truth."""
    from pysae.cli import comparing

    options = keys | opt.given(baseline=baseline, level=level)
    status = comparing.compare_files(estimates, truth, reading, value or [], options, out, force)
    raise typer.Exit(status)


@command
@opt.grouped(model=opt.MODEL, reading=opt.READING)
def export(
    table: opt.Source,
    out: opt.Out,
    model: Options,
    reading: Options,
    form: Annotated[
        str, typer.Option(help="integrated, which is fast; or plain, to read and edit.")
    ] = "integrated",
    name: opt.Name = None,
    data: opt.Data = None,
    force: opt.Force = False,
) -> None:
    """Write a model as a standalone Stan program, with its data as JSON."""
    from pysae.cli import commands

    commands.export(
        commands.chosen(commands.study_of(table, model | reading, data, {}), name), form, out, force
    )


@command
@opt.grouped(model=opt.MODEL, reading=opt.READING, fitting=opt.SAMPLING)
def crosscheck(
    table: opt.Source,
    out: opt.Out,
    model: Options,
    reading: Options,
    fitting: Options,
    engines: Annotated[
        str, typer.Option(help="Two or more, with commas.", metavar="A,B")
    ] = "embedded,gibbs",
    name: opt.Name = None,
    data: opt.Data = None,
    force: opt.Force = False,
) -> None:
    """Fit one model on several engines, and say whether they agree."""
    from pysae.cli import assessing, commands

    job = commands.chosen(commands.study_of(table, model | reading, data, fitting), name)
    raise typer.Exit(assessing.crosscheck_job(job, engines, out, force))


@command
@opt.grouped(model=opt.MODEL, reading=opt.READING, grid=opt.GRID, fitting=opt.ENGINE | opt.SAMPLING)
def sweep(
    table: opt.Source,
    out: opt.Out,
    model: Options,
    reading: Options,
    grid: Options,
    fitting: Options,
    by: Annotated[str, typer.Option(help="Leave out an observation or an area.")] = "observation",
    truth: Annotated[
        Path | None, typer.Option(help="A census to show beside the ranking.", metavar="FILE")
    ] = None,
    value: Annotated[str | None, typer.Option(help="Its column of values.", metavar="COL")] = None,
    scheduler: opt.Scheduler = None,
    level: opt.Level = None,
    name: opt.Name = None,
    data: opt.Data = None,
    force: opt.Force = False,
) -> None:
    """Rank variants of a model by leave-one-out, and stack them. Run it again to resume."""
    from pysae.cli import assessing, commands

    study = commands.study_of(table, model | reading, data, fitting, level)
    options = assessing.parse_grid(grid) | opt.given(by=by, truth=truth, value=value)
    job = commands.chosen(study, name)
    if truth:
        options["truth"] = assessing.read_truth(truth, reading)
    raise typer.Exit(assessing.sweep_job(job, options, scheduler, study.level, out, force))


@command
@opt.grouped(model=opt.MODEL, reading=opt.READING, fitting=opt.FITTING)
def backtest(
    table: opt.Source,
    truth: Annotated[str, typer.Option(help="The table's column of true values.", metavar="COL")],
    out: opt.Out,
    model: Options,
    reading: Options,
    fitting: Options,
    scheduler: opt.Scheduler = None,
    level: opt.Level = None,
    data: opt.Data = None,
    force: opt.Force = False,
) -> None:
    """Estimate each past truth from what was known before it, with one model or a study's."""
    from pysae.cli import assessing, commands

    time = model.pop("time", None) if model.get("model", "fh") == "fh" else None
    study = commands.study_of(table, model | reading, data, fitting, level)
    raise typer.Exit(
        assessing.backtest_jobs(study.jobs, truth, time, scheduler, study.level, out, force)
    )


@command
@opt.grouped(output=opt.REPORT)
def report(
    saved: opt.Saved,
    out: opt.Out,
    output: Options,
    level: opt.Level = None,
    force: opt.Force = False,
) -> None:
    """Write report.html from a saved fit."""
    from pysae.cli import commands

    raise typer.Exit(commands.report(saved, output, level, out, force))


@command
@opt.grouped(reading=opt.READING, output={"max_cv": opt.OUTPUT["max_cv"]})
def predict(
    saved: opt.Saved,
    table: Annotated[Path, typer.Argument(help="The keys and covariates of the rows to predict.")],
    out: opt.Out,
    reading: Options,
    output: Options,
    level: opt.Level = None,
    name: opt.Name = None,
    force: opt.Force = False,
) -> None:
    """Estimate new areas or times from a saved fit, with no refit."""
    from pysae.cli import commands

    options = output | opt.given(level=level)
    raise typer.Exit(commands.predict(saved, table, reading, name, options, out, force))


command(records.direct)


@command
def doctor() -> None:
    """Say which engines work here, and how to get the others."""
    from pysae.cli import commands

    raise typer.Exit(commands.doctor())


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        # A console's code page may lack a label's letters.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    shown: set[str] = set()

    def show_once(message: Warning | str, *_details: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings(), guards.stopping_cleanly():
        warnings.showwarning = show_once  # type: ignore[assignment]
        try:
            app(prog_name="pysae")
        except (InputError, EngineError, OSError) as error:
            print(f"Error: {re.sub(r'^.Errno [0-9]+. ', '', str(error))}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
        except MemoryError:
            print(
                "Error: There is not enough memory. Use fewer rows, columns, draws or chains, or "
                "a larger machine.",
                file=sys.stderr,
            )
            sys.exit(1)
