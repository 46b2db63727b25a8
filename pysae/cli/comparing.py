"""The compare command: from its paths and names to the library's arguments."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pysae.assess.comparison import compare
from pysae.cli import printing
from pysae.cli.commands import NOT_CONVERGED
from pysae.errors import InputError, ReadingError
from pysae.outputs.folder import OutputFolder
from pysae.results.fit import Fit, load_all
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
    for argument in arguments:
        for name, entry in _entries(argument).items():
            if name in estimates:
                raise InputError(f"Two sets of estimates are called {name}. Use NAME=PATH.")
            estimates[name] = entry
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


def _for_truth_alone(error: ReadingError) -> InputError:
    return InputError(
        f"{error} This command's reading options are for the truth; any other table can have its "
        "own as a [[comparator]] in a study file."
    )


def _entries(argument: str) -> Mapping[str, Fit | Table]:
    name, equals, rest = argument.partition("=")
    is_named = bool(equals) and not Path(argument).exists()
    path = Path(rest if is_named else argument)
    found: dict[str, Fit | Table] = {}
    if path.is_dir() or path.suffix == ".nc":
        found |= load_all(path / "fit.nc" if path.is_dir() else path)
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
