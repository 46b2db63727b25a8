"""What is published from a fit's joint draws: larger areas, ranks and exceedances."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pysae.arrays import Floats, Ints
from pysae.cautions import caution
from pysae.errors import InputError, listing
from pysae.linalg.rounding import with_ties
from pysae.results.posterior import summarise
from pysae.tables.cells import labels_of, numbers
from pysae.tables.keys import Keys
from pysae.tables.labels import warn_of_spellings
from pysae.tables.reading import Table
from pysae.tables.transforms import Transform

_ROWS_AT_ONCE = 1000


@dataclass(frozen=True)
class Groups:
    """The larger areas, by time and outcome. ``shares`` turn rows into each one's sum or mean.

    ``totals`` are those of their weights.
    """

    keys: Keys
    code: Ints
    shares: Floats
    totals: Floats

    @classmethod
    def of(
        cls, table: Table, keys: Keys, estimate: Floats, by: str | None, weights: str | None
    ) -> "Groups":
        for argument, name in {"by": by, "weights": weights}.items():
            if name is not None and not isinstance(name, str):
                raise InputError(
                    f"{argument} must be the name of one column of the fitted table, not a "
                    f"{type(name).__name__}. Add such a column to the table, and fit again."
                )
        table.require(name for name in (by, weights) if name is not None)
        _warn_of_absent_areas(keys)
        within = keys.without("area")
        values, columns = within.values, dict(within.columns)
        if by is not None and by not in columns.values():
            if (blank := np.array(labels_of(table.frame[by])) == "").any():
                raise InputError(
                    f"{by} is blank for {keys.where(blank)}. Give every row its group."
                )
            warn_of_spellings(labels_of(table.frame[by]), by)
            values, columns = (
                values.assign(area=table.frame[by].to_numpy()),
                {"area": by, **columns},
            )
        rows = Keys.of(columns, values[list(columns)])
        code, first = np.zeros(len(estimate), dtype=np.intp), np.zeros(1, dtype=np.intp)
        if columns:
            stacked = np.column_stack([rows.codes(role) for role in columns])
            _, first, code = np.unique(stacked, axis=0, return_index=True, return_inverse=True)
        shares = given = np.ones(len(estimate))
        if weights is not None:
            shares = given = numbers(table.frame[weights], keys.where)
            totals = np.bincount(code.ravel(), shares)[code.ravel()]
            if (bad := ~(shares >= 0) | (totals == 0)).any():
                raise InputError(
                    f"{weights} must be zero or more, and not zero in a whole group, unlike for "
                    f"{keys.where(bad)}. Correct those weights."
                )
            shares = shares / totals
        if (lacking := np.isnan(estimate) & (shares > 0)).any():
            raise InputError(
                f"There is no estimate for {keys.where(lacking)}, so its group has none. "
                + ("Give it a weight of 0." if weights else "Fit without it.")
            )
        return cls(
            rows.take(first) if columns else rows,
            code.ravel(),
            shares,
            np.asarray(np.bincount(code.ravel(), given), dtype=float),
        )

    def combine(self, values: Floats) -> Floats:
        """From rows, on the last axis, to groups."""
        matrix = sparse.csr_array((self.shares, (self.code, np.arange(len(self.code)))))
        return np.asarray(matrix @ np.nan_to_num(values).T).T

    def frame(self, **beside: Any) -> pd.DataFrame:
        return self.keys.frame(**beside) if self.keys.columns else pd.DataFrame(beside)


def _warn_of_absent_areas(keys: Keys) -> None:
    if not (within := keys.without("area")).columns:
        return
    cells, area = within.take(~within.index.duplicated()), keys.codes("area")
    present = np.zeros((area.max() + 1, len(cells.labels)), dtype=bool)
    present[area, cells.index.get_indexer(within.index)] = True
    if not present.all():
        areas, names = keys.levels("area"), cells.names()
        absent = listing(f"{areas[a]} {names[c]}" for a, c in np.argwhere(~present))
        caution(
            f"There is no row for {absent}. Aggregates then leave the area out, and a benchmark "
            "gives its share to the others. Add the row, with a blank estimate, to have it "
            "predicted."
        )


def summary_columns(estimate: Floats, summary: Mapping[str, Floats]) -> dict[str, Any]:
    spread = {name: summary[name] for name in ("sd", "lower", "upper")}
    with np.errstate(divide="ignore", invalid="ignore"):
        return {"estimate": estimate, **spread, "cv": summary["sd"] / np.abs(estimate)}


def aggregate(
    groups: Groups, estimate: Floats, draws: Iterator[Floats], level: float, transform: Transform
) -> pd.DataFrame:
    summary = summarise(np.vstack([groups.combine(each) for each in draws]), level)
    low, high = np.outer(transform.bounds, groups.combine(np.ones(len(estimate))))
    summary |= {end: summary[end].clip(low, high) for end in ("lower", "upper")}
    columns = summary_columns(groups.combine(estimate), summary)
    return groups.frame(**columns, n_areas=np.bincount(groups.code))


def ranks(keys: Keys, estimate: Floats, draws: Iterator[Floats], level: float) -> pd.DataFrame:
    """1 is the largest, within each time and outcome."""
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
