"""The domains that occur among the records, and their keys."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pysae.arrays import Ints
from pysae.design_based.request import Request
from pysae.errors import InputError, listing
from pysae.tables.blocks import Block
from pysae.tables.cells import label, label_order
from pysae.tables.keys import Keys, read_keys, whole_if_lossless
from pysae.tables.labels import warn_of_spellings
from pysae.tables.numerals import PLAIN
from pysae.tables.privacy import confidential
from pysae.tables.reading import Table
from pysae.tables.records import Records
from pysae.tables.roles import names, subgroup_columns
from pysae.tables.times import time_labels


def read_domains(
    records: Records, block: Block, request: Request
) -> tuple[Keys, pd.DataFrame, Ints]:
    """Their keys in order; the same as the results give them; and each record's place, or -1.

    Several columns of areas are joined in one more, so that a model can name it.
    """
    if not request.key_columns:
        keys = Keys({}, pd.DataFrame(), pd.DataFrame())
        return keys, pd.DataFrame(), np.zeros(len(block.rows), dtype=np.intp)
    frame, domain = _crossed(block, request)
    areas, roles = names(request.area), {}
    if areas:
        roles["area"] = "_".join(areas)
    if len(areas) > 1:
        frame.insert(len(areas), roles["area"], frame[areas].agg(" ".join, axis=1))
        if frame.drop_duplicates(areas)[roles["area"]].duplicated().any():
            raise InputError(
                f"Joined by a space, {listing(areas)} give two areas one name. Use their codes."
            )
        for column in areas:
            warn_of_spellings(frame[column], column)
    roles |= subgroup_columns(request.subgroup)
    if request.time:
        roles["time"] = request.time
    keys = read_keys(Table(frame, records.name, "", is_text=True), roles)
    table = frame.assign(**{c: whole_if_lossless(frame[c]) for c in areas} | dict(keys.frame()))
    for column in request.key_columns:
        if (typed := records.in_own_type(column, frame[column])) is not None:
            table[column] = typed
    return keys, table, domain


def _crossed(block: Block, request: Request) -> tuple[pd.DataFrame, Ints]:
    levels, codes = {}, []
    for column in request.key_columns:
        labels = block.labels[column]
        texts = _times(block, column) if column == request.time else labels.categories.tolist()
        distinct = list(set(texts))
        levels[column] = pd.Index(distinct, dtype=object)[label_order(distinct)]
        codes.append(np.append(levels[column].get_indexer(pd.Index(texts)), -1)[labels.codes])
    is_known, domain = np.min(codes, axis=0) >= 0, np.full(len(block.rows), -1)
    cell = np.zeros(is_known.sum(), dtype=np.intp)
    for own, level in zip(codes, levels.values(), strict=True):
        cell = pd.factorize(cell * len(level) + own[is_known], sort=True)[0]
    domain[is_known], some = cell, np.empty(cell.max() + 1, dtype=np.intp)
    some[cell] = np.flatnonzero(is_known)
    found = {column: levels[column][own[some]] for column, own in zip(levels, codes, strict=True)}
    frame = pd.DataFrame(found, dtype=object)
    return _with_every_subgroup(frame, domain, levels, names(request.subgroup))


def _with_every_subgroup(
    frame: pd.DataFrame, domain: Ints, levels: Mapping[str, pd.Index], subgroups: list[str]
) -> tuple[pd.DataFrame, Ints]:
    """A subgroup with no record in some area gets a row there, so that a model predicts it."""
    if not subgroups or len(subgroups) == len(levels):
        return frame, domain
    others = frame.drop(columns=subgroups).drop_duplicates()
    whole = others.merge(frame[subgroups].drop_duplicates(), how="cross")[list(levels)]
    codes = [level.get_indexer(pd.Index(whole[column])) for column, level in levels.items()]
    whole = whole.iloc[np.lexsort(codes[::-1])].reset_index(drop=True).astype(object)
    place = pd.MultiIndex.from_frame(whole).get_indexer(pd.MultiIndex.from_frame(frame))
    return whole, np.append(place, -1)[domain]


def _times(block: Block, column: str) -> list[str]:
    """A cell that is no time is named by its row, since it may be anything."""
    labels = block.labels[column]
    texts = [label(float(text)) if PLAIN.fullmatch(text) else text for text in labels.categories]
    try:
        with confidential():
            return time_labels(texts, column)
    except InputError:
        if not (odd := [k for k, text in enumerate(texts) if not _is_time(text)]):
            raise
        raise InputError(
            f"{column} holds no time in {block.where(np.isin(labels.codes, odd))}. Write the times "
            "as years (1999), quarters (1999Q1), months (1999-03), dates (1999-03-31) or spans "
            "(1995-1999)."
        ) from None


def _is_time(text: str) -> bool:
    try:
        time_labels([text], "")
    except InputError as error:
        return "day or the month" in str(error)
    return True
