"""Lining up estimates with a truth by key, so that all are scored on the same rows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pysae.arrays import Mask
from pysae.assess.entries import Entry
from pysae.errors import InputError, listing


def scored_truth(truth: Entry, entries: Sequence[Entry]) -> Entry:
    """The rows of the truth that have a value, at the times and outcomes that are estimated."""
    truth = _take(truth, truth.values["estimate"].notna().to_numpy())
    if truth.values.empty:
        raise InputError("The truth is blank in every row. Name the column that holds it.")
    for role in truth.keys.without("area").columns:
        if keyed := [entry for entry in entries if role in entry.keys.columns]:
            truth = _within_span(truth, keyed, role)
    return truth


def span_notes(whole: Entry, scored: Entry, entries: Sequence[Entry]) -> list[str]:
    """Where narrowing the truth to ``scored`` may not be what was meant."""
    notes = []
    for role in whole.keys.without("area").columns:
        column, kept = whole.keys.columns[role], scored.keys.levels(role)
        given = _take(whole, whole.values["estimate"].notna().to_numpy()).keys.levels(role)
        if not (unused := [level for level in given if level not in kept]):
            continue
        for entry in entries:
            if role not in entry.keys.columns:
                notes.append(f"{entry.name} has no {column}; it is scored against {listing(kept)}.")
            elif role != "time" and (own := set(entry.keys.levels(role)) - set(given)):
                notes.append(
                    f"The estimates' {column} {listing(sorted(own))} and the truth's "
                    f"{listing(unused)} match nothing, and are not scored."
                )
    return notes


def _within_span(truth: Entry, entries: Sequence[Entry], role: str) -> Entry:
    # The fits set the span; a comparator often runs longer than the study.
    of_fits = [set(entry.keys.levels(role)) for entry in entries if entry.converged is not None]
    of_all = [set(entry.keys.levels(role)) for entry in entries]
    covered = set.union(*of_fits) if of_fits else set.intersection(*of_all)
    in_span = truth.keys.labels[role].isin(covered).to_numpy()
    if not in_span.any():
        raise InputError(
            f"The truth is for {truth.keys.columns[role]} {listing(truth.keys.levels(role))}, "
            f"which the estimates do not cover. Give a truth for one of their {role}s."
        )
    return _take(truth, in_span)


def matched(entry: Entry, truth: Entry) -> tuple[pd.DataFrame, str | None]:
    """An entry's values in the truth's rows, and a note if it has areas that the truth lacks."""
    keys = truth.keys
    for role in keys.without("area").columns:
        if role in entry.keys.columns:
            entry = _take(entry, entry.keys.labels[role].isin(keys.levels(role)).to_numpy())
        else:
            if len(levels := keys.levels(role)) > 1:
                kind = role.partition("_")[0]
                raise InputError(
                    f"{entry.name} has no {kind} column, but the truth has values for "
                    f"{listing(levels)}. Keep only the truth's rows for its own {kind}."
                )
            keys = keys.without(role)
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
