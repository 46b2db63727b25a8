"""Readers for US agencies' own files. Each gives a tidy DataFrame, with codes as text."""

import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysae.errors import InputError, listing, require_table
from pysae.tables import formats
from pysae.tables.cells import is_controlled, label, labels_of, numbers
from pysae.tables.reading import Table, read_table
from pysae.tables.states import FIPS_BY_NAME, POSTAL_BY_FIPS

__all__ = ["acs", "bea", "cps", "irs"]

_Path = str | os.PathLike[str]


def _values(table: Table, column: str) -> "pd.Series[float]":
    table.require([column])
    cells = table.frame[column]
    return pd.Series(numbers(cells, lambda rows: f"row {listing(cells.index[rows])}"), cells.index)


def _by_state_and_year(frame: pd.DataFrame, path: _Path) -> pd.DataFrame:
    """Rows for the nation and its regions are left out."""
    frame = frame[frame["fips"].isin(list(POSTAL_BY_FIPS))].astype({"year": int})
    if frame.empty:
        raise InputError(f"{os.fspath(path)} has no rows for states. Check that it is that table.")
    frame.insert(0, "state", frame["fips"].map(POSTAL_BY_FIPS))
    return frame.sort_values(["fips", "year"], ignore_index=True)


def _quietly(path: _Path) -> Table:
    # These files' footnotes and code page are known, so they need no warning.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(taken for footnotes|read as Windows-1252)")
        return read_table(path)


def cps(path: _Path, *, revised: bool = False) -> pd.DataFrame:
    """The Bureau's Table H-8, in current dollars: ``state, fips, year, median_hh_income, se``.

    2013 and 2017 are each published twice, by the old method and a new one. The old is taken,
    unless ``revised``. ``table_column`` keeps the heading, with its footnote's number.
    """
    name = os.fspath(path)
    rows = list((formats.sheet_rows(formats.read_bytes(Path(path)), name, None) or {}).values())
    firsts = [label(row[0]) if row else "" for row in rows]
    starts = [k for k, text in enumerate(firsts) if text.casefold() == "current dollars"]
    if not starts:
        raise InputError(f"{name} has no panel of current dollars, so it is not Table H-8.")
    headings, found = rows[starts[0] + 1], []
    for first, row in zip(firsts[starts[0] + 3 :], rows[starts[0] + 3 :], strict=True):
        if first not in (*FIPS_BY_NAME, "United States"):
            break
        for k, heading in enumerate(map(label, headings)):
            if re.match(r"\d{4}", heading) and first in FIPS_BY_NAME:
                found.append((FIPS_BY_NAME[first], heading[:4], row[k], row[k + 1], heading))
    columns = ["fips", "year", "median_hh_income", "se", "table_column"]
    frame = pd.DataFrame(found, columns=columns)
    if missing := set(POSTAL_BY_FIPS) - set(frame["fips"]):
        raise InputError(
            f"{name} lacks {listing(sorted(map(POSTAL_BY_FIPS.get, missing), key=str))}."
        )
    frame = frame.drop_duplicates(["fips", "year"], keep="first" if revised else "last")
    table = read_table(frame, name)
    values = {column: _values(table, column).to_numpy() for column in ("median_hh_income", "se")}
    return _by_state_and_year(frame.assign(**values), path)


def irs(path: _Path) -> pd.DataFrame:
    """SAIPE's state tax data: ``state, fips, year, mean_agi, median_agi`` and the exemptions."""
    table = _quietly(path)
    table.require(["State FIPS code", "Year", "Mean AGI", "Median AGI"])
    columns: dict[str, Any] = {
        "fips": [each.zfill(2) for each in labels_of(table.frame["State FIPS code"])]
    }
    for name in table.frame.columns.drop(["State FIPS code", "Name"], errors="ignore"):
        columns[name.casefold().replace(" ", "_")] = _values(table, name).to_numpy()
    return _by_state_and_year(pd.DataFrame(columns), path)


def bea(path: _Path) -> pd.DataFrame:
    """The BEA's table SAINC1: ``state, fips, year, per_capita_income, population``."""
    table = _quietly(path)
    table.require(["GeoFIPS", "LineCode"])
    years = {
        year: _values(table, year) for year in table.frame.columns if re.fullmatch(r"\d{4}", year)
    }
    fips = pd.Index([code.zfill(5)[:2] for code in labels_of(table.frame["GeoFIPS"])], name="fips")
    wide, line = (
        pd.DataFrame(years).set_axis(fips).rename_axis(columns="year"),
        _values(table, "LineCode"),
    )
    lines = {"per_capita_income": 3, "population": 2}
    long = {name: wide[(line == code).to_numpy()].stack() for name, code in lines.items()}
    return _by_state_and_year(pd.DataFrame(long).dropna(how="all").reset_index(), path)


def acs(path: _Path, columns: Mapping[str, str]) -> pd.DataFrame:
    """An American Community Survey export, from data.census.gov or American FactFinder.

    ``columns`` maps each name that you want to the Bureau's code for the column. The result has
    ``fips``, ``name`` and those. ``N``, ``(X)`` and the like are blank; a controlled estimate's
    margin of error stays ``*****``, which a fit takes as no sampling error.
    """
    require_table("columns", columns)
    table = _quietly(path)
    code, name = ("GEO_ID", "NAME") if "GEO_ID" in table.frame else ("GEO.id", "GEO.display-label")
    table.require([code, name, *columns.values()])
    found: dict[str, Any] = {
        "fips": [each.partition("US")[2] for each in labels_of(table.frame[code])],
        "name": labels_of(table.frame[name]),
    }
    for new, old in columns.items():
        cells, controlled = table.frame[old], is_controlled(table.frame[old])
        table.frame[old] = cells.mask(controlled, "")
        values = _values(table, old).to_numpy()
        found[new] = (
            np.where(controlled, cells, values.astype(object)) if controlled.any() else values
        )
        table.frame[old] = cells
    return pd.DataFrame(found)
