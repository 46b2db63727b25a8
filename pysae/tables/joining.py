"""Bringing columns from one table into another, matched by label."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from pysae.errors import InputError, listing
from pysae.tables.cells import composed, labels_of
from pysae.tables.reading import Table


def _index(table: Table, on: Sequence[str]) -> pd.MultiIndex:
    table.require(on)
    return pd.MultiIndex.from_arrays([[*map(composed, labels_of(table.frame[c]))] for c in on])


def _names(index: pd.Index) -> str:
    return listing(dict.fromkeys(" ".join(key) for key in index))


def join(
    table: Table, other: Table, on: Sequence[str], columns: Mapping[str, str], optional: bool
) -> Table:
    """``columns`` maps each new name to its column in ``other``.

    Every row must find a match, unless ``optional`` allows it to be left blank.
    """
    other.require(columns.values())
    if taken := [name for name in columns if name in table.frame]:
        raise InputError(
            f"{table.name} already has {listing(taken)}. Give the joined column another name."
        )
    ours, theirs = _index(table, on), _index(other, on)
    if theirs.has_duplicates:
        raise InputError(
            f"{other.name} has several rows for {_names(theirs[theirs.duplicated()])}. Narrow it "
            "with where, or join on more columns."
        )
    unmatched = ~ours.isin(theirs)
    if unmatched.all() or (unmatched.any() and not optional):
        raise InputError(
            f"{other.name} has no row for {_names(ours[unmatched])}. Make the labels in "
            f"{listing(on)} agree, or set optional = true to leave some rows blank."
        )
    found = other.frame.set_axis(theirs).reindex(ours).set_axis(table.frame.index)
    frame = table.frame.assign(**{new: found[old] for new, old in columns.items()})
    checksum = hashlib.sha256(f"{table.checksum}{other.checksum}".encode()).hexdigest()
    files, notes = (*table.files, *other.files), (*table.notes, *other.notes)
    return replace(table, frame=frame, checksum=checksum, files=files, notes=notes)
