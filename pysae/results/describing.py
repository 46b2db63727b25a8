"""A fit in words, for its report and its workbook."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from pysae.errors import counted, listing
from pysae.models.base import specification_of
from pysae.results import convergence
from pysae.results.aggregated import AggregatedResult
from pysae.results.benchmarked import Benchmarked
from pysae.results.result import OVER_1, Result, in_sample
from pysae.tables.roles import names


def headings(level: float, max_cv: float | None, is_relative_risk: bool) -> dict[str, str]:
    """Words for the columns of results."""
    lower, upper = (f"{end} {100 * level:g}% limit" for end in ("Lower", "Upper"))
    return {
        "direct": "Observed over expected" if is_relative_risk else "Direct estimate",
        "direct_se": "Its standard error",
        "estimate": "Relative risk" if is_relative_risk else "Model estimate",
        "sd": "Its error (SD)",
        "lower": lower,
        "upper": upper,
        "cv": "Coefficient of variation",
        "in_sample": "Sampled",
        "censored": "Count suppressed",
        OVER_1: "Probability of a relative risk over 1",
        "n": "Sample size",
        "high_cv": f"CV over {100 * (max_cv or 0):g}%",
        "adjustment": "Benchmark's move",
        "n_areas": "Areas",
        "smoothed_variance": "Modelled sampling variance",
        **{name: name.capitalize() for name in ("rate", "count")},
        **{
            f"{name}_{part}": f"{words} of the {name}"
            for name in ("rate", "count", "ratio")
            for part, words in {"sd": "SD", "lower": lower, "upper": upper}.items()
        },
    }


def subject(result: Result) -> str:
    """What was estimated, and where there was no sample."""
    specification, keys, known = specification_of(result.model), result.keys, result.known
    sampled = in_sample(known)
    n_areas, n_unsampled = (
        len(keys.levels("area")),
        int(np.sum(np.bincount(keys.codes("area"), sampled) == 0)),
    )
    estimand = specification.estimand or listing(specification.responses[:1])
    if result.is_relative_risk:
        ratio = f"{specification.responses[0]} over {specification.denominator}"
        estimand = f"the relative risk ({ratio})"
    words = f"Estimates of {estimand} for {counted(n_areas, 'area')}"
    for role in [each for each in keys.columns if each != "area"]:
        levels = keys.levels(role)
        span = f"{levels[0]} to {levels[-1]}" if role == "time" else listing(levels)
        words += f", by {keys.columns[role]} ({span})"
    words += f". {n_unsampled:,} of them had no sample" if n_unsampled else ". Each had a sample"
    if len(sampled) > n_areas and not sampled.all():
        words += f"; {np.sum(~sampled):,} of the {len(sampled):,} rows had no direct estimate"
    if "censored" in known:
        words += f". The count is suppressed in {counted(int(known['censored'].sum()), 'row')}"
    return words + "."


def publication_words(result: Result) -> list[str]:
    """Each aggregation and benchmark, in the order in which they were made."""
    if not isinstance(result, AggregatedResult):
        return _benchmark_words(result)
    asked, source = result.aggregation, result.source
    how = f"means weighted by {asked.weights}" if asked.weights else "sums"
    if asked.standard is not None:
        over = [source.keys.columns[each] for each in source.keys.subgroup_roles]
        how = f"rates standardised by {listing(each for each in over if each not in asked.by)}"
    words = f"These are {how}, from the estimates by {listing(source.keys.columns.values())}."
    if asked.standard is not None:
        total = sum(asked.standard.values())
        shares = [f"{share / total:.2%} for {name}" for name, share in asked.standard.items()]
        words += f" The standard population's shares are {listing(shares, len(shares))}."
    return [*publication_words(source), words, *_benchmark_words(result)]


def _benchmark_words(result: Result) -> list[str]:
    if not (asked := result.benchmark) or not isinstance(
        published := result.published, Benchmarked
    ):
        return []
    n = sum(each is not None for each in asked.totals)
    count = (
        f"{n:,} of {len(asked.totals):,} totals"
        if n < len(asked.totals)
        else f"{n:,} total{'s' * (n > 1)}"
    )
    weights, by = result.weights(asked.weights), f" by {listing(names(asked.by))}" * bool(asked.by)
    with np.errstate(invalid="ignore", divide="ignore"):
        largest = np.nanmax(np.abs(published.adjustment / published.move.before["mean"]))
    return [
        f"The estimates are benchmarked to {count}{by}, as "
        f"{f'means weighted by {weights}' if weights else 'sums'}, by the {asked.method} method. "
        f"The largest move is {largest:.1%}. "
        + (
            "The totals are taken as exact."
            if asked.exact
            else "Each move is added to its estimate's error."
        )
    ]


def range_words(result: Result, level: float) -> list[str]:
    """A normal model does not know the range of a rate or a count."""
    direct, theta = result.known["direct"].dropna(), result.theta(level)
    if direct.empty or direct.min() < 0 or result.transform.name != "none":
        return []
    whole = next((each for each in (1, 100) if direct.max() <= each), np.inf)
    beyond = {"below 0": theta["lower"] < 0, f"above {whole}": theta["upper"] > whole}
    return [
        f"The interval reaches {side} for {result.keys.where(rows)}, though no direct estimate "
        "does. If the true values cannot, use a transform, or a binomial or Poisson model."
        for side, rows in beyond.items()
        if rows.any()
    ]


def method_words(result: Result) -> str:
    record = result.record
    approximation = record.get("approximation", {})
    if record["method"] == "hb":
        words = (
            f"Estimates are posterior means, with equal-tailed intervals, from {record['chains']} "
            f"chains of {record['draws']:,} draws on the {record['engine']} engine, with seed "
            f"{record['seed']}."
        )
        return words + (
            f" The posterior is approximated by {approximation['name']}, whose own check puts the "
            f"largest error of an estimate at {approximation['error']:.2f} SDs."
            if approximation
            else ""
        )
    by = f", with {approximation['name']} to the likelihood" if approximation else ""
    return (
        f"Variances were estimated by {record['method'].upper()}{by}. Estimates are empirical best "
        "predictors, with normal intervals from their mean squared error; no prior is used."
    )


def model_words(result: Result) -> str:
    """Its equations and any priors, or the text of the program that ran in their place."""
    if result.custom_program:
        return str(result.record["program"]["source"])
    return (
        str(result.model)
        if result.record["method"] == "hb"
        else str(result.model).partition("\nPriors")[0]
    )


def source_words(result: Result) -> str:
    software = ", ".join(f"{name} {version}" for name, version in result.record["versions"].items())
    name, digest = Path(result.table.name).name, result.record["input_sha256"]
    return f"The data are from {name}, whose SHA-256 is {digest}. Software: {software}."


def method_notes(result: Result) -> list[tuple[str, str]]:
    model = (
        f"The Stan program {result.custom_program}"
        if result.custom_program
        else model_words(result)
    )
    return [
        ("Subject", subject(result)),
        *(
            ("Aggregation" if each.startswith("These") else "Benchmark", each)
            for each in publication_words(result)
        ),
        ("Model", model),
        ("Method", method_words(result)),
        ("Convergence", convergence.in_words(result.record)),
        *(("Note", each) for each in result.record["notes"]),
        ("Sources", source_words(result)),
    ]


def column_notes(
    results: Iterable[Result], columns: Iterable[object], level: float, max_cv: float | None
) -> list[tuple[str, str]]:
    words = headings(level, max_cv, all(each.is_relative_risk for each in results))
    return [(f"Column {name}", words[name]) for name in map(str, columns) if name in words]


def workbook_notes(
    result: Result, table: pd.DataFrame, level: float, max_cv: float | None
) -> list[tuple[str, str]]:
    return [*method_notes(result), *column_notes([result], table.columns, level, max_cv)]
