"""Posterior predictive checks of each observation, accumulated over draws."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri_exp

from pysae.arrays import Floats
from pysae.sampling.observations import Observations


class Tally:
    """Running sums for one measure. A censored value is replicated at each draw."""

    def __init__(self, first: Observations, seed: int) -> None:
        self.first, self._n = first, 0
        self._sums: dict[str, Any] = defaultdict(float)
        self._rng = np.random.default_rng(seed)

    def add(self, observed: Observations) -> Floats:
        """Returns the standardised errors at this draw."""
        z, log_likelihood = observed.z, observed.log_density()
        if (censored := observed.censored) is not None:
            uniform = self._rng.random(censored.sum())
            z[censored] = ndtri_exp(log_likelihood[censored] + np.log(uniform))
        # Moments are kept about the observed value, so that their differences lose no digits.
        away = observed.mean - observed.value
        terms = {
            "error": z * observed.sd,
            "away": away,
            "spread": away**2 + observed.sd**2,
            "p_mean": ndtr(-z),
            "p_variance": 2 * ndtr(-np.abs(z)),
            "log_likelihood": log_likelihood,
        }
        if censored is not None:
            replicate = observed.transform.back(observed.mean + z * observed.sd)
            terms["replicate"] = np.where(censored, replicate, np.nan)
        if observed.share is not None:
            terms["share"] = observed.share
        for name, values in terms.items():
            self._sums[name] = self._sums[name] + values
        self._n += 1
        return np.asarray(z)

    def table(self) -> pd.DataFrame:
        means = {name: total / self._n for name, total in self._sums.items()}
        error, away, spread = (means.pop(name) for name in ("error", "away", "spread"))
        table = pd.DataFrame({"residual": error / np.sqrt(spread - away**2), **means})
        if self.first.censored is not None:
            table.insert(0, "censored", self.first.censored)
        return table
