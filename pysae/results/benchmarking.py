"""Moving estimates so that they aggregate to published totals."""

import warnings
from collections.abc import Callable
from numbers import Real

import numpy as np
import pandas as pd

from pysae.arrays import Floats
from pysae.errors import InputError, listing, require_choice
from pysae.results.posterior import summarise
from pysae.results.publishing import Groups, summary_table
from pysae.tables.cells import numbers
from pysae.tables.keys import Keys, read_keys
from pysae.tables.reading import TableSource, read_table
from pysae.tables.survey import normal_multiplier
from pysae.tables.transforms import Transform

METHODS = ("ratio", "difference", "precision")


def read_totals(totals: float | TableSource, groups: Groups, transform: Transform) -> Floats:
    """Each group's total, which its rows must be able to reach."""
    given = _matched(totals, groups)
    low, high = transform.bounds
    reach = groups.combine(np.ones(len(groups.code)))
    if (outside := (given < low * reach) | (given > high * reach)).any():
        raise InputError(
            f"The total {given[outside][0]:g} cannot be reached by estimates that lie from {low:g} "
            f"to {high:g}. Give the totals in the estimates' units."
        )
    return given


def _matched(totals: float | TableSource, groups: Groups) -> Floats:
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
            stacklevel=4,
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
    transform: Transform,
) -> pd.DataFrame:
    """With ``draws``, each is made to meet the totals; else the move counts as an added error."""
    require_choice("method", method, METHODS)

    def moved(values: Floats) -> Floats:
        loads = {"ratio": values, "difference": 1 + 0 * values, "precision": before["sd"] ** 2}
        capacity = groups.combine(loads[method])
        if (stuck := np.atleast_2d(capacity).min(axis=0) <= 0).any():
            what = "variances" if method == "precision" else "values"
            raise InputError(
                f"The {method} method cannot move {keys.where(stuck[groups.code])}, whose {what} "
                'may sum to 0 or less. Use "difference".'
            )
        step = (totals - groups.combine(values)) / capacity
        return np.asarray(values + loads[method] * step[..., groups.code])

    estimate, (low, high) = moved(before["mean"]), transform.bounds
    if (outside := (estimate < low) | (estimate > high)).any():
        raise InputError(
            f"The {method} method moves {keys.where(outside)} out of the range from {low:g} to "
            f"{high:g}. Use another method."
        )
    _warn_of_far_totals(groups, totals, before)
    after = summarise(moved(draws()), level) if draws else _widened(before, estimate, level)
    after |= {end: np.clip(after[end], low, high) for end in ("lower", "upper")}
    return summary_table(keys.frame(), estimate, after).assign(adjustment=estimate - before["mean"])


def _widened(before: dict[str, Floats], estimate: Floats, level: float) -> dict[str, Floats]:
    """Each interval keeps its shape in SDs; that of a value known exactly becomes normal."""
    sd = np.hypot(before["sd"], estimate - before["mean"])
    after = {"sd": sd}
    for end, sign in (("lower", -1), ("upper", 1)):
        reach = np.full(len(sd), sign * normal_multiplier(level))
        np.divide(before[end] - before["mean"], before["sd"], out=reach, where=before["sd"] > 0)
        after[end] = estimate + reach * sd
    return after


def _warn_of_far_totals(groups: Groups, totals: Floats, before: dict[str, Floats]) -> None:
    # No correlation between the rows could give an aggregate a larger SD than this.
    own, largest_sd = groups.combine(before["mean"]), groups.combine(before["sd"])
    if (far := np.abs(totals - own) > np.maximum(0.2 * np.abs(own), 3 * largest_sd)).any():
        warnings.warn(
            f"The estimates aggregate to {own[far][0]:,.6g} where the total is "
            f"{totals[far][0]:,.6g}. Check the units, and that rates have weights and counts none.",
            stacklevel=4,
        )
