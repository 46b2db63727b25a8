"""Moving estimates so that they aggregate to published totals."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pysae.arrays import Floats, Mask
from pysae.cautions import caution
from pysae.errors import InputError, listing, require_choice
from pysae.results.larger_areas import Groups
from pysae.tables.cells import numbers
from pysae.tables.keys import Keys, read_keys
from pysae.tables.reading import TableSource, read_table
from pysae.tables.transforms import Transform

Totals: TypeAlias = "float | Mapping[Any, float] | pd.Series[float] | TableSource"
METHODS = ("ratio", "difference", "precision")


def read_totals(totals: Totals, groups: Groups, transform: Transform) -> Floats:
    """Each group's total, which its rows must be able to reach; NaN where it has none."""
    given = _matched(totals, groups)
    low, high = transform.bounds
    reach = groups.combine(np.ones(len(groups.code)))
    if (outside := (given < low * reach) | (given > high * reach)).any():
        raise InputError(
            f"The total {given[outside][0]:g} cannot be reached by estimates that lie from {low:g} "
            f"to {high:g}. Give the totals in the estimates' units."
        )
    return given


def require_method_for_counts(method: str) -> None:
    if method == "difference":
        raise InputError(
            'The method "difference" could move a binomial or Poisson rate out of range. Use '
            '"ratio" or "precision".'
        )


def _matched(totals: Totals, groups: Groups) -> Floats:
    n_groups, columns = int(groups.code.max()) + 1, groups.keys.columns
    if isinstance(totals, Real) and np.isfinite(float(totals)):
        if n_groups > 1:
            raise InputError(
                f"Give a table of totals, with {listing([*columns.values(), 'total'])}."
            )
        return np.array([float(totals)])
    if isinstance(totals, Mapping | pd.Series):
        totals = _as_table(totals, [*columns.values()])
    table = read_table(totals, "the table of totals")  # type: ignore[arg-type]
    table.require([*columns.values(), "total"])
    if not columns:
        raise InputError("With one group and one time, give the total as a number.")
    keys = read_keys(table, columns)
    given = pd.Series(numbers(table.frame["total"], keys.where), keys.index).reindex(
        groups.keys.index
    )
    if (missing := given.isna().to_numpy()).all():
        raise InputError(
            f"No total in {table.name} is for {groups.keys.where(missing)}. It has "
            f"{listing(keys.names())}. Label them alike."
        )
    if missing.any():
        caution(
            f"There is no total for {groups.keys.where(missing)} in {table.name}, so those "
            "estimates stay as they are."
        )
    if (unused := ~keys.index.isin(groups.keys.index)).any():
        caution(
            f"The totals for {keys.where(unused)} in {table.name} match no rows, and are not used."
        )
    return np.asarray(given, dtype=float)


def _as_table(totals: "Mapping[Any, float] | pd.Series[float]", columns: list[str]) -> pd.DataFrame:
    """Where there are several keys, a total's is a tuple; a Series may name its levels."""
    names = list(totals.index.names) if isinstance(totals, pd.Series) else []
    order = names if sorted(map(str, names)) == sorted(columns) else columns
    rows = [(*(key if isinstance(key, tuple) else [key]), total) for key, total in totals.items()]
    if not columns or not rows or any(len(row) != len(columns) + 1 for row in rows):
        raise InputError(
            f"Each total must be keyed by {listing(columns)}."
            if columns
            else "With one group and one time, give the total as a number."
        )
    return pd.DataFrame(rows, columns=[*order, "total"])


@dataclass(frozen=True)
class Move:
    """How rows, summarised in ``before``, are to meet their totals. The ``fixed`` ones stay.

    With a ``link`` they move on its scale, and so stay in range.
    """

    keys: Keys
    groups: Groups
    totals: Floats
    method: str
    before: dict[str, Floats]
    fixed: Mask
    link: Transform | None = None

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        if self.link:
            require_method_for_counts(self.method)

    @property
    def is_free(self) -> Mask:
        """By group."""
        return self.groups.combine((~self.fixed).astype(float)) > 0

    def _on_link(self, values: Floats, link: Transform) -> Floats:
        """Newton's method for each group's step: all alike, or each rate by its variance."""
        groups, mean = self.groups, self.before["mean"]
        load = np.ones(len(mean))
        if self.method == "precision":
            load = self.before["sd"] ** 2 * link.slope(mean)
            load /= groups.combine(load)[groups.code]
        goal, position, given = (
            link.forward(self.totals),
            link.forward(values),
            ~np.isnan(self.totals),
        )
        for _ in range(200):
            values = link.back(position)
            reached = groups.combine(values)
            if np.abs(gap := np.where(given, goal - link.forward(reached), 0)).max() < 1e-11:
                return values
            slope = link.slope(reached) * groups.combine(load / link.slope(values))
            position = position + load * (gap / slope).clip(-1, 1)[..., groups.code]
        raise InputError(
            "The rates cannot meet those totals and stay inside their range. Check the totals, "
            "which are rates too."
        )

    def applied_to(self, values: Floats) -> Floats:
        if self.link:
            with np.errstate(divide="ignore", invalid="ignore"):
                return self._on_link(values, self.link)
        loads = {"ratio": values, "difference": 1 + 0 * values, "precision": self.before["sd"] ** 2}
        groups, load = self.groups, np.where(self.fixed, 0, loads[self.method])
        capacity = np.where(self.is_free, groups.combine(load), 1)
        if (stuck := np.atleast_2d(capacity).min(axis=0) <= 0).any():
            what = "variances" if self.method == "precision" else "values"
            raise InputError(
                f"The {self.method} method cannot move {self.keys.where(stuck[groups.code])}, "
                "whose "
                f'{what} may sum to 0 or less. Use "difference".'
            )
        step = np.nan_to_num(self.totals - groups.combine(values)) / capacity
        return np.asarray(values + load * step[..., groups.code])


def require_sound(move: Move, transform: Transform) -> None:
    estimate, (low, high) = move.applied_to(move.before["mean"]), transform.bounds
    if (outside := (estimate < low) | (estimate > high)).any():
        raise InputError(
            f"The {move.method} method moves {move.keys.where(outside)} out of the range from "
            f"{low:g} to {high:g}. Use another method."
        )
    _warn_of_doubtful_moves(move)


def _warn_of_doubtful_moves(move: Move) -> None:
    groups, totals, mean = move.groups, move.totals, move.before["mean"]
    # No correlation between the rows could give an aggregate a larger SD than this.
    own, largest_sd = groups.combine(mean), groups.combine(move.before["sd"])
    if (far := np.abs(totals - own) > np.maximum(0.2 * np.abs(own), 3 * largest_sd)).any():
        caution(
            f"The estimates aggregate to {own[far][0]:,.6g} where the total is "
            f"{totals[far][0]:,.6g}. Check the units, and that rates have weights and counts none."
        )
    if (unmet := ~move.is_free & (np.abs(own - totals) > 1e-6 * np.abs(totals))).any():
        caution(
            f"The total {totals[unmet][0]:,.6g} is not met, for its areas are all controlled, and "
            f"stay: {move.keys.where(unmet[groups.code])}."
        )
    negative = (mean < 0) & ~move.fixed
    if move.method == "ratio" and negative.any():
        caution(
            f"The estimates differ in sign, being negative for {move.keys.where(negative)}. A "
            "ratio "
            'moves those against the others, and may move all far. Use method "difference".'
        )
