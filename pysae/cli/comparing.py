"""The compare command: from its paths and names to the library's arguments."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pysae.assess.comparison import compare
from pysae.cli import printing
from pysae.cli.commands import NOT_CONVERGED
from pysae.errors import InputError, ReadingError, require_known
from pysae.outputs.folder import OutputFolder
from pysae.report.extras import load_study
from pysae.results.fit import Fit
from pysae.tables.options import ReadOptions
from pysae.tables.reading import Table, read_table
from pysae.tables.selection import select_rows
from pysae.tables.writing import write_table


def compare_files(
    arguments: Sequence[str],
    truth: Path,
    reading: Mapping[str, Any],
    values: Sequence[str],
    options: Mapping[str, Any],
    out: Path | None,
    force: bool,
) -> int:
    estimates: dict[str, Fit | Table] = {}
    is_revision = truth.is_dir() or truth.suffix == ".nc"
    for argument in arguments:
        for name, entry in _entries(argument, is_revision).items():
            if name in estimates:
                raise InputError(f"Two sets of estimates are called {name}. Use NAME=PATH.")
            estimates[name] = entry
    if is_revision:
        return _revise(estimates, truth, {**options, "value": _value(values)}, out, force)
    true_values = read_table(truth, options=ReadOptions(**reading))
    inputs = [truth, *(f for e in estimates.values() if isinstance(e, Table) for f in e.files)]
    folder = OutputFolder(out, ["comparison.csv"], force, inputs) if out else None
    try:
        table = compare(estimates, true_values, value=_value(values), **options)
    except ReadingError as error:
        raise _for_truth_alone(error) from error
    if folder:
        with folder.writing() as scratch:
            write_table(table, scratch / "comparison.csv")
    printing.comparison(table, options.get("baseline"))
    return 0 if table["converged"].dropna().all() else NOT_CONVERGED


def _revise(
    estimates: Mapping[str, Fit | Table],
    saved: Path,
    options: Mapping[str, Any],
    out: Path | None,
    force: bool,
) -> int:
    """Against an earlier study of several models, each fit is set beside that of its name."""
    folder, (fits, extras) = (
        OutputFolder(out, ["revisions.csv"], force) if out else None,
        load_study(saved),
    )
    earlier = extras.published(fits)
    if len(earlier) > 1:
        require_known(f"model in {saved}", estimates, earlier)
    tables = [
        compare({name: each}, earlier.get(name) or next(iter(earlier.values())), **options)
        for name, each in estimates.items()
    ]
    table = pd.concat(tables, ignore_index=True)
    if folder:
        with folder.writing() as scratch:
            write_table(table, scratch / "revisions.csv")
    printing.revisions(table, options.get("level", 0.95))
    return (
        0
        if all(
            each.converged
            for each in [*earlier.values(), *estimates.values()]
            if isinstance(each, Fit)
        )
        else NOT_CONVERGED
    )


def _for_truth_alone(error: ReadingError) -> InputError:
    return InputError(
        f"{error} This command's reading options are for the truth; any other table can have its "
        "own as a [[comparator]] in a study file."
    )


def _entries(argument: str, as_published: bool) -> Mapping[str, Fit | Table]:
    name, equals, rest = argument.partition("=")
    is_named = bool(equals) and not Path(argument).exists()
    path = Path(rest if is_named else argument)
    found: dict[str, Fit | Table] = {}
    if path.is_dir() or path.suffix == ".nc":
        fits, extras = load_study(path)
        found |= extras.published(fits) if as_published else fits
    else:
        try:
            table = read_table(path)
        except ReadingError as error:
            raise _for_truth_alone(error) from error
        found = {"": table}
        if "model" in table.frame:
            found = {m: select_rows(table, {"model": m}) for m in table.frame["model"].unique()}
    if len(found) == 1:
        return {name if is_named else path.resolve().stem: next(iter(found.values()))}
    return {f"{name} {model}" if is_named else model: each for model, each in found.items()}


def _value(values: Sequence[str]) -> str | dict[str, str] | None:
    if len(values) == 1 and "=" not in values[0]:
        return values[0]
    if not all("=" in each for each in values):
        raise InputError("Give --value once as COL, or each time as NAME=COL (truth=COL).")
    return dict(each.split("=", 1) for each in values) or None
