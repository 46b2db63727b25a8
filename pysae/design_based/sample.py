"""The records of a survey, checked and sorted into domains."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pysae.arrays import Floats, Ints, Mask
from pysae.cautions import caution
from pysae.design_based.domains import read_domains
from pysae.design_based.measures import CATEGORY_REMEDY, measured_values
from pysae.design_based.request import Request
from pysae.design_based.subpopulation import conditions, in_subpopulation
from pysae.errors import InputError, ReadingError, listing
from pysae.tables.blocks import Block, NotNumbersError, rows_in_words
from pysae.tables.cells import folded
from pysae.tables.keys import Keys
from pysae.tables.labels import spelt_twice, warn_of_spellings
from pysae.tables.missing import bare_code_remedy
from pysae.tables.records import Records
from pysae.tables.roles import names
from pysae.tables.suspect_codes import warn_of_codes, warn_of_no_area


@dataclass(frozen=True)
class Sample:
    """A domain is an area, at a time if there are times.

    ``design`` lists the block's records that have a weight: they all count towards the design.
    ``members`` lists those that an estimate uses, by domain; ``domain``, ``weight`` and
    ``values`` are theirs. ``key_table`` has the domains' keys as the results give them.
    """

    request: Request
    block: Block
    replicates: list[str]
    keys: Keys
    key_table: pd.DataFrame
    design: Ints
    members: Ints
    domain: Ints
    weight: Floats
    values: Floats
    blank_remedy: str

    @cached_property
    def n_domains(self) -> int:
        return max(len(self.keys.values), 1)

    @cached_property
    def spans(self) -> list[slice]:
        """Where each domain lies in ``members``."""
        ends = np.searchsorted(self.domain, np.arange(self.n_domains + 1))
        return list(map(slice, ends[:-1], ends[1:]))

    @property
    def denominator(self) -> Floats:
        """Ones, unless the statistic is a ratio."""
        column = self.request.denominator
        return self.block.numbers(column)[self.members] if column else np.ones(len(self.members))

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
                + self.blank_remedy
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
    weight, (block, replicates) = str(request.weight), _read(records, request)
    weights, is_inside = block.numbers(weight), in_subpopulation(records, block, request.where)
    blanks = {column: np.isnan(block.numbers(column)) for column in (weight, *request.measured)}
    labelled = [*request.key_columns, *names(request.value) * (request.category is not None)]
    blanks |= {column: block.labels[column].codes < 0 for column in labelled}
    is_used = is_inside & ~np.any(list(blanks.values()), axis=0)
    if not (is_used & (weights > 0)).any():
        raise InputError(
            f"There is no row in {records.name} where {weight} is positive and there is a value "
            f"in each of {listing(list(blanks)[1:] or [weight])}. Check those columns."
        )
    remedy = bare_code_remedy(records.options, str(request.value))
    _report(block, request, blanks, is_inside, remedy)
    _warn_of_codes(block, request, is_used & (weights != 0))
    values = measured_values(records, block, request, is_used & (weights != 0))
    keys, key_table, domain = read_domains(records, block, request)
    # Its replicate weights need not be 0 where a record's weight is.
    members = np.flatnonzero(is_used if replicates else is_used & (weights != 0))
    members = members[np.argsort(domain[members], kind="stable")]
    design, own = np.flatnonzero(~blanks[weight]), (domain[members], weights[members])
    return Sample(
        request, block, replicates, keys, key_table, design, members, *own, values[members], remedy
    )


def _read(records: Records, request: Request) -> tuple[Block, list[str]]:
    asked = conditions(request.where)
    numbers = [*request.measured, str(request.weight), *names(request.fpc)]
    numbers += [each.column for each in asked if each.is_comparison]
    labels = [*request.key_columns, *names(request.strata), *names(request.cluster)]
    labels += [each.column for each in asked if not each.is_comparison]
    labels += names(request.value) * (request.category is not None)
    replicates = _replicate_columns(records, request, records.headings([*numbers, *labels]))
    try:
        block = records.read([*replicates, *dict.fromkeys(numbers)], [*dict.fromkeys(labels)])
    except NotNumbersError as error:
        if folded(error.column) != folded(str(request.value)) or "decimal" in str(error):
            raise
        raise ReadingError(f"{error} {CATEGORY_REMEDY}") from error
    return block, replicates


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


def _report(
    block: Block, request: Request, blanks: dict[str, Mask], is_inside: Mask, remedy: str
) -> None:
    def share(rows: Mask) -> str:
        return f"{rows.sum():,} of {len(rows):,} records ({block.where(rows)})"

    weights = block.numbers(str(request.weight))
    for column, blank in blanks.items():
        if (blank := blank if column == request.weight else blank & is_inside).any():
            fate = "the design" if column == request.weight else "the estimates, not the design"
            caution(
                f"{column} is blank in {share(blank)}. They are left out of {fate}."
                + remedy * (column != request.value)
            )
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


def _warn_of_codes(block: Block, request: Request, is_used: Mask) -> None:
    weights = block.numbers(weight := str(request.weight))
    for column in (*request.measured, weight):
        warn_of_codes(block, column, is_used)
    for column in request.key_columns:
        labels = block.labels[column]
        sums = np.bincount(labels.codes[is_used], np.abs(weights[is_used]), len(labels.categories))
        warn_of_no_area(column, labels.categories.tolist(), sums / sums.sum(), "the weight")
    if request.statistic == "total" and _are_normalised(positive := weights[weights > 0]):
        caution(
            f"{weight} averages {positive.mean():,.7g}, so it seems to be normalised to the sample "
            "size, as the DHS's weights are. If so, these totals count no population, and only "
            "means and shares have a meaning. Rescale the weights to sum to the population."
        )


def _are_normalised(weights: Floats) -> bool:
    """To a mean of 1, perhaps with implied decimals. A part of such a file averages near that."""
    mean, is_unequal = weights.mean(), weights.min() < 0.99 * weights.mean()
    is_power = mean > 900 and abs(np.log10(mean) - round(np.log10(mean))) < 5e-5
    is_near_one = mean < 1.1 and weights.min() < 0.99
    return bool(is_near_one or (is_unequal and (is_power or abs(mean / 1e6 - 1) < 0.1)))
