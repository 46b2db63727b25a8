"""The options that several commands share."""

import inspect
import re
import tomllib
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from pysae.errors import InputError

Out = Annotated[Path, Option(help="The folder to write into.", metavar="DIR")]
Force = Annotated[bool, Option("--force", help="Replace results that are already there.")]
Data = Annotated[Path | None, Option(help="The folder that holds the tables.", metavar="DIR")]
Name = Annotated[str | None, Option(help="Which of a study file's models.")]
Scheduler = Annotated[str | None, Option(help="A Dask scheduler to run on.", metavar="ADDRESS")]
Source = Annotated[Path, Argument(help="A table as for fit, or a study file (.toml).")]
Saved = Annotated[Path, Argument(help="A saved fit, or the output folder that holds one.")]
Level = Annotated[float | None, Option(help="The level of intervals.", show_default="0.95")]

Group = dict[str, tuple[Any, str, str]]
KEYS: Group = {
    "area": (str, "COL", "The column of areas."),
    "time": (str, "COL", "The column of times."),
    "outcome": (str, "COL", "The column of outcomes, in a long table."),
}
SUBGROUP = list[str], "COL", "A column of subgroups, such as sex; repeat it for several."
MODEL: Group = {
    "model": (
        str,
        "NAME",
        "fh, gnk, spm, sprwm, longitudinal, multivariate, mean-variance, anchored or unit-level.",
    ),
    "formula": (str, "F", 'Such as "y ~ spline(x, knots=5) + C(region)".'),
    **KEYS,
    "subgroup": SUBGROUP,
    "label": (str, "COL", "The column of the areas' names."),
    "drop_incomplete": (bool, "", "Leave out the rows that lack a covariate, and list them."),
    "se": (str, "COL", "The column of standard errors."),
    "var": (str, "COL", "Or the column of sampling variances."),
    "moe": (str, "COL", "Or the column of margins of error."),
    "moe_level": (float, "P", "The margins' level; 0.90 unless given."),
    "lower": (str, "COL", "Or the column of lower confidence limits,"),
    "upper": (str, "COL", "with that of upper limits."),
    "limits_level": (float, "P", "The limits' level; 0.95 unless given."),
    "rse": (str, "COL", "Or the column of relative standard errors, in percent."),
    "size": (str, "COL", "The column of sample sizes."),
    "family": (
        str,
        "NAME",
        "normal (the default), or one for counts, such as binomial or poisson.",
    ),
    "trials": (str, "COL", "The column that binomial cases are counted among."),
    "exposure": (str, "COL", "The column of a Poisson count's populations, or expected cases."),
    "tails": (str, "NAME", "student_t, for area effects with outliers."),
    "neighbours": (str, "FILE", "Edges, an adjacency file or polygons; us-counties or us-states."),
    "spatial": (str, "NAME", "bym2 (the default with neighbours), sar or none."),
    "transform": (str, "NAME", "none, log, logit or arcsin; for unit-level, none, log or box-cox."),
    "anchor": (str, "COL", "The column of census values, blank at other times."),
    "anchor_se": (str, "COL", "Their standard errors, if they have any."),
    "population": (str, "FILE", "For unit-level: all the units, with the covariates."),
    "population_size": (str, "COL", "Its column of counts, where a row stands for several."),
    "indicator": (str, "NAME", "mean (the default), head-count, gap, median or gini."),
    "threshold": (float, "X", "The poverty line, for head-count and gap."),
    "shift": (float, "X", "What to add to a record's value before its transform."),
    "weight": (str, "COL", "The records' survey weights, for the direct estimates."),
    "priors": (str, "NAME", "default or paper."),
    "program": (str, "FILE", "A Stan program to run: your own, plain, or a paper's, such as spm."),
    "program_data": (str, "TABLE", "More data for yours, as in TOML: '{ df = 4 }'."),
    "set": (
        list[str],
        "KEY=VALUE",
        "Any other key of a study file's model, as in TOML; repeatable.",
    ),
}
READING: Group = {
    "sheet": (str, "NAME", "Which sheet of a workbook, or file of a zip."),
    "encoding": (str, "NAME", "Such as cp1250, for text that is not Unicode."),
    "decimal": (str, "MARK", "The decimal mark, where the numbers do not show it."),
    "header_row": (int, "N", "The row of column names, where it is not found rightly."),
    "missing": (
        list[str],
        "TEXT",
        "A code for a blank, as -99, or as days=77 for one column; repeatable.",
    ),
    "censored": (
        list[str],
        "TEXT=A-B",
        "The counts that a text stands for, as in Suppressed=1-9; repeatable.",
    ),
    "flags": (list[str], "TEXT", "A mark that may follow a number, such as u; repeatable."),
    "parentheses": (str, "NAME", "Whether (51.3) is negative or positive."),
    "percent": (str, "NAME", "Whether 12% is the percentage 12 or the proportion 0.12."),
}
REPORT: Group = {
    "check_by": (list[str], "COL", "A column left out of the model, to check it by; repeatable."),
    "map": (str, "FILE", "Polygons for the report's maps; or us-counties or us-states."),
    "map_key": (str, "NAME", "The property of theirs that holds the areas."),
    "geojson": (str, "FILE", "The same as --map."),
    "geojson_key": (str, "NAME", "The same as --map-key."),
    "max_cv": (float, "CV", "Flag estimates whose CV is over this, such as 0.2."),
}
OUTPUT: Group = {
    "format": (str, "NAME", "xlsx or parquet, to write the tables that way too."),
    **REPORT,
}
LEVELS: Group = {
    "aggregate": (
        list[str],
        "COLS",
        "A level of larger areas to publish, as region or region,sex or all; repeatable.",
    ),
    "aggregate_weights": (str, "COL", "The column that weights those levels' means."),
    "standard": (str, "FILE", "A table of the subgroups and their share, to standardise them by."),
}
SAMPLING: Group = {
    "seed": (int, "N", "The random seed; 1 unless given."),
    "chains": (int, "N", "The number of chains; 4 unless given."),
    "draws": (int, "N", "The draws kept from each chain; 1000 unless given."),
    "retry": (bool, "", "Whether to repeat a run that does not converge; yes unless given."),
}
ENGINE: Group = {
    "engine": (
        str,
        "NAME",
        "auto (the default), embedded, cmdstan, sparse, gibbs, gibbs_single or jags.",
    )
}
FITTING: Group = {"method": (str, "NAME", "hb (the default), reml or ml."), **ENGINE, **SAMPLING}
GRID: Group = {
    "knots": (str, "LIST", "Such as 0-40, or 0,5,10."),
    "degree": (str, "LIST", "Among 1,2,3."),
    "basis": (str, "LIST", "Among truncated,radial,bspline."),
    "placement": (str, "LIST", "Among quantile,equal,split."),
    "split": (str, "LIST", "Split points, such as 45000,47000."),
    "random_walk": (str, "LIST", "Among false,true."),
}
_SWITCHES = {"retry": "--retry/--no-retry"}
_PANELS = {
    "reading": "Reading the table",
    "output": "Output",
    "levels": "Larger areas",
    "grid": "What to vary",
    "model": "Model",
    "fitting": "Fitting",
    "keys": "Keys",
    "design": "Survey design",
    "measure": "What to estimate",
}


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def as_aggregates(levels: dict[str, Any]) -> dict[str, Any]:
    """The flags of `LEVELS`, as a study file has them."""
    if levels and "aggregate" not in levels:
        raise InputError("--aggregate-weights and --standard go with --aggregate. Add that.")
    shared = given(weights=levels.get("aggregate_weights"), standard=levels.get("standard"))
    columns = (each.split(",") * (each != "all") for each in levels.get("aggregate", ()))
    return {"aggregate": [{"by": by, **shared} for by in columns]} if levels else {}


def grouped(**groups: Group) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command a group of options in place of an argument, which gets those that are set."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def with_groups(**values: Any) -> None:
            gathered = {
                argument: _with_settings(given(**{name: values.pop(name) for name in group}))
                for argument, group in groups.items()
            }
            command(**values, **gathered)

        own = inspect.signature(command).parameters.values()
        parameters = [each for each in own if each.name not in groups]
        for argument, group in groups.items():
            for name, (kind, metavar, words) in group.items():
                flag = [_SWITCHES.get(name, f"--{name.replace('_', '-')}")] * (kind is bool)
                option = Option(
                    *flag, help=words, metavar=metavar, rich_help_panel=_PANELS[argument]
                )
                annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
                parameters.append(
                    inspect.Parameter(
                        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
                    )
                )
        with_groups.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_groups.__annotations__ = {each.name: each.annotation for each in parameters}
        return with_groups

    return decorate


def _text_and_bounds(setting: str) -> tuple[str, str]:
    if not (found := re.fullmatch(r"(.*[^<])=(.+)", setting)):
        raise InputError(f"--censored needs TEXT=A-B, as in Suppressed=1-9, unlike {setting!r}.")
    return found[1], found[2]


def _with_settings(options: dict[str, Any]) -> dict[str, Any]:
    if "censored" in options:
        options["censored"] = dict(map(_text_and_bounds, options["censored"]))
    tables = [f"{key}={options.pop(key)}" for key in ("program_data",) if key in options]
    for setting in [*tables, *options.pop("set", [])]:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals or key in options:
            raise InputError(f"--set needs KEY=VALUE for a key not yet given, unlike {setting!r}.")
        try:
            options[key] = tomllib.loads(f"value = {text}")["value"]
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            if text.startswith(("{", "[", '"')):
                raise InputError(f"The value of {key} is not valid TOML: {error}.") from error
            options[key] = text
    return options
