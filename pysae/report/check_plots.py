"""Plots of the checks on a model and on its sampler."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import betaincinv, chdtri, ndtri

from pysae.arrays import Floats
from pysae.assess.checks import checks_of
from pysae.errors import (
    require_choice,
    require_known,
    require_list,
    require_switch,
)
from pysae.programs.custom.custom_program import refuse_custom
from pysae.report.style import GUIDE, MODEL, marker_size, panels, plain
from pysae.results import arviz_bridge
from pysae.results.fit import Fit, result_of
from pysae.tables.cells import label_order, labels_of, to_number
from pysae.tables.keys import Keys

_STATISTICS = {
    "residual": "Leave-one-out residual",
    "p_mean": "p-value T1 (mean)",
    "p_variance": "p-value T2 (variance)",
}
_MOST_CATEGORIES = 12


def chi_square(fit: Fit) -> Figure:
    """Johnson's statistic over the draws, against the chi-square that it follows in a good fit."""
    result = result_of(fit, "chi_square")
    result.posterior("Johnson's chi-square")
    result.require_own_program("Johnson's chi-square")
    checks = checks_of(fit)
    df, n = checks.summary["chi_square_df"], len(checks.chi_square)
    expected = chdtri(df, 1 - (np.arange(n) + 0.5) / n)
    figure, (ax,) = panels()
    ax.plot(expected, np.sort(checks.chi_square), "o", color=MODEL, ms=2)
    ax.plot(expected[[0, -1]], expected[[0, -1]], color=GUIDE, lw=1, ls="--")
    ax.set(xlabel=f"Chi-square on {df} df", ylabel="Johnson's statistic")
    return figure


def quantiles(fit: Fit) -> Figure:
    """The held-out residuals against the normal's, with a pointwise 95% band."""
    found = np.sort(checks_of(fit).observations["residual"].dropna().to_numpy())
    rank = np.arange(1, len(found) + 1)
    # Away from the tails, thousands of points would only cover each other.
    rank = rank[(np.minimum(rank, rank[::-1]) <= 500) | (rank % (len(rank) // 2000 + 1) == 0)]
    low, expected, high = (
        ndtri(betaincinv(rank, len(found) + 1 - rank, p)) for p in (0.025, 0.5, 0.975)
    )
    figure, (ax,) = panels()
    ax.fill_between(expected, low, high, color=GUIDE, alpha=0.2, lw=0)
    ax.plot(expected, found[rank - 1], "o", color=MODEL, ms=marker_size(len(found)))
    ax.set(xlabel="Standard normal quantile", ylabel=_STATISTICS["residual"])
    return figure


def residuals(
    fit: Fit, against: str | None = None, statistic: str = "residual", *, boxes: bool = False
) -> Figure:
    """``residual``, ``p_mean`` or ``p_variance`` by measure, against a column or the prediction.

    Text, and numbers with few values, give box plots; ``boxes`` cuts other numbers into fifths.
    """
    result = result_of(fit, "residuals")
    if result.custom_program:
        refuse_custom("A plot of residuals", result.custom_program)
    checks = checks_of(fit)
    require_switch("boxes", boxes)
    require_choice("statistic", statistic, [s for s in _STATISTICS if s in checks.observations])
    # Not the estimate, which follows the direct one, and so would show a trend under a true model.
    cells = checks.observations["held_out"]
    if against is not None:
        result.table.require([against])
        columns = result.keys.columns
        own = Keys.of(
            columns, checks.observations[list(columns.values())].set_axis(list(columns), axis=1)
        )
        rows = result.keys.index.get_indexer(own.index)
        cells = result.table.frame[against].iloc[rows].reset_index(drop=True)
    x = cells if cells.dtype == np.float64 else pd.Series([to_number(cell) for cell in cells])
    category = None
    if np.isinf(x).any() or x.isna().all() or x.nunique() <= _MOST_CATEGORIES:
        distinct = list(set(labels_of(cells)))
        category = pd.Categorical(labels_of(cells), [distinct[k] for k in label_order(distinct)])
    elif boxes:
        category = pd.Categorical(pd.qcut(x, 5, duplicates="drop"))
        category = category.rename_categories(lambda span: f"to {span.right:,.4g}")
    table = checks.observations.assign(x=x, category=category)
    parts = list(table.groupby("measure", sort=False)) if "measure" in table else [("", table)]
    figure, axes = panels(len(parts))
    for ax, (name, part) in zip(axes, parts, strict=True):
        if category is None:
            ax.plot(
                part["x"], part[statistic], "o", color=MODEL, alpha=0.5, ms=marker_size(len(part))
            )
            if part["x"].min() > 0 and part["x"].max() > 100 * part["x"].median():
                ax.set_xscale("log")
        else:
            groups = dict(list(part.groupby("category", observed=True)[statistic]))
            ax.boxplot(
                list(groups.values()), tick_labels=[plain(k) for k in groups], flierprops={"ms": 1}
            )
            ax.tick_params(axis="x", rotation=60 if len(groups) > 3 else 0)
        ax.axhline(0 if statistic == "residual" else 0.5, color=GUIDE, lw=1, ls="--")
        ax.set(
            xlabel=plain(against or "Held-out prediction"),
            ylabel=_STATISTICS[statistic],
            title=plain(name),
        )
    return figure


def _chains(fit: Fit, parameters: Sequence[str] | None) -> tuple[Floats, list[str]]:
    result = result_of(fit, "A plot of chains")
    posterior = result.posterior("A plot of chains")
    names = list(posterior.dataset["parameter"].to_numpy())
    if parameters is None:
        parameters = [names[k] for k in np.argsort(posterior.dataset["ess_bulk"].to_numpy())[:4]]
    require_list("parameters", parameters)
    require_known("parameter", parameters, names)
    return posterior.parameter_array()[..., [names.index(n) for n in parameters]], [
        *map(plain, parameters)
    ]


def trace(fit: Fit, parameters: Sequence[str] | None = None) -> Figure:
    """ArviZ's trace plot; by default, of the four parameters that mixed worst."""
    return arviz_bridge.chain_figure("trace", *_chains(fit, parameters))


def autocorrelation(fit: Fit, parameters: Sequence[str] | None = None) -> Figure:
    """ArviZ's autocorrelation plot, of parameters as in `trace`."""
    return arviz_bridge.chain_figure("autocorr", *_chains(fit, parameters))


def running_mean(fit: Fit, parameters: Sequence[str] | None = None) -> Figure:
    """Each chain's mean so far, for parameters as in `trace`."""
    draws, names = _chains(fit, parameters)
    means = np.cumsum(draws, axis=1) / np.arange(1, draws.shape[1] + 1)[:, None]
    figure, axes = panels(len(names), columns=2)
    for k, (ax, name) in enumerate(zip(axes, names, strict=True)):
        ax.plot(means[..., k].T, lw=1)
        ax.set(xlabel="Draw", title=name)
    return figure
