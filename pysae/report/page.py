"""The report: one HTML file that needs nothing else."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from pysae.assess.checks import checks_of
from pysae.cautions import gathering
from pysae.models.base import specification_of
from pysae.report import check_plots, estimate_plots
from pysae.report.extras import Extras
from pysae.report.page_estimates import MOST_ROWS, page_estimates, page_levels
from pysae.report.style import image
from pysae.report.tables import grid
from pysae.report.verdict import answers
from pysae.resources import resource
from pysae.results import describing
from pysae.results.benchmarked import Benchmarked
from pysae.results.changes import paired_rows
from pysae.results.fit import Fit, result_of
from pysae.tables.writing import replacing

_CHECKS = {
    "chi_square_exceedance": "Johnson's statistic: share over the 95% point (0.05 is ideal)",
    "chi_square_probability": "Johnson's statistic: probability that it exceeds a chi-square (0.5 "
    "is ideal)",
    "predictive_p_value": "Posterior predictive p-value of the squared errors",
    "brown_p_value": "Brown's test: p-value",
    "bias_slope": "Slope of the direct estimates on the model's (1 is ideal)",
    "median_shrinkage": "Median weight on the model rather than the direct estimate",
}
_SCORES = {
    "model": "Estimate",
    "rmse": "Root mean squared error",
    "aab": "Mean absolute error",
    "arb": "Mean relative error",
    "asd": "Mean squared error",
    "asd_improvement": "Its reduction, in percent",
    "coverage": "Intervals that hold the truth",
    "n": "Rows scored",
}
_OF_PARAMETERS = {"sd": "SD", "rhat": "R-hat", "ess_bulk": "Effective draws"}


def write_report(fits: Mapping[str, Fit], extras: Extras, path: Path) -> None:
    """``fits`` are as fitted; the page shows them as published."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(resource("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    table, published, shapes = (
        extras.comparison,
        extras.published(fits),
        dict[tuple[str, ...], int](),
    )
    scores = None if table is None else table.assign(rmse=table["asd"] ** 0.5)[list(_SCORES)]
    page = environment.get_template("report/page.html.jinja").render(
        extras=extras,
        sections=[
            _section(name, fit, published[name], extras, shapes) for name, fit in fits.items()
        ],
        shapes=shapes,
        comparison=None if scores is None else grid(scores, ["model"], _SCORES),
        comparison_image=None if table is None else image(estimate_plots.comparison(table)),
    )
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8")


def _section(
    name: str, fitted: Fit, fit: Fit, extras: Extras, shapes: dict[tuple[str, ...], int]
) -> dict[str, Any]:
    fitted = Fit(result_of(fitted).fitted)
    result, checks, level = result_of(fit), checks_of(fitted, extras.check_by), extras.level
    estimates, words = (
        fit.estimates(level, extras.max_cv),
        describing.headings(level, extras.max_cv, result.is_relative_risk),
    )
    diagnostics = {} if result.custom_program else _diagnostic_figures(fitted, extras.check_by)
    parameters = fit.parameters(level).dropna(axis=1, how="all")
    tests = checks.tests[["test", "subject", "departure", "p_value", "alarm"]]
    return {
        "name": name,
        "record": result.record,
        **page_estimates(fit, extras, shapes),
        "levels": page_levels(fit, extras, shapes),
        "answers": answers(result.record, checks.summary, estimates, extras.max_cv),
        "aggregates": _aggregates(fit, extras, words),
        "changes": _changes(fit, extras, words),
        "range_note": describing.range_words(result, level),
        "moves": _moves(fit),
        "parameters": grid(parameters, ["parameter"], words | _OF_PARAMETERS, by_cell=True),
        "figures": {caption: image(each) for caption, each in _figures(fit, level).items()},
        "diagnostics": {caption: image(each) for caption, each in diagnostics.items()},
        "checks": {
            text: f"{checks.summary[key]:.3f}"
            for key, text in _CHECKS.items()
            if key in checks.summary
        },
        "summary": checks.summary,
        "tests": grid(
            tests.rename(columns=str.capitalize).rename(columns={"P_value": "p_value"}),
            ["Test", "Subject", "Departure"],
            {"p_value": "p-value"},
        ),
        "method": f"{describing.method_words(result)} {describing.source_words(result)}",
        "equations": describing.model_words(result),
        "size_measure": "population"
        if "population" in result.known
        else "the direct estimate's precision",
    }


def _figures(fit: Fit, level: float) -> dict[str, Figure]:
    name = result_of(fit).keys.subgroup_names[0]
    figures = {
        "Intervals by area" + f", for {name}" * bool(name): estimate_plots.intervals(fit, level),
    }
    if result_of(fit).known["direct"].notna().any():
        figures["Direct against model estimates"] = estimate_plots.estimates(fit, level)
    if estimate_plots.curve_terms(fit):
        figures["The fitted curve"] = estimate_plots.curve(fit, level)
    if "time" in result_of(fit).keys.columns:
        figures["Areas from the lowest to the highest"] = estimate_plots.trajectories(
            fit, level=level
        )
    return figures


def _diagnostic_figures(fit: Fit, by: Sequence[str]) -> dict[str, Figure]:
    figures = {
        "Normal Q-Q plot of the residuals": check_plots.quantiles(fit),
        "Residuals": check_plots.residuals(fit),
    }
    if len(checks_of(fit).chi_square):
        figures["Johnson's chi-square"] = check_plots.chi_square(fit)
    return figures | {f"By {each}": check_plots.residuals(fit, each, boxes=True) for each in by}


def _aggregates(fit: Fit, extras: Extras, words: Mapping[str, str]) -> dict[str, Any] | None:
    if extras.aggregate is None or specification_of(fit.model).lacks_aggregates:
        return None
    with gathering():  # The study has warned of them once.
        table = fit.aggregate(**extras.aggregate, level=extras.level)
    return grid(table, list(table.columns[: list(table).index("estimate")]), words)


def _changes(fit: Fit, extras: Extras, words: Mapping[str, str]) -> dict[str, Any] | None:
    keys = result_of(fit).keys
    if not extras.change or "time" not in keys.columns:
        return None
    start, end = map(keys.time_label, extras.change)
    with gathering():
        table = fit.change(start, end, extras.level)
    # An area with no row at a time has -1 for it, and so gets the NaN.
    estimate = np.append(result_of(fit).theta(extras.level)["mean"], np.nan)
    _, before, after = paired_rows(keys, start, end)
    labels = list(table.columns[: list(table).index("change")])
    ends = {f"Estimate for {start}": estimate[before], f"Estimate for {end}": estimate[after]}
    shown = table[labels].assign(**ends).join(table[["change", "lower", "upper", "percent"]])
    headings = {**words, **{name: name for name in ends}, "percent": "Change, in percent"}
    return grid(shown[:MOST_ROWS], labels, headings) | {
        "start": start,
        "end": end,
        "n_rows": len(shown),
    }


def _moves(fit: Fit) -> dict[str, Any] | None:
    if not isinstance(published := result_of(fit).published, Benchmarked):
        return None
    groups, totals = published.move.groups, published.move.totals
    before = groups.combine(published.move.before["mean"])
    with np.errstate(divide="ignore", invalid="ignore"):
        table = groups.frame(before=before, total=totals, move=totals / before - 1)
    return grid(
        table,
        list(groups.keys.columns.values()),
        {"before": "Before benchmarking", "total": "Published total"},
    )
