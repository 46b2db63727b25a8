"""Each route from records to an area-level model, scored on repeated surveys of real populations.

Arguments choose populations, designs, outcomes or routes by name; a number sets the surveys drawn.
With "subgroups", the rows are the areas' subgroups, and the areas' sums of those are scored too.
"""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd

import pysae
from benchmarks.common import print_row
from benchmarks.surveys import DESIGNS, OUTCOMES, POPULATIONS

RECOMMENDED = "Smoothed"
WITHOUT_SIZE = "Smoothed, without the population"
_OF_MEANS = {
    RECOMMENDED: {"se": "smoothed_se"},
    WITHOUT_SIZE: {"se": "smoothed_se"},
    "gvf": {"se": "direct_se", "gvf": "offset(-log(n))"},
}
_OF_RATES = {
    RECOMMENDED: {"family": "binomial", "size": "smoothed_size"},
    WITHOUT_SIZE: {"family": "binomial", "size": "smoothed_size"},
    "gvf": {"family": "binomial", "se": "direct_se", "gvf": "log(n)"},
}
# The recommended model of a rate, fitted in other ways.
_SETTINGS = {"REML": {"method": "reml"}, "Sparse": {"engine": "sparse", "chains": 2, "draws": 1200}}
_OF_RATES |= dict.fromkeys(_SETTINGS, _OF_RATES[RECOMMENDED])
_UNSMOOTHED = {"Unsmoothed": {"family": "binomial", "size": "effective_size"}}
ROUTES = {"mean": _OF_MEANS, "common": _OF_RATES, "rare": _OF_RATES | _UNSMOOTHED}


def is_large(areas: pd.DataFrame, outcome: str) -> pd.Series:
    """Whether the population has at least 10 units, or for a rate 10 cases and 10 others."""
    share = 1 if outcome == "mean" else np.minimum(areas[outcome], 1 - areas[outcome])
    return areas.population * share > 9.5


def _beside_truth(population, keys: list[str], records, outcome: str, seed: int) -> dict:
    """``whole_error`` is that of the survey's estimate for all."""
    rows, own = population.by(keys), pd.MultiIndex.from_frame(records[keys])
    place = pd.MultiIndex.from_frame(rows.index.to_frame()).get_indexer(own)
    # Both have a mean of 0 under every design here, and explain much of a model's mean error.
    deviation = records.weight * (records[outcome] - rows[outcome].to_numpy()[place])
    return {
        "survey": seed,
        "truth": rows[outcome].to_numpy(),
        "n": np.bincount(place, minlength=len(rows)),
        "is_large": is_large(rows, outcome).to_numpy(),
        "whole_error": deviation.sum() / len(population.units),
        "mean_error": (deviation / rows.population.to_numpy()[place]).sum() / len(rows),
    }


def _table(population, keys: list[str], records, outcome: str, arguments) -> pd.DataFrame:
    arguments = arguments | dict(zip(keys, keys, strict=True))
    table = pysae.direct(records, value=outcome, weight="weight", **arguments)
    known = population.by(keys)[[*population.covariates, "population"]]
    return known.reset_index().merge(table, how="left")


def one_survey(population, design, outcome: str, routes, seed: int) -> pd.DataFrame:
    """A row for each route and area."""
    records, arguments = design(population, np.random.default_rng(seed))
    table = _table(population, ["area"], records, outcome, arguments)
    known, found = _beside_truth(population, ["area"], records, outcome, seed), []
    for route in routes:
        terms = [*population.covariates, *["log(population)"] * (route != WITHOUT_SIZE)]
        formula = "direct ~ " + " + ".join(terms)
        model = pysae.FayHerriot(formula, area="area", **ROUTES[outcome][route])
        fit = pysae.fit(model, table, **_SETTINGS.get(route, {"chains": 2, "draws": 1200}))
        found.append(fit.estimates().assign(route=route, **known))
    return pd.concat(found)


def by_subgroup(population, design, outcome: str, routes, seed: int) -> pd.DataFrame:
    """The recommended route for each area's subgroups, and for the areas as their sums."""
    records, arguments = design(population, np.random.default_rng(seed))
    keys, terms = ["area", "subgroup"], [*population.covariates, "log(population)", "C(subgroup)"]
    options = ROUTES[outcome][RECOMMENDED] | {"area": "area", "subgroup": "subgroup"}
    model = pysae.FayHerriot("direct ~ " + " + ".join(terms), **options)
    fit = pysae.fit(
        model, _table(population, keys, records, outcome, arguments), **_SETTINGS["Sparse"]
    )
    sums = fit.aggregated("area", "population").estimates()
    sums["direct"] = _table(population, ["area"], records, outcome, arguments).direct
    return pd.concat(
        table.assign(route=route, **_beside_truth(population, own, records, outcome, seed))
        for route, table, own in [("Subgroups", fit.estimates(), keys), ("Sums", sums, ["area"])]
    )


def scores(rows: pd.DataFrame) -> dict[str, float]:
    """Of one route. The bias is that of the areas' mean, with two control variates."""
    error, has_direct = rows.estimate - rows.truth, rows.direct.notna()
    by_survey = rows.assign(error=error, one=1.0).groupby("survey")
    means = by_survey[["error", "one", "whole_error", "mean_error"]].mean().to_numpy()
    y, x = means[:, 0] / rows.truth.mean(), means[:, 1:]
    weights = np.linalg.pinv(x)
    residuals = y - x @ weights @ y
    covered = rows.truth.between(rows.lower, rows.upper)

    def by_fifths(column: str) -> pd.Series:
        ranks = by_survey[column].rank(method="first", pct=True)
        return covered.groupby(np.ceil(5 * ranks)).mean()

    return {
        "bias": weights[0] @ y,
        "bias_se": np.linalg.norm(weights[0]) * residuals.std(ddof=x.shape[1]),
        "rmse": np.sqrt(np.mean(error[has_direct] ** 2)),
        "direct_rmse": np.sqrt(np.mean((rows.direct - rows.truth) ** 2)),
        "coverage": covered.mean(),
        "coverage_of_large": covered[rows.is_large].mean(),
        "by_estimate": by_fifths("estimate"),
        "by_size": by_fifths("n"),
    }


def study(
    population, design, outcome: str, routes, n_surveys: int, one=one_survey
) -> dict[str, dict]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        surveys = [one(population, design, outcome, routes, k) for k in range(n_surveys)]
    rows = pd.concat(surveys, ignore_index=True)
    return {route: scores(own) for route, own in rows.groupby("route", sort=False)}


def main(arguments: list[str]) -> None:
    def chosen(names):
        return [name for name in names if name in arguments] or list(names)

    def fifths(shares: pd.Series) -> str:
        return " ".join(f"{100 * each:.0f}" for each in shares)

    n_surveys = next((int(each) for each in arguments if each.isdigit()), 40)
    one = by_subgroup if "subgroups" in arguments else one_survey
    cases = ["Population", "Design", "Outcome", "Route"]
    print_row(
        *cases,
        "Bias",
        "RMSE over direct",
        "Coverage",
        "In large areas",
        "By estimate",
        "By sample size",
    )
    for name, outcome, design in product(*map(chosen, (POPULATIONS, OUTCOMES, DESIGNS))):
        routes = chosen(ROUTES[outcome])
        found = study(POPULATIONS[name](), DESIGNS[design], outcome, routes, n_surveys, one)
        for route, own in found.items():
            print_row(
                *(name, design, OUTCOMES[outcome], route),
                f"{own['bias']:+.1%} ± {own['bias_se']:.1%}",
                f"{own['rmse'] / own['direct_rmse']:.3f}",
                *(f"{own[each]:.1%}" for each in ("coverage", "coverage_of_large")),
                *(fifths(own[each]) for each in ("by_estimate", "by_size")),
            )


if __name__ == "__main__":
    main(sys.argv[1:])
