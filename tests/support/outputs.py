"""What pysae gives its users: the columns of each table, and the names in each record.

The functions that run commands write into the working folder.
"""

import json
from dataclasses import fields
from pathlib import Path

import pandas as pd

import pysae
from tests.support.cases import prepare
from tests.support.command import run_command
from tests.support.fits import KINDS
from tests.support.records import DESIGN, small_survey

_BRIEF = {"chains": 2, "draws": 20}
_PANEL = "--model spm --formula y~spline(x,knots=1) --area area --time year --se se"
_STUDY = """
table = "panel.csv"
method = "reml"
max_cv = 0.1
change = [2001, 2004]
ranks = true
exceedance = 900
aggregate = { by = "region", weights = "z" }
benchmark = { table = "totals.csv", weights = "z" }
truth = { table = "panel.csv", value = "truth", where = { year = 2004 } }
defaults = { formula = "y ~ x", area = "area", time = "year", se = "se", label = "name" }
model = [{ model = "spm" }, { model = "gnk" }]
"""
_COMMANDS = {
    "direct": "direct records.csv --value y --weight w --area area",
    "fit": f"fit panel.csv {_PANEL} --chains 2 --draws 20 --change 2001 2004",
    "run": "run study.toml",
    "compare": "compare fit --truth panel.csv --value truth",
    "revisions": "compare fit --truth fit",
    "predict": "predict fit panel.csv",
    "report": "report fit",
    "export": f"export panel.csv {_PANEL}",
    "crosscheck": f"crosscheck panel.csv {_PANEL} --chains 2 --draws 20",
    "backtest": f"backtest panel.csv {_PANEL} --method reml --truth census",
    "sweep": "sweep year.csv --model fh --formula y~spline(x) --area area --se se --knots 0,1",
}


def _columns(table):
    return {"columns": list(map(str, table.columns))}


def _names(record):
    return {"names": sorted(map(str, record))}


def of_commands():
    """Each command's files, and what is in them."""
    panel = KINDS["longitudinal-reml"].table()
    panel = panel.assign(name="The " + panel.area, census=panel.truth.where(panel.year == 2007))
    panel.to_csv("panel.csv", index=False)
    panel[panel.year == 2004].to_csv("year.csv", index=False)
    small_survey().to_csv("records.csv", index=False)
    Path("totals.csv").write_text("year,total\n2004,900\n")
    Path("study.toml").write_text(_STUDY)
    found = {}
    for name, line in _COMMANDS.items():
        result = run_command(*line.split(), "--out", name)
        assert result.status in (0, 3), result.err
        files = [each for each in Path(name).iterdir() if not each.name.startswith(".")]
        found[name] = _names(each.name for each in files)
        for path in sorted(files):
            if path.suffix == ".csv":
                found[path.as_posix()] = _columns(pd.read_csv(path))
            elif path.name in ("summary.json", "crosscheck.json"):
                found[path.as_posix()] = _names(json.loads(path.read_text()))
    return found


def _of_fit(fit, table):
    checks = pysae.check(fit)
    last = {"weights": "z"} if "z" in table else {}
    asks = {
        "estimates": lambda: _columns(fit.estimates(max_cv=0.2)),
        "parameters": lambda: _columns(fit.parameters()),
        "parameters' names": lambda: _names(fit.parameters().parameter),
        "aggregate": lambda: _columns(fit.aggregate(**last)),
        "ranks": lambda: _columns(fit.ranks()),
        "exceedance": lambda: _columns(fit.exceedance(fit.estimates().estimate.median())),
        "loo": lambda: _columns(pysae.loo(fit)),
        "diagnostics": lambda: _names(fit.diagnostics()),
        "to_arviz": lambda: _names(fit.to_arviz().posterior.data_vars),
        "check.summary": lambda: _names(checks.summary),
        "check.observations": lambda: _columns(checks.observations),
    }
    found = {}
    for name, ask in asks.items():
        try:
            found[name] = ask()
        except pysae.InputError:
            continue  # What one release refuses, a later one may offer.
    return found


def of_fits():
    """For a fit of each family, by each kind of method."""
    kinds = ["bym2-parts", "longitudinal-reml", "area-curve", "multivariate-panel", "mean-variance"]
    kinds += [
        "anchored",
        "errors-in-variables",
        "binomial-rate",
        "poisson-panel",
        "unit-level-reml",
    ]
    found = {}
    for name in kinds:
        fit = KINDS[name].fitted(**_BRIEF)
        found |= {f"{name}: {k}": v for k, v in _of_fit(fit, KINDS[name].table()).items()}
    return found


def of_functions():
    kind, area = KINDS["longitudinal-reml"], {"area": "area", "se": "se"}
    panel, fit = kind.table(), kind.fitted()
    year, model = panel[panel.year == 2004], pysae.FayHerriot("y ~ spline(x)", **area)
    results = {
        "sweep": pysae.sweep(model, year, knots=[0], **_BRIEF),
        "check": pysae.check(pysae.fit(model, year, **_BRIEF)),
        "crosscheck": pysae.crosscheck(model, year, **_BRIEF),
    }
    tables = {
        "direct": pysae.direct(small_survey(), **DESIGN),
        "Fit.predict": fit.predict(panel),
        "Fit.change": fit.change(2001, 2004),
        "Fit.benchmark": fit.benchmark({2004: 900}, weights="z"),
        "Fit.benchmarked": fit.benchmarked({2004: 900}, weights="z").estimates(),
        "compare": pysae.compare({"fit": fit}, year[["area", "year", "truth"]]),
        "fay.percent_changes": pysae.fay.percent_changes(
            dict.fromkeys("ab", results["crosscheck"].fits["embedded"])
        ),
        "check.tests": results["check"].tests,
        "check.monte_carlo": results["check"].monte_carlo,
        "crosscheck.table": results["crosscheck"].table,
    }
    return {name: _columns(table) for name, table in tables.items()} | {
        name: _names(each.name for each in fields(result)) for name, result in results.items()
    }


def of_programs():
    """The data that a user's own Stan program may declare."""
    kinds = ["bym2-parts", "sar-panel", "longitudinal-reml", "area-curve", "multivariate-panel"]
    kinds += ["mean-variance", "anchored", "errors-in-variables", "binomial-rate", "poisson-panel"]
    return {
        name: _names(prepare(KINDS[name].model(), KINDS[name].table()).plain_data().for_stan())
        for name in kinds
    }


def of_agencies(folder):
    tables = {
        "acs": pysae.agencies.acs(
            folder / "ACS_16_1YR_S1901_with_ann.csv", {"median": "HC01_EST_VC13"}
        ),
        "bea": pysae.agencies.bea(folder / "SAINC1__ALL_AREAS_1929_2024.csv"),
        "cps": pysae.agencies.cps(folder / "h08.xls"),
        "irs": pysae.agencies.irs(folder / "irs.xls"),
    }
    return {name: _columns(table) for name, table in tables.items()}
