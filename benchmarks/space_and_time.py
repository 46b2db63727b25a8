"""Real counts in space and time: forecasts by each area process, and the effect of suppression.

Usage: python -m benchmarks.space_and_time [ohio] [murders] [suppression]
"""

import sys
import warnings

import numpy as np
from scipy import special, stats

import pysae
from benchmarks.common import print_row
from benchmarks.real_counts import murders, ohio

PROCESSES = ("none", "random_walk", "ar1", "spatial-ar1")
TABLES = {"ohio": (ohio, "deaths", "t"), "murders": (murders, "murders", "log(density)")}


def model_of(response, terms, process):
    return pysae.Longitudinal(
        f"{response} ~ {terms}",
        area="fips",
        time="year",
        family="poisson",
        exposure="population",
        neighbours="us-counties",
        random_walk=True,
        interaction="pooled",
        area_process=process,
    )


def forecasts(name):
    """The last two years are hidden. Each score's error treats the counties as independent."""
    read, response, terms = TABLES[name]
    table, first = read(), None
    is_hidden = table.year > table.year.max() - 2
    shown, hidden = table.assign(**{response: table[response].mask(is_hidden)}), table[is_hidden]
    cases, shares = hidden[response].to_numpy(), np.random.default_rng(0).random(len(hidden))
    for process in PROCESSES:
        fit = pysae.fit(model_of(response, terms, process), shown)
        rows = {"area": hidden.fips.to_xarray(), "time": hidden.year.to_xarray()}
        rates = fit.to_arviz().posterior.theta.sel(rows).to_numpy().reshape(-1, len(hidden))
        given = stats.poisson(rates * hidden.population.to_numpy())
        scores = special.logsumexp(given.logpmf(cases), axis=0) - np.log(len(rates))
        place = given.cdf(cases - 1).mean(axis=0) + shares * np.exp(scores)
        first = scores if first is None else first
        gains = hidden.assign(gain=scores - first).groupby("fips").gain.mean()
        covered = [f"{np.mean(abs(place - 0.5) < level / 2):.1%}" for level in (0.5, 0.95)]
        gain = f"{gains.mean():+.3f} ± {gains.sem():.3f}"
        record = fit.diagnostics()
        print_row(
            name, process, f"{scores.mean():.3f}", gain, *covered, record["engine"], fit.converged
        )


def suppression():
    """Ohio's counts under 10 are censored, or taken as blank."""
    table, model = ohio(), model_of("deaths", "t", "spatial-ar1")
    is_small = table.deaths < 10
    print_row("Suppressed", is_small.sum(), "of", len(table), "with", table.deaths[is_small].sum())
    for name, text in {"Given": table.deaths, "Censored": "<10", "Blank": ""}.items():
        shown = table.assign(deaths=table.deaths.astype(object).mask(is_small, text))
        cases = pysae.fit(model, shown).estimates().estimate * table.population
        print_row(name, f"{cases.sum():,.0f}", f"{cases[is_small].sum():,.0f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for each in sys.argv[1:] or [*TABLES, "suppression"]:
        if each in TABLES:
            forecasts(each)
        else:
            suppression()
