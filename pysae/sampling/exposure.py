"""Counts of cases in a population, or against those expected."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pysae.sampling.counts import CountSampling
from pysae.tables.reading import Table
from pysae.tables.survey import Counts, Survey
from pysae.tables.transforms import Transform

# Cases that are expected at the table's own rates sum to those observed, but for rounding.
_SAME_TOTAL, _LIKE_TOTAL = 1.02, 20


@dataclass(frozen=True)
class ExposureSampling(CountSampling):
    response: str
    link: Transform
    exposure: str

    def columns(self) -> list[str]:
        return [self.response]

    def denominator(self) -> str:
        return self.exposure

    @property
    def _is_named_expected(self) -> bool:
        return self.exposure == "E" or bool(re.search("(?i)(?<![a-z])expected", self.exposure))

    def equation(self, row: str) -> str:
        mean = f"{self.exposure}{row} * theta{row}" + f" / {self.link.out_of:g}" * (
            self.link.out_of != 1
        )
        return f"{self.response}{row} ~ {self.distribution(mean)}"

    def words(self) -> str:
        if self._is_named_expected:
            return f"{self.kind.title}; theta is the relative risk"
        return f"{self.kind.title}; theta is the rate for each {self.link.base} of {self.exposure}"

    def read(self, table: Table, key_columns: Mapping[str, str]) -> Survey:
        survey, counts = self.read_counts(table, key_columns, self.exposure)
        counts = replace(
            counts,
            is_size_expected=_has_like_total(
                counts, _LIKE_TOTAL if self._is_named_expected else _SAME_TOTAL
            )
            and self.link.out_of == 1,
        )
        cases, size = counts.given, counts.size / self.link.out_of
        return self.with_counts(survey, counts, cases / size, np.sqrt(cases) / size)


def _has_like_total(counts: Counts, factor: float) -> bool:
    least, most, size = np.nansum([counts.cases, counts.most, counts.size], axis=1)
    return bool(least / factor <= size <= most * factor)
