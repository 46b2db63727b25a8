"""Estimates scored against a truth, such as a census."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pysae.arrays import Floats
from pysae.assess.entries import Entry, fit_entry, table_entry
from pysae.assess.matching import matched, scored_truth, span_notes
from pysae.assess.revisions import revisions
from pysae.errors import (
    InputError,
    listing,
    require_choice,
    require_known,
    require_level,
    require_text,
    require_texts,
)
from pysae.results.fit import Fit, result_of
from pysae.tables.reading import Table, TableSource, read_table
from pysae.tables.roles import in_order
from pysae.tables.uncertainty import normal_multiplier

DIRECT = "direct"
KEY_ROLES = ("area", "time", "outcome")
_TRUTH = "truth"


def compare(
    estimates: Mapping[str, Fit | TableSource],
    truth: TableSource | Fit,
    *,
    value: str | Mapping[str, str] | None = None,
    baseline: str | None = None,
    level: float = 0.95,
    area: str | None = None,
    time: str | None = None,
    outcome: str | None = None,
) -> pd.DataFrame:
    """Score estimates against a truth, matching rows by key.

    With ``error = estimate - truth``, the four measures are means over the scored rows: ``arb``
    of ``|error / truth|``, ``asrb`` of its square, ``aab`` of ``|error|``, ``asd`` of its square.
    The counts are of errors that reach 5.0% and 10.0%, when rounded to one decimal place.

    Parameters
    ----------
    estimates
        Fits, DataFrames or CSV paths, by name. A table's ``lower`` and ``upper`` give coverage.
    truth
        A DataFrame or a CSV path. Its rows at times that the fits do not cover are not used.
        An earlier `Fit` in its place gives the table of revisions.
    value
        The column of values in the tables: one name, or a mapping from their names (``"truth"``
        for the truth). Not needed where it is ``estimate`` or the only numeric column.
    baseline
        The name that improvements are measured over; by default the direct estimates.
    level
        The level of the fits' and the direct estimates' intervals.
    area, time, outcome
        The tables' key columns; by default those of the fits.

    Returns
    -------
    DataFrame
        ``model, arb, asrb, aab, asd, coverage, over_5_percent, over_10_percent, n``, the
        ``*_improvement`` of each measure in percent, and ``converged``. The fits' direct
        estimates are the row ``direct``. Revisions are by row: the keys, ``model, earlier,
        estimate, revision, revision_sd, z``, and whether that is ``unexplained`` at the ``level``.
    """
    require_level("level", level)
    require_texts(area=area, time=time, outcome=outcome)
    if not isinstance(estimates, Mapping) or not estimates:
        raise InputError('compare needs estimates by name, as in compare({"SPM": fit}, census).')
    require_free_names(estimates)
    fits = {name: each for name, each in estimates.items() if isinstance(each, Fit)}
    if isinstance(truth, Fit):
        if len(fits) < len(estimates) or any([value, baseline, area, time, outcome]):
            raise InputError(
                "The truth is a fit, which asks for revisions. Those take only a level, and fits "
                "(a folder or its fit.nc) in place of tables of estimates."
            )
        return revisions(fits, truth, level)
    tables = {
        name: read_table(source, f"the {name} table")
        for name, source in {**estimates, _TRUTH: truth}.items()
        if not isinstance(source, Fit)
    }
    named = {"area": area, "time": time, "outcome": outcome}
    keys = shared_keys([result_of(fit).keys.columns for fit in fits.values()], named)
    columns = _value_columns(value, tables)
    entries = {name: table_entry(name, tables[name], keys, columns.get(name)) for name in tables}
    for name, fit in fits.items():
        result_of(fit).warn_unless_converged(name)
        entries[name] = fit_entry(name, fit, level)
    table, notes = score([entries[name] for name in estimates], entries[_TRUTH], baseline, level)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return table


def require_free_names(names: Iterable[str]) -> None:
    if taken := [name for name in names if name in (DIRECT, _TRUTH)]:
        raise InputError(f"The name {listing(taken)} is kept for the comparison. Choose another.")


def shared_keys(
    of_fits: Iterable[Mapping[str, str]], named: Mapping[str, str | None]
) -> dict[str, str]:
    """The key columns that tables must have, to be matched with these fits."""
    keys: dict[str, str] = {}
    for columns in of_fits:
        keys = {**columns, **keys}
    keys |= {role: name for role, name in named.items() if name}
    if "area" not in keys:
        raise InputError("There is no fit to take the keys from. Name area, and time if any.")
    return in_order(keys)


def _value_columns(
    value: str | Mapping[str, str] | None, tables: Mapping[str, Table]
) -> Mapping[str, str]:
    if isinstance(value, Mapping):
        require_known("table in value", value, tables)
        return value
    if value is None:
        return {}
    require_text("value", value)
    holders = [name for name, table in tables.items() if table.has(value)]
    both = [name for name in holders if name != _TRUTH and "estimate" in tables[name].frame]
    if both and _TRUTH in holders and value != "estimate":
        raise InputError(
            f"{listing(both)} has both estimate and the truth's column {value}. Name the columns "
            f"by table, as in truth={value}."
        )
    return dict.fromkeys(holders or [_TRUTH], value)


def score(
    entries: Sequence[Entry], truth: Entry, baseline: str | None, level: float
) -> tuple[pd.DataFrame, list[str]]:
    """The table that `compare` returns, and notes on what could not be scored."""
    whole, truth = truth, scored_truth(truth, entries)
    actual = truth.values["estimate"].to_numpy()
    lined_up = {entry.name: matched(entry, truth) for entry in entries}
    values = {name: frame for name, (frame, _) in lined_up.items()}
    notes = [note for _, note in lined_up.values() if note]
    notes += span_notes(whole, truth, entries)
    notes += filter(None, (entry.level_note(level) for entry in entries))
    notes += [
        f"{name} was given the truth for {truth.keys.where(given)}, as an anchor; leave it out."
        for name, frame in values.items()
        if (
            given := (
                np.isclose(frame["upper"], frame["lower"], rtol=1e-12, atol=0)
                & np.isclose(frame["lower"], actual, atol=0)
            )
        ).any()
    ]
    if (zero := actual == 0).any():
        notes.append(f"The truth is 0 for {truth.keys.where(zero)}; relative measures are blank.")
    values = _direct_values(values, truth, level, notes) | values
    if baseline is not None:
        require_choice("baseline", baseline, values)
    reference = values.get(baseline or DIRECT)
    converged = {entry.name: entry.converged for entry in entries}
    rows = [
        {"model": name, **_row(frame, actual, reference), "converged": converged.get(name)}
        for name, frame in values.items()
    ]
    types = {"over_5_percent": "Int64", "over_10_percent": "Int64", "converged": "boolean"}
    return pd.DataFrame(rows).astype(types), list(dict.fromkeys(notes))


def _direct_values(
    values: Mapping[str, pd.DataFrame], truth: Entry, level: float, notes: list[str]
) -> dict[str, pd.DataFrame]:
    having = {name: frame for name, frame in values.items() if frame[DIRECT].notna().any()}
    if not having:
        return {}
    source, frame = next(iter(having.items()))
    direct, margin = frame[DIRECT], normal_multiplier(level) * frame["direct_se"]
    if not all(
        np.allclose(other[DIRECT], direct, atol=0, equal_nan=True) for other in having.values()
    ):
        notes.append(f"The direct estimates differ between the fits; those of {source} are scored.")
    if (unsampled := direct.isna().to_numpy()).any():
        notes.append(
            f"There is no direct estimate for {truth.keys.where(unsampled)}. The direct row, and "
            "improvements over it, leave them out."
        )
    table = pd.DataFrame({"estimate": direct, "lower": direct - margin, "upper": direct + margin})
    return {DIRECT: table}


def _measures(estimate: Floats, actual: Floats) -> dict[str, float]:
    error, relative = np.abs(estimate - actual), _relative_error(estimate, actual)
    losses = {"arb": relative, "asrb": relative**2, "aab": error, "asd": error**2}
    return {name: float(loss.mean()) for name, loss in losses.items()}


def _relative_error(estimate: Floats, actual: Floats) -> Floats:
    return np.abs((estimate - actual) / np.where(actual == 0, np.nan, actual))


def _row(frame: pd.DataFrame, actual: Floats, reference: pd.DataFrame | None) -> dict[str, Any]:
    estimate, lower, upper = (frame[name].to_numpy() for name in ("estimate", "lower", "upper"))
    has = ~np.isnan(estimate)
    row: dict[str, Any] = _measures(estimate[has], actual[has])
    improvements = dict.fromkeys(row, np.nan)
    if reference is not None:
        base = reference["estimate"].to_numpy()
        both = has & ~np.isnan(base)
        ours, theirs = (_measures(each[both], actual[both]) for each in (estimate, base))
        improvements |= {m: 100 * (1 - ours[m] / theirs[m]) for m in ours if theirs[m] > 0}
    has_intervals = not np.isnan((upper - lower)[has]).any()
    covered = (lower <= actual) & (actual <= upper)
    row["coverage"] = covered[has].mean() if has_intervals else np.nan
    # Fay's convention, so that the counts are those of a table of errors to one decimal place.
    percent = np.round(100 * _relative_error(estimate[has], actual[has]), 1)
    for limit in (5, 10):
        row[f"over_{limit}_percent"] = None if np.isnan(percent).any() else np.sum(percent >= limit)
    return row | {"n": has.sum()} | {f"{m}_improvement": gain for m, gain in improvements.items()}
