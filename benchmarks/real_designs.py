"""Each route from records to an area-level model, scored on repeated surveys of real populations.

Arguments choose populations, designs, outcomes or routes by name; a number sets the surveys drawn.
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


def one_survey(population, design, outcome: str, routes, seed: int) -> pd.DataFrame:
    """A row for each route and area. ``whole_error`` is that of the survey's estimate for all."""
    records, arguments = design(population, np.random.default_rng(seed))
    areas = population.areas
    table = pysae.direct(records, value=outcome, weight="weight", area="area", **arguments)
    table = areas[[*population.covariates, "population"]].reset_index().merge(table, how="left")
    table = table.fillna({"n": 0})
    # Both have a mean of 0 under every design here, and explain much of a model's mean error.
    deviation = records.weight * (records[outcome] - areas[outcome][records.area].to_numpy())
    sizes = areas.population[records.area].to_numpy()
    known = {
        "survey": seed,
        "truth": areas[outcome].to_numpy(),
        "n": table.n,
        "is_large": is_large(areas, outcome).to_numpy(),
        "whole_error": deviation.sum() / len(population.units),
        "mean_error": (deviation / sizes).sum() / len(areas),
    }
    found = []
    for route in routes:
        terms = [*population.covariates, *["log(population)"] * (route != WITHOUT_SIZE)]
        formula = "direct ~ " + " + ".join(terms)
        model = pysae.FayHerriot(formula, area="area", **ROUTES[outcome][route])
        fit = pysae.fit(model, table, **_SETTINGS.get(route, {"chains": 2, "draws": 1200}))
        found.append(fit.estimates().assign(route=route, **known))
    return pd.concat(found)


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


def study(population, design, outcome: str, routes, n_surveys: int) -> dict[str, dict]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        surveys = [one_survey(population, design, outcome, routes, k) for k in range(n_surveys)]
    rows = pd.concat(surveys, ignore_index=True)
    return {route: scores(own) for route, own in rows.groupby("route", sort=False)}


def main(arguments: list[str]) -> None:
    def chosen(names):
        return [name for name in names if name in arguments] or list(names)

    def fifths(shares: pd.Series) -> str:
        return " ".join(f"{100 * each:.0f}" for each in shares)

    n_surveys = next((int(each) for each in arguments if each.isdigit()), 40)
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
        found = study(POPULATIONS[name](), DESIGNS[design], outcome, routes, n_surveys)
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
