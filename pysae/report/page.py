"""The report: one HTML file that needs nothing else."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pysae.assess.checks import checks_of
from pysae.report import check_plots, estimate_plots
from pysae.report.maps import Shapes, draw_map
from pysae.report.verdict import answers
from pysae.resources import resource
from pysae.results.fit import Fit, result_of
from pysae.tables.cells import labels_of
from pysae.tables.writing import replacing

MOST_ROWS = 12_000
_SHARES = {"cv", "coverage"}
_CHECKS = {
    "chi_square_exceedance": "Johnson's statistic: share over the 95% point (0.05 is ideal)",
    "chi_square_probability": "Johnson's statistic: probability that it exceeds a chi-square (0.5 "
    "is ideal)",
    "predictive_p_value": "Posterior predictive p-value of the squared errors",
    "brown_p_value": "Brown's test: p-value",
    "bias_slope": "Slope of the direct estimates on the model's (1 is ideal)",
    "median_shrinkage": "Median weight on the model rather than the direct estimate",
}


@dataclass(frozen=True)
class Extras:
    """What a report may show beyond its fits."""

    title: str | None = None
    note: str | None = None
    level: float = 0.95
    max_cv: float | None = None
    comparison: pd.DataFrame | None = None
    comparison_notes: Sequence[str] = ()
    check_by: Sequence[str] = ()
    shapes: Shapes | None = None
    map_key: str | None = None


def write_report(fits: Mapping[str, Fit], extras: Extras, path: Path) -> None:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(resource("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    table = extras.comparison
    shown = ["model", "arb", "asrb", "aab", "asd", "asd_improvement", "coverage", "n"]
    page = environment.get_template("report/page.html.jinja").render(
        extras=extras,
        sections=[_section(name, fit, extras) for name, fit in fits.items()],
        comparison=None if table is None else _grid(table[shown], ["model"]),
        comparison_image=None if table is None else _image(estimate_plots.comparison(table)),
    )
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8")


def _image(figure: Figure) -> str:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=110, pil_kwargs={"compress_level": 3})
    return f"data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}"


def _section(name: str, fit: Fit, extras: Extras) -> dict[str, Any]:
    record, checks, level = fit.diagnostics(), checks_of(fit, extras.check_by), extras.level
    figures = {"Direct against model estimates": estimate_plots.estimates(fit, level)}
    if estimate_plots.curve_terms(fit):
        figures["The fitted curve"] = estimate_plots.curve(fit, level)
    if "time" in result_of(fit).keys.columns:
        figures["Areas from the lowest to the highest"] = estimate_plots.trajectories(
            fit, level=level
        )
    if extras.shapes:
        figure, note = draw_map(fit, extras.shapes, extras.map_key, {})
        figures[f"Map. {note}"] = figure
    custom = result_of(fit).custom_program
    diagnostics = {} if custom else _diagnostic_figures(fit, extras.check_by)
    estimates = fit.estimates(level, extras.max_cv)
    return {
        "name": name,
        "record": record,
        "answers": answers(record, checks.summary),
        "estimates": _grid(estimates[:MOST_ROWS], list(result_of(fit).keys.columns.values())),
        "n_rows": len(estimates),
        "parameters": _grid(
            fit.parameters(level).dropna(axis=1, how="all"), ["parameter"], by_cell=True
        ),
        "figures": {caption: _image(each) for caption, each in figures.items()},
        "diagnostics": {caption: _image(each) for caption, each in diagnostics.items()},
        "checks": {
            text: f"{checks.summary[key]:.3f}"
            for key, text in _CHECKS.items()
            if key in checks.summary
        },
        "summary": checks.summary,
        "tests": _grid(
            checks.tests[["test", "subject", "departure", "p_value", "alarm"]],
            ["test", "subject", "departure"],
        ),
        "equations": record["program"]["source"] if custom else str(fit.model),
        "size_measure": "population"
        if "population" in result_of(fit).known
        else "the direct estimate's precision",
    }


def _diagnostic_figures(fit: Fit, by: Sequence[str]) -> dict[str, Figure]:
    figures = {"Residuals": check_plots.residuals(fit)}
    if len(checks_of(fit).chi_square):
        figures["Johnson's chi-square"] = check_plots.chi_square(fit)
    return figures | {f"By {each}": check_plots.residuals(fit, each, boxes=True) for each in by}


def _grid(table: pd.DataFrame, labels: Sequence[str], by_cell: bool = False) -> dict[str, Any]:
    columns = [
        labels_of(cells) if name in labels else _formatted(str(name), cells, by_cell)
        for name, cells in table.items()
    ]
    return {
        "header": list(table.columns),
        "n_labels": len(labels),
        "rows": list(zip(*columns, strict=True)),
    }


def _formatted(name: str, cells: "pd.Series[Any]", by_cell: bool) -> list[str]:
    if cells.dtype.kind == "b":
        return ["yes" if cell else "no" for cell in cells]
    values = cells.to_numpy(dtype=float, na_value=np.nan)
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    typical = np.median(sizes) if len(sizes) and cells.dtype.kind == "f" else 1e3

    def text(value: float) -> str:
        if name == "p_value":
            return f"{value:.2g}"
        if name in _SHARES:
            return f"{value:.1%}"
        size = abs(value) if by_cell and value else typical
        return f"{value:,.{int(np.clip(3 - np.floor(np.log10(size)), 0, 15))}f}"

    return [text(value) if np.isfinite(value) else "" for value in values]
