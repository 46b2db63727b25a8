"""The records of a survey, checked and sorted into domains."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pysae.arrays import Floats, Ints, Mask
from pysae.cautions import caution
from pysae.direct.request import Request, names
from pysae.errors import InputError, listing
from pysae.tables.blocks import Block, rows_in_words
from pysae.tables.cells import label, label_order
from pysae.tables.keys import Keys, read_keys
from pysae.tables.labels import spelt_twice, warn_of_spellings
from pysae.tables.numerals import PLAIN
from pysae.tables.reading import Table
from pysae.tables.records import Records
from pysae.tables.times import time_labels


@dataclass(frozen=True)
class Sample:
    """A domain is an area, at a time if there are times.

    ``design`` lists the block's records that have a weight: they all count towards the design.
    ``members`` lists those that an estimate uses, by domain; ``domain`` and ``weight`` are theirs.
    """

    request: Request
    block: Block
    replicates: list[str]
    keys: Keys
    design: Ints
    members: Ints
    domain: Ints
    weight: Floats

    @cached_property
    def n_domains(self) -> int:
        return max(len(self.keys.values), 1)

    @cached_property
    def spans(self) -> list[slice]:
        """Where each domain lies in ``members``."""
        ends = np.searchsorted(self.domain, np.arange(self.n_domains + 1))
        return list(map(slice, ends[:-1], ends[1:]))

    def values(self, column: str) -> Floats:
        return self.block.numbers(column)[self.members]

    def sums(self, values: Floats | Mask) -> Floats:
        """By domain."""
        return np.bincount(self.domain, values, self.n_domains).astype(float)

    def where(self, domains: Mask) -> str:
        return self.keys.where(domains) if self.keys.columns else "the whole sample"

    def groups(self, columns: Sequence[str], within: Ints | None = None) -> Ints:
        """A code from 0 for each of ``design``, by its labels in these columns."""
        group = np.zeros(len(self.design), dtype=np.intp) if within is None else within
        for column in columns:
            labels = self.block.labels[column]
            codes = labels.codes[self.design]
            self.require_complete(column, codes < 0)
            group = pd.factorize(group * len(labels.categories) + codes, sort=True)[0]
        return group

    def require_complete(self, column: str, blank: Mask) -> None:
        if blank.any():
            raise InputError(
                f"{column} is part of the design, but is blank in {self.rows(blank)}. Fill it in."
            )

    def rows(self, chosen: Mask) -> str:
        """Some of ``design``, in words."""
        return rows_in_words(self.block.rows[self.design[chosen]])

    def strata_in_words(self, chosen: Mask) -> str:
        """The strata of some of ``design``."""
        if not (columns := names(self.request.strata)):
            return "the sample"
        labels = pd.DataFrame({c: self.block.labels[c][self.design[chosen]] for c in columns})
        found = labels.drop_duplicates().sort_values(columns).itertuples(index=False)
        return f"{' by '.join(columns)} {listing((' '.join(each) for each in found), most=20)}"


def read_sample(records: Records, request: Request) -> Sample:
    weight = str(request.weight)
    numbers = [*request.measured, weight, *names(request.fpc)]
    labels = [*request.keys.values(), *names(request.strata), *names(request.cluster)]
    replicates = _replicate_columns(records, request, records.headings([*numbers, *labels]))
    block = records.read([*replicates, *dict.fromkeys(numbers)], [*dict.fromkeys(labels)])
    weights = block.numbers(weight)
    blanks = {column: np.isnan(block.numbers(column)) for column in (weight, *request.measured)}
    blanks |= {column: block.labels[column].codes < 0 for column in request.keys.values()}
    is_used = ~np.any(list(blanks.values()), axis=0)
    if not (is_used & (weights > 0)).any():
        raise InputError(
            f"There is no row in {records.name} where {weight} is positive and there is a value "
            f"in each of {listing(list(blanks)[1:] or [weight])}. Check those columns."
        )
    _report(block, request, blanks, weights)
    keys, domain = _domains(block, request, records.name)
    # Its replicate weights need not be 0 where a record's weight is.
    members = np.flatnonzero(is_used if replicates else is_used & (weights != 0))
    members = members[np.argsort(domain[members], kind="stable")]
    design = np.flatnonzero(~blanks[weight])
    return Sample(
        request, block, replicates, keys, design, members, domain[members], weights[members]
    )


def _replicate_columns(records: Records, request: Request, others: dict[str, str]) -> list[str]:
    found = []
    for name in names(request.replicates):
        if name in records.columns or not set(name) & set("*?["):
            found.append(records.headings([*others, name])[name])
        elif matched := [c for c in records.matching(name) if c != others[str(request.weight)]]:
            found += matched
        else:
            raise InputError(
                f"The replicates {name} match no column of {records.name} but the weight. Its "
                f"columns are {listing(records.columns, most=20)}."
            )
    if taken := [column for column in found if column in others.values()]:
        raise InputError(
            f"replicates takes in {listing(taken)}, which has another role. Name only the "
            "replicate weights."
        )
    if len(found := list(dict.fromkeys(found))) == 1:
        raise InputError(
            f"replicates names only {found[0]}. Name them all, in a list or as a glob such as rep*."
        )
    stems = {re.sub(r"\d+", "#", column) for column in found}
    taken = [*found, *others.values()]
    if left := [c for c in records.columns if re.sub(r"\d+", "#", c) in stems and c not in taken]:
        caution(
            f"replicates takes {len(found)} columns, but not {len(left)} that are named like them: "
            f"{listing(left)}. With only some replicates the errors may be wrong."
        )
    return found


def _report(block: Block, request: Request, blanks: dict[str, Mask], weights: Floats) -> None:
    def share(rows: Mask) -> str:
        return f"{rows.sum():,} of {len(rows):,} records ({block.where(rows)})"

    for column, blank in blanks.items():
        if blank.any():
            fate = "the design" if column == request.weight else "the estimates, not the design"
            caution(f"{column} is blank in {share(blank)}. They are left out of {fate}.")
    if (zero := weights == 0).any():
        caution(f"{request.weight} is 0 in {share(zero)}. They are in the design, but not in n.")
    if (negative := weights < 0).any():
        caution(f"{request.weight} is negative in {share(negative)}. It is used as it is.")
    for column in names(request.strata):
        warn_of_spellings(block.labels[column].categories, column)
    for column in names(request.cluster):
        # A cluster may be a household, so its label is not given.
        if spelt_twice(block.labels[column].categories):
            caution(
                f"{column} has labels that differ only in leading zeros, case or spacing. They "
                "are kept apart. If they are one, spell them alike."
            )


def _domains(block: Block, request: Request, source: str) -> tuple[Keys, Ints]:
    """The keys that occur, in order, and each record's place among them, or -1."""
    if not request.keys:
        return Keys({}, pd.DataFrame(), pd.DataFrame()), np.zeros(len(block.rows), dtype=np.intp)
    levels, codes = {}, []
    for role, column in request.keys.items():
        labels = block.labels[column]
        texts = labels.categories.tolist()
        if role == "time":
            texts = [label(float(text)) if PLAIN.fullmatch(text) else text for text in texts]
            texts = time_labels(texts, column)
        distinct = list(set(texts))
        levels[column] = pd.Index(distinct, dtype=object)[label_order(distinct)]
        codes.append(np.append(levels[column].get_indexer(pd.Index(texts)), -1)[labels.codes])
    is_known, shape = np.min(codes, axis=0) >= 0, [len(each) for each in levels.values()]
    domain = np.full(len(is_known), -1)
    cells = np.ravel_multi_index([each[is_known] for each in codes], shape)
    domain[is_known], present = pd.factorize(cells, sort=True)
    places = zip(levels, np.unravel_index(present, shape), strict=True)
    frame = pd.DataFrame({column: levels[column][place] for column, place in places}, dtype=object)
    return read_keys(Table(frame, source, "", is_text=True), request.keys), domain
