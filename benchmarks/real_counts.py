"""The real tables of counts."""

import pandas as pd

from benchmarks.common import SHARED


def murders():
    """Every year's, without the one county that the bundled graph lacks."""
    table = pd.read_csv(SHARED / "data/counts/county_murders.csv.gz", dtype={"fips": str})
    return table[table.fips != "02280"]


def ohio():
    """Lung cancer deaths by county and year, with ``t`` in decades from 1978."""
    table = pd.read_csv(SHARED / "data/counts/ohio_lung_cancer.csv", dtype={"fips": str})
    table = table.groupby(["fips", "year"], as_index=False)[["deaths", "population"]].sum()
    return table.assign(t=(table.year - 1978) / 10)
