"""Where the sparse engine's approximation for counts is worst, and whether its check then fires.

Each table is fitted by the sparse engine and by a long run of Stan. The check must fire wherever
an estimate differs by more than 0.2 of Stan's SD.

Usage: python -m benchmarks.approximation [PART_OF_A_NAME]
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import pysae
from benchmarks.common import print_row
from benchmarks.real_counts import murders

DRAWS = 2500


def _simulated(n_areas, n_times, trials, level, sd, row_sd=0.0, group_size=None, family="binomial"):
    """With a ``group_size``, the effect of this SD belongs to groups of so many areas."""
    rng = np.random.default_rng(0)
    area, time = np.divmod(np.arange(n_areas * n_times), n_times)
    group = area // (group_size or 1)
    x = rng.normal(size=len(area))
    theta = level + 0.3 * x + rng.normal(0, sd, n_areas)[group] + rng.normal(0, row_sd, len(area))
    y = (
        rng.binomial(trials, expit(theta))
        if family == "binomial"
        else rng.poisson(trials * np.exp(theta))
    )
    table = pd.DataFrame({"area": area, "time": time, "group": group, "x": x, "y": y, "n": trials})
    options = {
        "area": "area",
        "family": family,
        "trials" if family == "binomial" else "exposure": "n",
    }
    formula = "y ~ x" + " + (1|group)" * bool(group_size)
    if n_times == 1:
        return pysae.FayHerriot(formula, **options), table
    interaction = "pooled" if row_sd else "none"
    return pysae.Longitudinal(formula, time="time", interaction=interaction, **options), table


def _category_with_no_cases():
    _, table = _simulated(200, 1, 30, -2.5, 0.5)
    table = table.assign(kind=table.area < 12, y=table.y.mask(table.area < 12, 0))
    return pysae.FayHerriot("y ~ x + C(kind)", area="area", family="binomial", trials="n"), table


def _small_counties(formula, most, **options):
    table = murders().query(f"year == 1990 and population < {most}")
    table = table.assign(state=table.fips.str[:2])
    return pysae.FayHerriot(
        formula, area="fips", family="binomial", trials="population", **options
    ), table


def _small_counties_by_year():
    table = murders().query("year > 1993")
    table = table[table.groupby("fips").population.transform("max") < 5000]
    options = {"family": "poisson", "exposure": "population", "interaction": "none"}
    return pysae.Longitudinal("murders ~ 1", area="fips", time="year", **options), table


TABLES = {
    "Simulated: 0.3 cases in an area": partial(_simulated, 300, 1, 100, -6, 0.7),
    "Simulated: 12 cases in all": partial(_simulated, 300, 1, 100, -8, 0.7),
    "Simulated: 3 cases in all": partial(_simulated, 300, 1, 100, -9.5, 0.5),
    "Simulated: Poisson, SD 2.5": partial(_simulated, 300, 1, 100, -6, 2.5, family="poisson"),
    "Simulated: two trials, SD 3": partial(_simulated, 300, 1, 2, 0, 3),
    "Simulated: one trial": partial(_simulated, 300, 1, 1, -1, 1),
    "Simulated: a category with no cases": _category_with_no_cases,
    "Simulated: yes or no at 3 times, SD 1": partial(_simulated, 120, 3, 1, -1, 1),
    "Simulated: yes or no at 3 times, SD 3": partial(_simulated, 120, 3, 1, -1, 3),
    "Simulated: rare at 5 times, SD 1": partial(_simulated, 70, 5, 20, -5, 1, 0.3),
    "Simulated: rare at 5 times, SD 2": partial(_simulated, 70, 5, 20, -5, 2, 0.3),
    "Simulated: Poisson at 5 times, SD 1.5": partial(
        _simulated, 70, 5, 20, -5, 1.5, family="poisson"
    ),
    "Simulated: Poisson at 5 times, SD 3": partial(_simulated, 70, 5, 20, -5, 3, family="poisson"),
    "Simulated: groups of 2, SD 2": partial(_simulated, 320, 1, 5, -3, 2, 0.3, 2),
    "Simulated: 6 groups, SD 3": partial(_simulated, 300, 1, 10, -5, 3, 0.3, 50),
    "Murders in counties of under 8,000": partial(_small_counties, "murders ~ 1", 8000),
    "The same, with (1|state)": partial(_small_counties, "murders ~ (1|state)", 8000),
    "Murders in counties of under 5,000, 1994-96": _small_counties_by_year,
}


def compared(name, draws=DRAWS):
    """The largest errors of the means and of the limits, in Stan's SDs, and the engine's record."""
    model, table = TABLES[name]()
    stan = pysae.fit(model, table, engine="embedded", draws=draws)
    try:
        sparse = pysae.fit(model, table, engine="sparse", draws=draws)
    except pysae.EngineError:
        return np.nan, np.nan, np.nan, True, stan.converged
    ours, theirs = sparse.estimates(), stan.estimates()
    errors = {
        each: (ours[each] - theirs[each]).abs() / theirs.sd
        for each in ("estimate", "lower", "upper")
    }
    limits = max(errors["lower"].max(), errors["upper"].max())
    expected = sparse.diagnostics()["approximation"]["error"]
    return errors["estimate"].max(), limits, expected, not sparse.converged, stan.converged


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_row("Table", "Worst mean", "Worst limit", "Check's figure", "Check", "Stan")
    for name in [each for each in TABLES if "".join(sys.argv[1:]) in each]:
        mean, limit, expected, fires, converged = compared(name)
        verdict = "fires" if fires else "MISSES" if mean > 0.2 else "quiet"
        figures = (f"{each:.2f}" for each in (mean, limit, expected))
        print_row(name, *figures, verdict, "converged" if converged else "not converged")
