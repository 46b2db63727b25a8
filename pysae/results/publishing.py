"""What is published from a fit's joint draws: ranks and exceedances."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pysae.arrays import Floats
from pysae.linalg.rounding import with_ties
from pysae.tables.keys import Keys

_ROWS_AT_ONCE, _NUMBERS_AT_ONCE = 200, 100_000


def summary_columns(estimate: Floats, summary: Mapping[str, Floats]) -> dict[str, Any]:
    spread = {name: summary[name] for name in ("sd", "lower", "upper")}
    with np.errstate(divide="ignore", invalid="ignore"):
        return {"estimate": estimate, **spread, "cv": summary["sd"] / np.abs(estimate)}


def ranked(keys: Keys, values: Floats) -> NDArray[np.float32]:
    """By row and draw, from draws by draw and row. Single precision holds any rank exactly.

    1 is the largest, within each subgroup, time and outcome.
    """
    peers = keys.combinations(*keys.without("area").columns)
    found = np.empty(values.shape[::-1], np.float32)
    for rows in np.split(np.argsort(peers), np.bincount(peers).cumsum()[:-1]):
        step = _NUMBERS_AT_ONCE // len(rows) + 1
        for k in range(0, len(values), step):
            own = pd.DataFrame(with_ties(values[k : k + step, rows]).T)
            found[rows, k : k + step] = own.rank(ascending=False)
    return found


def ranks(keys: Keys, estimate: Floats, draws: Iterator[Floats], level: float) -> pd.DataFrame:
    batches, parts = [ranked(keys, each) for each in draws], []
    for row in range(0, len(estimate), _ROWS_AT_ONCE):
        block = np.hstack([each[row : row + _ROWS_AT_ONCE] for each in batches], dtype=float)
        ends = [(1 - level) / 2, (1 + level) / 2]
        parts.append([block.mean(axis=1), *np.quantile(block, ends, axis=1, method="inverted_cdf")])
    mean_rank, lower, upper = np.hstack(parts)
    rank = ranked(keys, estimate[None]).ravel().astype(float)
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
