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
_SAME_TOTAL = 0.02


@dataclass(frozen=True)
class ExposureSampling(CountSampling):
    link = Transform("log")
    response: str
    exposure: str

    def columns(self) -> list[str]:
        return [self.response]

    def denominator(self) -> str:
        return self.exposure

    @property
    def _is_named_expected(self) -> bool:
        return self.exposure == "E" or bool(re.search("(?i)(?<![a-z])expected", self.exposure))

    def equation(self, row: str) -> str:
        return f"{self.response}{row} ~ {self.distribution(f'{self.exposure}{row} * theta{row}')}"

    def words(self) -> str:
        if self._is_named_expected:
            return f"{self.kind.title}; theta is the relative risk"
        return f"{self.kind.title}; theta is the rate for each unit of {self.exposure}"

    def read(self, table: Table, key_columns: Mapping[str, str]) -> Survey:
        survey, counts = self.read_counts(table, key_columns, self.exposure)
        counts = replace(
            counts, is_size_expected=self._is_named_expected or _has_same_total(counts)
        )
        cases, size = counts.given, counts.size
        return self.with_counts(survey, counts, cases / size, np.sqrt(cases) / size)


def _has_same_total(counts: Counts) -> bool:
    least, most, size = np.nansum([counts.cases, counts.most, counts.size], axis=1)
    return bool((1 - _SAME_TOTAL) * least <= size <= (1 + _SAME_TOTAL) * most)
