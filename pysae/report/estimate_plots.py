"""Plots of the estimates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pysae.errors import (
    InputError,
    require_choice,
    require_instance,
    require_known,
    require_level,
    require_list,
)
from pysae.formula.splines import PlacedSpline
from pysae.priors.parameters import Name
from pysae.report.maps import one_cross_section
from pysae.report.style import (
    DIRECT,
    GUIDE,
    MODEL,
    marker_size,
    panels,
    plain,
    segments,
    with_separators,
)
from pysae.report.trends import over_time
from pysae.results.fit import Fit, result_of
from pysae.results.posterior import Posterior
from pysae.tables.cells import label

_MOST_POINTS, _MOST_NAMED = 5000, 64


def _thinned(table: pd.DataFrame) -> pd.DataFrame:
    return table.iloc[:: -(-len(table) // _MOST_POINTS) or 1]


def estimates(fit: Fit, level: float = 0.95) -> Figure:
    """Model estimates with their intervals, against the direct ones; 5,000 at most."""
    result = result_of(fit, "estimates")
    table = fit.estimates(level).dropna(subset=["direct", "estimate"])
    outcome = result.keys.columns.get("outcome")
    parts = list(table.groupby(outcome, sort=False)) if outcome else [("", table)]
    figure, axes = panels(len(parts))
    for ax, (name, part) in zip(axes, parts, strict=True):
        part = _thinned(part)
        segments(
            ax,
            (part["direct"], part["lower"]),
            (part["direct"], part["upper"]),
            color=MODEL,
            alpha=0.25,
            lw=0.8,
        )
        ax.plot(part["direct"], part["estimate"], "o", color=MODEL, ms=marker_size(len(part)))
        ends = [part["direct"].min(), part["direct"].max()]
        ax.plot(ends, ends, color=GUIDE, lw=1, ls="--")
        if part["lower"].min() > 0 and ends[0] >= 0 and ends[1] > 100 * part["direct"].median():
            ax.set_xscale("symlog")
            ax.set_yscale("log")
        else:
            with_separators(ax.xaxis, ax.yaxis)
        ax.set(
            xlabel="Direct estimate", ylabel=f"Model, with {level:.0%} interval", title=plain(name)
        )
    return figure


def intervals(fit: Fit, level: float) -> Figure:
    """Areas in order, at the last time; with their names, where those have room."""
    values, when = one_cross_section(fit, level, {})
    values = _thinned(values.dropna(subset="estimate").sort_values("estimate"))
    is_named, place = len(values) <= _MOST_NAMED, np.arange(len(values))
    figure, (ax,) = panels(size=(6.4, max(4.2, 0.6 + 0.125 * len(values) * is_named)))
    ax.plot(
        values["direct"],
        place,
        "o",
        color=DIRECT,
        ms=3 if is_named else 1,
        alpha=0.7,
        label="Direct",
    )
    segments(
        ax,
        (values["lower"], place),
        (values["upper"], place),
        color=MODEL,
        alpha=0.5,
        lw=1.5 if is_named else 0.4,
    )
    ax.plot(
        values["estimate"],
        place,
        "o",
        color=MODEL,
        ms=3 if is_named else 1,
        label=f"Model, with {level:.0%} interval",
    )
    ax.set_yticks(
        place[: len(place) * is_named],
        [plain(each)[:40] for each in values["name"]] * is_named,
        fontsize=7,
    )
    ax.set(
        xlabel=plain(when),
        ylabel="" if is_named else "Areas, from the lowest estimate",
        ylim=(-1, len(place)),
    )
    ax.legend(frameon=False, fontsize=8, loc="lower right", markerscale=1 if is_named else 3)
    with_separators(ax.xaxis)
    return figure


def curve_terms(fit: Fit) -> Sequence[PlacedSpline]:
    result = result_of(fit)
    has_none = result.is_stacked or result.custom_program or result is not result.fitted
    return () if has_none else result.program.design.curves


def curve(fit: Fit, level: float = 0.95) -> Figure:
    """Each spline term with its knots, on the model's scale, the other terms at their mean."""
    result = result_of(fit, "curve")
    result.require_own_program("A plot of the curve")
    require_level("level", level)
    if not (terms := curve_terms(fit)):
        raise InputError("This fit has no spline(...) term to draw.")
    survey, summary = result.program.survey, result.summary
    names = list(summary.dataset["parameter"].to_numpy())
    is_bayes = isinstance(summary, Posterior)
    draws = (
        summary.parameter_array().reshape(-1, len(names))
        if isinstance(summary, Posterior)
        else summary.dataset["value"].to_numpy()[None]
    )
    theta = survey.transform.forward(fit.estimates()["estimate"].to_numpy())[
        np.argsort(survey.input_order)
    ]
    figure, axes = panels(len(terms))
    for ax, placed in zip(axes, terms, strict=True):
        rows, x = placed.applies & survey.sampled, np.linspace(placed.lower, placed.upper, 200)
        outcome, covariate = survey.outcome_labels[placed.outcome], placed.spline.covariate
        wanted = [
            Name.of("coefficient", outcome=outcome, term=term) for term in placed.power_names()
        ]
        wanted += [
            Name.of("spline_coefficient", outcome=outcome, knot=knot)
            for knot in placed.knot_names()
        ]
        grid = replace(placed, x=x, applies=np.ones(len(x), dtype=bool))
        columns = [np.hstack([each.powers(), each.basis()]) for each in (grid, placed)]
        centred = columns[0] - columns[1][rows].mean(axis=0)
        values = theta[rows].mean() + draws[:, [names.index(str(n)) for n in wanted]] @ centred.T
        ax.plot(
            placed.x[rows],
            survey.direct[rows],
            "o",
            color=DIRECT,
            alpha=0.5,
            ms=marker_size(int(rows.sum())),
        )
        ax.plot(x, values.mean(axis=0), color=MODEL, lw=2)
        if is_bayes:
            band = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)
            ax.fill_between(x, *band, color=MODEL, alpha=0.2, lw=0)
        ax.plot(
            placed.knots, np.full(len(placed.knots), 0.02), "k^", transform=ax.get_xaxis_transform()
        )
        with_separators(ax.xaxis, ax.yaxis)
        scale = "" if survey.transform.name == "none" else f" ({survey.transform.name})"
        ax.set(xlabel=plain(f"{covariate}; knots are marked"), ylabel=f"Direct estimate{scale}")
        ax.set_title(plain(outcome or ""))
    return figure


def trajectories(fit: Fit, areas: Sequence[Any] | None = None, level: float = 0.95) -> Figure:
    """Areas over time, beside the whole. By default six, from the lowest to the highest."""
    result = result_of(fit, "trajectories")
    if "time" not in (keys := result.keys).columns:
        raise InputError("Trajectories need a model with a time column.")
    table, whole = over_time(fit, level)
    if areas is None:
        order = table.groupby("area")["estimate"].mean().sort_values().index
        areas = list(order[np.unique(np.linspace(0, len(order) - 1, 6).round().astype(int))])
    require_list("areas", areas)
    require_known("area", map(label, areas), keys.levels("area"))
    figure, axes = panels(len(areas))
    for ax, area in zip(axes, map(label, areas), strict=True):
        own = table[table["area"] == area]
        outcome = len(keys.columns) > 2
        for k, (name, part) in enumerate(own.groupby("series") if outcome else [("Model", own)]):
            colour = f"C{k}" if outcome else MODEL
            ax.fill_between(
                part["when"], part["lower"], part["upper"], color=colour, alpha=0.2, lw=0
            )
            ax.plot(part["when"], part["estimate"], color=colour, label=plain(name))
            ax.plot(
                part["when"],
                part["direct"],
                "o",
                color=colour if outcome else DIRECT,
                ms=4,
                label=None if outcome else "Direct",
            )
            ax.plot(
                part["when"],
                part["whole"],
                ls="--",
                lw=1,
                color=colour if outcome else GUIDE,
                label=None if k else whole.capitalize(),
            )
        ax.xaxis.get_major_locator().set_params(integer=True, nbins=5)
        ax.ticklabel_format(axis="x", useOffset=False)
        with_separators(ax.yaxis)
        ax.set_title(plain(result.names.get(area, area)), fontsize=10)
    axes[0].legend(frameon=False, fontsize=8)
    return figure


def comparison(table: pd.DataFrame, measure: str = "asd") -> Figure:
    """One measure of a `pysae.compare` table, as bars."""
    require_instance("comparison", table, pd.DataFrame)
    require_choice("measure", measure, ("arb", "asrb", "aab", "asd", "coverage"))
    if not {"model", measure} <= set(table.columns):
        raise InputError(f"The table lacks model or {measure}. Give the one that compare returns.")
    figure, (ax,) = panels(size=(6.4, 1 + 0.3 * len(table)))
    colours = [DIRECT if name == "direct" else MODEL for name in table["model"]]
    ax.barh([plain(name) for name in table["model"]], table[measure], color=colours)
    ax.invert_yaxis()
    with_separators(ax.xaxis)
    ax.set_xlabel("Coverage" if measure == "coverage" else f"{measure.upper()}; less is better")
    return figure
