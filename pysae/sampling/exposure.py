"""Counts of cases in a population, or against those expected."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pysae.sampling.counts import CountSampling
from pysae.tables.reading import Table
from pysae.tables.survey import Survey
from pysae.tables.transforms import Transform


@dataclass(frozen=True)
class ExposureSampling(CountSampling):
    link = Transform("log")
    response: str
    exposure: str

    def columns(self) -> list[str]:
        return [self.response]

    def denominator(self) -> str:
        return self.exposure

    def equation(self, row: str) -> str:
        return f"{self.response}{row} ~ {self.distribution(f'{self.exposure}{row} * theta{row}')}"

    def words(self) -> str:
        return f"{self.kind.title}; theta is the rate for each unit of {self.exposure}"

    def read(self, table: Table, key_columns: Mapping[str, str]) -> Survey:
        survey, counts = self.read_counts(table, key_columns, self.exposure)
        cases, size = counts.cases, counts.size
        return self.with_counts(survey, counts, cases / size, np.sqrt(cases) / size)
