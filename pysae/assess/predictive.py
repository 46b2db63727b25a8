"""The papers' posterior predictive checks. They use the data twice, so have little power."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtr, chdtrc, chdtri, ndtr, ndtri

from pysae.arrays import Floats, Ints
from pysae.results.posterior import Posterior
from pysae.results.result import Result
from pysae.sampling.observations import Observations


class Tally:
    """Running sums for one measure. A censored value is replicated at each draw."""

    def __init__(self, first: Observations, seed: int) -> None:
        self.first, self._n = first, 0
        self._sums: dict[str, Any] = defaultdict(float)
        self._rng = np.random.default_rng(seed)

    def add(self, observed: Observations) -> Floats:
        """Returns the standardised errors at this draw."""
        z, log_likelihood = observed.residuals(self._rng), observed.log_density()
        # Moments are kept about the observed value, so that their differences lose no digits.
        away = observed.mean - observed.value
        above = ndtr(-z)
        terms = {
            "error": z * observed.sd,
            "away": away,
            "spread": away**2 + observed.sd**2,
            "p_mean": above,
            "p_variance": 2 * np.minimum(above, 1 - above),
            "log_likelihood": log_likelihood,
        }
        if (censored := observed.censored) is not None:
            replicate = observed.transform.back(observed.mean + z * observed.sd)
            terms["replicate"] = np.where(censored, replicate, np.nan)
        if observed.share is not None:
            terms["share"] = observed.share
        for name, values in terms.items():
            self._sums[name] += values
        self._n += 1
        return np.asarray(z)

    def table(self) -> pd.DataFrame:
        means = {name: total / self._n for name, total in self._sums.items()}
        error, away, spread = (means.pop(name) for name in ("error", "away", "spread"))
        table = pd.DataFrame({"posterior_residual": error / np.sqrt(spread - away**2), **means})
        if self.first.censored is not None:
            table.insert(0, "censored", self.first.censored)
        return table


def predictive_checks(
    result: Result, posterior: Posterior
) -> tuple[list[pd.DataFrame], dict[str, Any], Floats]:
    program, seed = result.program, result.record["seed"]
    tallies: list[Tally] = []
    chi_square, discrepancy = [], []
    for draw in posterior.each_draw(program, 250 if program.survey.counts else 1000):
        measures = program.observations(draw)
        if not tallies:
            tallies = [Tally(each, seed + k) for k, each in enumerate(measures)]
            last = _last_of_each_area(program.survey.keys.codes("area")[measures[0].rows])
            n_bins = int(np.clip(len(last) // 5, 2, 10))
            cuts = ndtri(np.arange(1, n_bins) / n_bins)
        errors = [tally.add(each) for tally, each in zip(tallies, measures, strict=True)]
        own = errors[0][last]
        counts = np.diff([np.count_nonzero(own < cut) for cut in cuts], prepend=0, append=len(own))
        chi_square.append(np.sum((counts - counts.mean()) ** 2) / counts.mean())
        z = own if (every := program.independent_residuals(errors)) is None else every
        discrepancy.append(chdtrc(len(z), z @ z))
    tables, statistics, df = [each.table() for each in tallies], np.array(chi_square), n_bins - 1
    summary = {
        "chi_square_df": df,
        "chi_square_exceedance": float(np.mean(statistics > chdtri(df, 0.05))),
        "chi_square_probability": float(np.mean(chdtr(df, statistics))),
        "predictive_p_value": float(np.mean(discrepancy)),
        "mean_p_values": {
            tally.first.measure or "direct": table[["p_mean", "p_variance"]].mean().to_dict()
            for tally, table in zip(tallies, tables, strict=True)
        },
    }
    return tables, summary, statistics


def _last_of_each_area(area: Ints) -> Ints:
    return np.flatnonzero(np.diff(area, append=-1))
