"""Counts of cases in a population, or against those expected."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pysae.arrays import Floats
from pysae.sampling.counts import CountSampling
from pysae.sampling.likelihoods import PoissonLikelihood
from pysae.tables.reading import Table
from pysae.tables.survey import Counts, Survey
from pysae.tables.transforms import Transform


@dataclass(frozen=True)
class PoissonSampling(CountSampling):
    family, size_name, likelihood_of = "poisson", "exposure", PoissonLikelihood
    link = Transform("log")
    response: str
    exposure: str

    def columns(self) -> list[str]:
        return [self.response]

    def denominator(self) -> str:
        return self.exposure

    def equation(self, row: str) -> str:
        return f"{self.response}{row} ~ Poisson({self.exposure}{row} * theta{row})"

    def words(self) -> str:
        return f"Poisson; theta is the rate for each unit of {self.exposure}"

    def read(self, table: Table, key_columns: Mapping[str, str]) -> Survey:
        survey, counts = self.read_counts(table, key_columns, self.exposure)
        cases, size = counts.cases, counts.size
        return self.with_counts(survey, counts, cases / size, np.sqrt(cases) / size)

    def rough_theta(self, counts: Counts) -> Floats:
        pooled = (np.nansum(counts.cases) + 0.5) / np.nansum(counts.size)
        return np.asarray(np.log((counts.cases + 1) / (counts.size + 1 / pooled)))
