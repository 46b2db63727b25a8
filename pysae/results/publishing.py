"""What is published from a fit's joint draws: larger areas, benchmarks, ranks and exceedances."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pysae.arrays import Floats, Ints
from pysae.errors import InputError, listing, require_choice
from pysae.results.posterior import summarise
from pysae.tables.cells import labels_of, numbers
from pysae.tables.keys import Keys, read_keys
from pysae.tables.reading import Table, TableSource, read_table

BENCHMARK_METHODS = ("ratio", "difference", "precision")
_ROWS_AT_ONCE = 1000


@dataclass(frozen=True)
class Groups:
    """The larger areas, by time and outcome. ``shares`` turn rows into each one's sum or mean."""

    keys: Keys
    code: Ints
    shares: Floats

    @classmethod
    def of(
        cls, table: Table, keys: Keys, estimate: Floats, by: str | None, weights: str | None
    ) -> "Groups":
        table.require(name for name in (by, weights) if name is not None)
        within = keys.without("area")
        values, columns = within.values, dict(within.columns)
        if by is not None and by not in columns.values():
            if (blank := np.array(labels_of(table.frame[by])) == "").any():
                raise InputError(
                    f"{by} is blank for {keys.where(blank)}. Give every row its group."
                )
            values, columns = (
                values.assign(area=table.frame[by].to_numpy()),
                {"area": by, **columns},
            )
        rows = Keys.of(columns, values[list(columns)])
        code, first = np.zeros(len(estimate), dtype=np.intp), np.zeros(1, dtype=np.intp)
        if columns:
            stacked = np.column_stack([rows.codes(role) for role in columns])
            _, first, code = np.unique(stacked, axis=0, return_index=True, return_inverse=True)
        shares = np.ones(len(estimate))
        if weights is not None:
            shares = numbers(table.frame[weights], keys.where)
            totals = np.bincount(code.ravel(), shares)[code.ravel()]
            if (bad := ~(shares >= 0) | (totals == 0)).any():
                raise InputError(
                    f"{weights} must be zero or more, and not zero in a whole group, unlike for "
                    f"{keys.where(bad)}. Correct those weights."
                )
            shares = shares / totals
        if (lacking := np.isnan(estimate) & (shares > 0)).any():
            raise InputError(
                f"There is no estimate for {keys.where(lacking)}, so its group has none. Give it "
                "a weight of 0, or fit without it."
            )
        return cls(rows.take(first) if columns else rows, code.ravel(), shares)

    def combine(self, values: Floats) -> Floats:
        """From rows, on the last axis, to groups."""
        matrix = sparse.csr_array((self.shares, (self.code, np.arange(len(self.code)))))
        return np.asarray(matrix @ np.nan_to_num(values).T).T

    def frame(self) -> pd.DataFrame:
        return self.keys.frame() if self.keys.columns else pd.DataFrame(index=range(1))


def _table(keys: pd.DataFrame, estimate: Floats, summary: dict[str, Floats]) -> pd.DataFrame:
    spread = {name: summary[name] for name in ("sd", "lower", "upper")}
    with np.errstate(divide="ignore", invalid="ignore"):
        return keys.assign(estimate=estimate, **spread, cv=summary["sd"] / np.abs(estimate))


def aggregate(
    groups: Groups, estimate: Floats, draws: Iterator[Floats], level: float
) -> pd.DataFrame:
    combined = np.vstack([groups.combine(each) for each in draws])
    table = _table(groups.frame(), groups.combine(estimate), summarise(combined, level))
    return table.assign(n_areas=np.bincount(groups.code))


def read_totals(totals: float | TableSource, groups: Groups) -> Floats:
    n_groups, columns = int(groups.code.max()) + 1, groups.keys.columns
    if isinstance(totals, Real) and np.isfinite(float(totals)):
        if n_groups > 1:
            raise InputError(
                f"Give a table of totals, with {listing([*columns.values(), 'total'])}."
            )
        return np.array([float(totals)])
    table = read_table(totals, "the table of totals")  # type: ignore[arg-type]
    table.require([*columns.values(), "total"])
    if not columns:
        raise InputError("With one group and one time, give the total as a number.")
    keys = read_keys(table, columns)
    given = pd.Series(numbers(table.frame["total"], keys.where), keys.index).reindex(
        groups.keys.index
    )
    if (missing := given.isna().to_numpy()).any():
        raise InputError(
            f"There is no total for {groups.keys.where(missing)} in {table.name}. Add it."
        )
    if (unused := ~keys.index.isin(groups.keys.index)).any():
        warnings.warn(
            f"The totals for {keys.where(unused)} in {table.name} match no rows, and are not used.",
            stacklevel=3,
        )
    return np.asarray(given, dtype=float)


def benchmark(
    keys: Keys,
    groups: Groups,
    totals: Floats,
    before: dict[str, Floats],
    method: str,
    draws: Callable[[], Floats] | None,
    level: float,
) -> pd.DataFrame:
    """With ``draws``, each is made to meet the totals; else the move counts as an added error."""
    require_choice("method", method, BENCHMARK_METHODS)

    def moved(values: Floats) -> Floats:
        load = {"ratio": values, "difference": 1 + 0 * values, "precision": before["sd"] ** 2}[
            method
        ]
        capacity = groups.combine(load)
        if (capacity <= 0).any():
            raise InputError(
                f'The {method} method cannot move a group that sums to 0. Use "difference".'
            )
        return np.asarray(
            values + load * ((totals - groups.combine(values)) / capacity)[..., groups.code]
        )

    estimate = moved(before["mean"])
    if draws:
        after = summarise(moved(draws()), level)
    else:
        sd = np.hypot(before["sd"], estimate - before["mean"])
        stretch = np.divide(sd, before["sd"], out=np.ones(len(sd)), where=before["sd"] > 0)
        after = {
            end: estimate + stretch * (before[end] - before["mean"]) for end in ("lower", "upper")
        }
        after["sd"] = sd
    return _table(keys.frame(), estimate, after).assign(adjustment=estimate - before["mean"])


def ranks(keys: Keys, estimate: Floats, draws: Iterator[Floats], level: float) -> pd.DataFrame:
    """1 is the largest, within each time and outcome."""
    within = keys.without("area")
    peers: Any = pd.factorize(within.index)[0] if within.columns else np.zeros(len(estimate))

    def ranked(values: Floats) -> Floats:
        """By row and draw. Single precision holds any rank exactly, in half the memory."""
        return pd.DataFrame(values.T).groupby(peers).rank(ascending=False).to_numpy(np.float32)

    batches, parts = [ranked(each) for each in draws], []
    for row in range(0, len(estimate), _ROWS_AT_ONCE):
        block = np.hstack([each[row : row + _ROWS_AT_ONCE] for each in batches], dtype=float)
        ends = [(1 - level) / 2, (1 + level) / 2]
        parts.append([block.mean(axis=1), *np.quantile(block, ends, axis=1, method="inverted_cdf")])
    mean_rank, lower, upper = np.hstack(parts)
    rank = ranked(estimate).ravel().astype(float)
    return keys.frame().assign(
        estimate=estimate, rank=rank, mean_rank=mean_rank, lower=lower, upper=upper
    )


def require_threshold(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise InputError(f"{name} must be a finite number, not {value!r}.")


def exceedance(
    keys: Keys, estimate: Floats, draws: Iterator[Floats], threshold: float
) -> pd.DataFrame:
    n_over, n_draws = np.zeros(len(estimate)), 0
    for batch in draws:
        n_over += np.sum(batch > threshold, axis=0)
        n_draws += len(batch)
    probability = np.where(np.isnan(estimate), np.nan, n_over / n_draws)
    return keys.frame().assign(estimate=estimate, probability=probability)
