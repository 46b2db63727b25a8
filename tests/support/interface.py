"""What pysae takes from its users, found by asking the code itself.

The functions that run commands write into the working folder.
"""

import inspect
import re
from pathlib import Path

import pytest
import typer

import pysae
from pysae.cli.app import app
from pysae.models.families import FAMILIES
from tests.support import outputs
from tests.support.command import run_command
from tests.support.panels import KEYS, one_year, small_panel
from tests.support.records import DESIGN, small_survey


def _signature(member):
    if not callable(member) or (inspect.isclass(member) and issubclass(member, Exception)):
        return None
    found = inspect.signature(member).parameters.values()
    named = [each for each in found if each.kind != each.VAR_KEYWORD]
    return {
        "positional": [each.name for each in named if each.kind == each.POSITIONAL_OR_KEYWORD],
        "required": [each.name for each in named if each.default is each.empty],
        "defaults": {
            each.name: repr(each.default) for each in named if each.default is not each.empty
        },
    }


def python_names():
    """Each public name, with its arguments if it takes any."""
    found = {}
    for name in pysae.__all__:
        member = getattr(pysae, name)
        if inspect.ismodule(member):
            found |= {
                f"{name}.{each}": _signature(getattr(member, each)) for each in member.__all__
            }
            continue
        found[name] = None if member is pysae.Fit else _signature(member)
        for each, value in vars(member).items():
            if not each.startswith("_") and hasattr(value, "__get__"):
                found[f"{name}.{each}"] = _signature(getattr(member, each))
    return dict(sorted(found.items()))


def commands():
    """Each command's positional arguments, and how each of its flags is given."""
    root = typer.main.get_command(app)
    return {
        name: {
            "positional": [
                each.name for each in command.params if each.param_type_name == "argument"
            ],
            "required": [each.opts[0] for each in command.params if each.required],
            "flags": {
                flag: _flag(each) for each in command.params for flag in each.opts if flag[0] == "-"
            },
        }
        for name, command in {"": root, **root.commands}.items()
    }


def _flag(option):
    n_values = 0 if option.is_flag else option.nargs
    default = [f"default {option.default!r}"] * bool(option.default and not option.required)
    return [f"values: {n_values}", *["repeats"] * option.multiple, *default]


MODEL = '[[model]]\nmodel = "fh"\nformula = "y ~ 1"\narea = "a"\nse = "s"\ntable = "t.csv"\n'
_NAMED = MODEL.replace("t.csv", "t") + '[tables.t]\ntable = "t.csv"\n'
_SECTIONS = {
    "top": "",
    "aggregate": MODEL + "[aggregate]\n",
    "benchmark": MODEL + "[benchmark]\n",
    "truth": MODEL + "[truth]\n",
    "comparator": MODEL + '[[comparator]]\nname = "c"\n',
    "tables": "[tables.t]\n",
    "direct": _NAMED + "[tables.t.direct]\n",
    "join": _NAMED + "[[tables.t.join]]\n",
    "composite": MODEL + "[model.composite]\n",
    "from_census": MODEL + "[model.from_census]\n",
    "measures": '[[model]]\nmodel = "errors-in-variables"\narea = "a"\n[model.measures.m]\n',
}


def _listed(text):
    return sorted(re.split(", | and | or ", text))


def _valid_keys(text):
    Path("t.csv").write_text("a,y,s\np,1,1\n")
    Path("study.toml").write_text(text + "no_such_key = 1\n")
    refusal = run_command("run", "study.toml", "--out", "out").err
    return _listed(re.search(r"The valid ones are (.*)\.", refusal)[1])


def study_keys():
    return {section: _valid_keys(text) for section, text in _SECTIONS.items()}


def model_keys():
    return {name: _valid_keys(f'[[model]]\nmodel = "{name}"\n') for name in FAMILIES}


def choices():
    """The words that each argument takes, as listed where it refuses another."""
    area = {"area": "area", "se": "se"}
    model, table = pysae.FayHerriot("y ~ x", **area), one_year()
    fit = pysae.fit(model, table, method="reml")

    def of(function, *arguments, **options):
        return lambda name: function(*arguments, **{name: "?"}, **options)

    def by_command(*arguments):
        def refuse(_):
            raise pysae.InputError(run_command(*arguments, "?", "--out", "out").err)

        return refuse

    def of_spline(name):
        return pysae.FayHerriot(f'y ~ spline(x, {name}="?")', **area)

    table.to_csv("t.csv")
    flags = ["t.csv", "--formula", "y ~ x", "--area", "area", "--se", "se"]
    asks = {
        "fit": (of(pysae.fit, model, table), ["method", "engine"]),
        "FayHerriot": (
            of(pysae.FayHerriot, "y ~ x", **area),
            ["family", "tails", "spatial", "transform", "priors"],
        ),
        "Longitudinal": (
            of(pysae.Longitudinal, "y ~ x", **KEYS),
            ["interaction", "area_process", "area_curve_covariance"],
        ),
        "MeanVariance": (of(pysae.MeanVariance, "y ~ x", area="area", size="n"), ["effects"]),
        "UnitLevel": (of(pysae.UnitLevel, "y ~ x", area="area"), ["transform", "indicator"]),
        "Measure": (of(pysae.Measure, "y"), ["scale", "link", "variance", "zero"]),
        "spline": (of_spline, ["basis", "placement"]),
        "direct": (of(pysae.direct, small_survey(), **DESIGN), ["statistic", "lonely"]),
        "direct with replicates": (
            of(pysae.direct, small_survey(), value="y", weight="w", replicates="r*"),
            ["replicate_type"],
        ),
        "read": (of(pysae.read, "t.csv"), ["parentheses", "percent"]),
        "loo": (of(pysae.loo, fit), ["by"]),
        "sweep": (of(pysae.sweep, model, small_panel(), knots=[0]), ["by"]),
        "Fit.benchmarked": (of(fit.benchmarked, 900), ["method"]),
        "pysae demo": (by_command("demo"), ["name"]),
        "pysae fit": (by_command("fit", *flags, "--model"), ["--model"]),
        "pysae fit, output": (by_command("fit", *flags, "--model", "fh", "--format"), ["--format"]),
        "pysae export": (by_command("export", *flags, "--model", "fh", "--form"), ["--form"]),
    }
    found = {}
    for owner, (ask, names) in asks.items():
        for name in names:
            with pytest.raises(pysae.InputError) as refusal:
                ask(name)
            found[f"{owner}: {name}"] = _listed(
                re.search(r"must be (.*), not '\?'", str(refusal.value))[1]
            )
    return found


PARTS = {
    "python": python_names,
    "commands": commands,
    "study": study_keys,
    "models": model_keys,
    "choices": choices,
    "outputs of commands": outputs.of_commands,
    "outputs of fits": outputs.of_fits,
    "outputs of functions": outputs.of_functions,
    "data of programs": outputs.of_programs,
}


def breaches(released, now, where=""):
    """Each way in which ``now`` would break a program that was written against ``released``."""
    if isinstance(released, dict):
        for key, value in released.items():
            if key in (now or {}):
                yield from breaches(value, now[key], f"{where}/{key}")
            else:
                yield f"{where}/{key} is gone"
        return
    if where.endswith(("/positional", "/columns")):
        is_kept = now[: len(released)] == released
    elif where.endswith("/required"):
        is_kept = set(now) <= set(released)
    elif isinstance(released, list):
        is_kept = set(released) <= set(now)
    else:
        is_kept = released in (None, now)
    if not is_kept:
        yield f"{where} was {released}, but is {now}"
