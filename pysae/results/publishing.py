"""What is published from a fit's joint draws: ranks and exceedances."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pysae.arrays import Floats
from pysae.linalg.rounding import with_ties
from pysae.tables.keys import Keys

_ROWS_AT_ONCE = 1000


def summary_columns(estimate: Floats, summary: Mapping[str, Floats]) -> dict[str, Any]:
    spread = {name: summary[name] for name in ("sd", "lower", "upper")}
    with np.errstate(divide="ignore", invalid="ignore"):
        return {"estimate": estimate, **spread, "cv": summary["sd"] / np.abs(estimate)}


def ranks(keys: Keys, estimate: Floats, draws: Iterator[Floats], level: float) -> pd.DataFrame:
    """1 is the largest, within each subgroup, time and outcome."""
    within = keys.without("area")
    peers: Any = pd.factorize(within.index)[0] if within.columns else np.zeros(len(estimate))

    def ranked(values: Floats) -> Floats:
        """By row and draw. Single precision holds any rank exactly, in half the memory."""
        return (
            pd.DataFrame(with_ties(values).T)
            .groupby(peers)
            .rank(ascending=False)
            .to_numpy(np.float32)
        )

    batches, parts = [ranked(each) for each in draws], []
    for row in range(0, len(estimate), _ROWS_AT_ONCE):
        block = np.hstack([each[row : row + _ROWS_AT_ONCE] for each in batches], dtype=float)
        ends = [(1 - level) / 2, (1 + level) / 2]
        parts.append([block.mean(axis=1), *np.quantile(block, ends, axis=1, method="inverted_cdf")])
    mean_rank, lower, upper = np.hstack(parts)
    rank = ranked(estimate).ravel().astype(float)
    return keys.frame(estimate=estimate, rank=rank, mean_rank=mean_rank, lower=lower, upper=upper)


def rescaled_columns(name: str, table: Any, divisor: Floats) -> dict[str, Floats]:
    names = {name: "estimate", **{f"{name}_{each}": each for each in ("sd", "lower", "upper")}}
    return {new: table[old] / divisor for new, old in names.items()}


def exceedance(
    keys: Keys, estimate: Floats, draws: Iterator[Floats], threshold: float
) -> pd.DataFrame:
    probability = np.where(np.isnan(estimate), np.nan, shares_over(draws, threshold))
    return keys.frame(estimate=estimate, probability=probability)


def shares_over(draws: Iterable[Floats], threshold: float) -> Floats:
    n_over, n_draws = np.zeros(()), 0
    for batch in draws:
        n_over = n_over + np.sum(with_ties(batch) > with_ties(threshold), axis=0)
        n_draws += len(batch)
    return np.asarray(n_over / n_draws)
