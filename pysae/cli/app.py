"""The commands and their arguments. The library is imported late, so that help is quick."""

import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from pysae.cli import options as opt
from pysae.errors import EngineError, InputError

app = typer.Typer(
    help="Small-area estimation: better estimates, honest intervals, and the evidence for both.",
    epilog="Exit status: 0 done; 2 the input is wrong; 3 written, but not converged.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


@app.command()
def fit(
    table: Annotated[Path, typer.Argument(help="A CSV file of direct estimates.")],
    out: opt.Out,
    model: opt.ModelName,
    formula: opt.Formula,
    area: opt.Area,
    time: opt.Time = None,
    se: opt.Se = None,
    var: opt.Var = None,
    moe: opt.Moe = None,
    moe_level: opt.MoeLevel = None,
    priors: opt.Priors = None,
    method: opt.Method = None,
    engine: opt.Engine = None,
    seed: opt.Seed = None,
    chains: opt.Chains = None,
    draws: opt.Draws = None,
    level: opt.Level = None,
    change: Annotated[
        tuple[float, float] | None,
        typer.Option(help="Also write each area's change between two times.", metavar="FROM TO"),
    ] = None,
    force: opt.Force = False,
) -> None:
    """Fit one model to one table."""
    from pysae.cli import commands

    study = commands.single_study(
        table,
        _given(model=model, formula=formula, area=area, time=time, priors=priors)
        | _given(se=se, var=var, moe=moe, moe_level=moe_level),
        _given(method=method, engine=engine, seed=seed, chains=chains, draws=draws),
        _given(level=level, change=change),
    )
    raise typer.Exit(commands.run(study, out, force))


@app.command()
def run(
    study: Annotated[Path, typer.Argument(help="A study file, in TOML.")],
    out: opt.Out,
    data: opt.Data = None,
    engine: opt.Engine = None,
    seed: opt.Seed = None,
    chains: opt.Chains = None,
    draws: opt.Draws = None,
    level: opt.Level = None,
    force: opt.Force = False,
) -> None:
    """Run a study file: several models, compared with a truth if it names one."""
    from pysae.cli import commands

    overrides = _given(engine=engine, seed=seed, chains=chains, draws=draws, level=level)
    raise typer.Exit(commands.run_file(study, data, overrides, out, force))


@app.command()
def demo(
    out: opt.Out,
    name: Annotated[str, typer.Argument(help="state-income or milk.")] = "state-income",
    data: opt.Data = None,
    engine: opt.Engine = None,
    seed: opt.Seed = None,
    force: opt.Force = False,
) -> None:
    """Run a bundled study. Without --data, state-income uses simulated data."""
    from pysae.cli import commands

    raise typer.Exit(commands.demo(name, data, _given(engine=engine, seed=seed), out, force))


@app.command()
def compare(
    estimates: Annotated[
        list[str],
        typer.Argument(help="Output folders, saved fits or CSV files, each as PATH or NAME=PATH."),
    ],
    truth: Annotated[Path, typer.Option(help="A CSV file of true values.", metavar="FILE")],
    value: Annotated[
        list[str] | None,
        typer.Option(help="The tables' column of values; or NAME=COL, repeated.", metavar="COL"),
    ] = None,
    area: opt.Area = None,
    time: opt.Time = None,
    baseline: Annotated[
        str | None,
        typer.Option(help="What improvements are over.", metavar="NAME", show_default="direct"),
    ] = None,
    level: opt.Level = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder for comparison.csv.", metavar="DIR")
    ] = None,
    force: opt.Force = False,
) -> None:
    """Score estimates against a truth, such as a census."""
    from pysae.cli import comparing

    options = _given(area=area, time=time, baseline=baseline, level=level)
    raise typer.Exit(comparing.compare_files(estimates, truth, value or [], options, out, force))


@app.command()
def export(
    table: Annotated[Path, typer.Argument(help="A CSV file as for fit, or a study file (.toml).")],
    out: opt.Out,
    model: opt.ModelName = None,
    formula: opt.Formula = None,
    area: opt.Area = None,
    time: opt.Time = None,
    se: opt.Se = None,
    var: opt.Var = None,
    moe: opt.Moe = None,
    moe_level: opt.MoeLevel = None,
    priors: opt.Priors = None,
    name: Annotated[str | None, typer.Option(help="Which of a study's models.")] = None,
    data: opt.Data = None,
    force: opt.Force = False,
) -> None:
    """Write a model as a standalone Stan program, with its data as JSON."""
    from pysae.cli import commands

    settings = _given(model=model, formula=formula, area=area, time=time, priors=priors)
    settings |= _given(se=se, var=var, moe=moe, moe_level=moe_level)
    commands.export(table, settings, name, data, out, force)


@app.command()
def doctor() -> None:
    """Say which engines work here, and how to get the others."""
    from pysae.cli import commands

    raise typer.Exit(commands.doctor())


def _show_warning(message: Warning | str, *_details: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main() -> None:
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning  # type: ignore[assignment]
        try:
            app(prog_name="pysae")
        except (InputError, EngineError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
