"""Lining up estimates with a truth by key, so that all are scored on the same rows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pysae.arrays import Mask
from pysae.assess.entries import Entry
from pysae.errors import InputError, listing


def scored_truth(truth: Entry, entries: Sequence[Entry]) -> Entry:
    """The rows of the truth that have a value, at the times that the estimates cover."""
    truth = _take(truth, truth.values["estimate"].notna().to_numpy())
    if truth.values.empty:
        raise InputError("The truth is blank in every row. Name the column that holds it.")
    timed = [entry for entry in entries if "time" in entry.keys.columns]
    if not timed:
        return truth
    # The fits set the span; a comparator often runs longer than the study.
    spans = [set(entry.keys.levels("time")) for entry in timed if entry.converged is not None]
    covered = (
        set.union(*spans)
        if spans
        else set.intersection(*(set(e.keys.levels("time")) for e in timed))
    )
    in_span = truth.keys.labels["time"].isin(covered).to_numpy()
    if not in_span.any():
        raise InputError(
            f"The truth is for {truth.keys.columns['time']} {listing(truth.keys.levels('time'))}, "
            "which the estimates do not cover. Give a truth for one of their times."
        )
    return _take(truth, in_span)


def matched(entry: Entry, truth: Entry) -> tuple[pd.DataFrame, str | None]:
    """An entry's values in the truth's rows, and a note if it has areas that the truth lacks."""
    keys = truth.keys
    if "time" in entry.keys.columns:
        entry = _take(entry, entry.keys.labels["time"].isin(keys.levels("time")).to_numpy())
    elif "time" in keys.columns:
        if len(times := keys.levels("time")) > 1:
            raise InputError(
                f"{entry.name} has no time column, but the truth has values for {listing(times)}. "
                "Keep only the truth's rows for the time that was estimated."
            )
        keys = keys.without("time")
    values = entry.values.set_axis(entry.keys.index).reindex(keys.index).reset_index(drop=True)
    extra = ~entry.keys.index.isin(keys.index)
    if (missing := np.isnan(values["estimate"].to_numpy())).any():
        others = f", while the truth lacks its {entry.keys.where(extra)}" if extra.any() else ""
        raise InputError(
            f"{entry.name} has no estimate for {truth.keys.where(missing)}{others}. Make the "
            f"labels in {keys.columns['area']} agree (leading zeros count), or take those rows "
            "out of the truth."
        )
    note = f"The truth has no value for {entry.keys.where(extra)}; they are not scored."
    return values, note if extra.any() else None


def _take(entry: Entry, rows: Mask) -> Entry:
    return Entry.of(entry.name, entry.keys.take(rows), entry.values[rows], entry.converged)
