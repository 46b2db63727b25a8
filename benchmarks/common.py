"""What the benchmarks share. Run each from the repository's root: python -m benchmarks.NAME"""

import os
from pathlib import Path

import pandas as pd

SHARED = Path(os.environ.get("PYSAE_SHARED", "../shared"))


def state_table(name: str) -> pd.DataFrame:
    return pd.read_csv(SHARED / "data" / "states" / f"{name}.csv")


def print_row(*cells: object) -> None:
    """A row of a Markdown table, as the docs show it."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def long_state_panel() -> pd.DataFrame:
    """The states from 1989 to 2010, with the censuses and the ACS in their own years' rows."""
    tables = {
        "cps_median_hh_income": {"median_hh_income": "cps_median", "se": "cps_se"},
        "irs_agi": {"median_agi": "irs_median_agi", "mean_agi": "irs_mean_agi"},
        "bea_per_capita_income": {"per_capita_income": "bea_per_capita_income"},
        "census_median_hh_income": {"median_hh_income": "census"},
        "acs1_median_hh_income": {"median_hh_income": "acs", "se": "acs_se"},
    }
    columns = [
        state_table(name).set_index(["state", "year"])[list(names)].rename(columns=names)
        for name, names in tables.items()
    ]
    return pd.concat(columns, axis=1).sort_index().reset_index().query("1989 <= year <= 2010")


def county_table(name: str) -> pd.DataFrame:
    return pd.read_csv(SHARED / "data" / "counties" / f"{name}.csv", dtype={"fips": str})


def county_panel() -> pd.DataFrame:
    """The BEA merges a few counties; their state's mean stands in, so that every row is timed."""
    whole = county_table("county_income_panel_2005_2017")
    by_state = whole.groupby(["state", "year"]).bea_per_capita_income.transform("mean")
    return whole.fillna({"bea_per_capita_income": by_state})
