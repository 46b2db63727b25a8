"""Readers for US agencies' own files. Each gives a tidy DataFrame, with codes as text.

Each also takes the options of `pysae.read`.
"""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysae.cautions import caution, gathering
from pysae.errors import (
    InputError,
    listing,
    require_known,
    require_path,
    require_switch,
    require_table,
)
from pysae.tables.cells import has_symbol, label, labels_of, numbers
from pysae.tables.codes import CONTROLLED
from pysae.tables.formats.files import read_bytes, unpacked
from pysae.tables.formats.workbooks import sheet_rows
from pysae.tables.options import READ_KEYS, ReadOptions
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
    if frame.duplicated(["fips", "year"]).any():
        raise InputError(
            f"{os.fspath(path)} has several rows for a state and year. Give the table of states."
        )
    frame.insert(0, "state", frame["fips"].map(POSTAL_BY_FIPS))
    return frame.sort_values(["fips", "year"], ignore_index=True)


def _options(given: Mapping[str, Any]) -> ReadOptions:
    require_known("option", given, READ_KEYS)
    return ReadOptions(**given)


def _quietly(path: _Path, options: Mapping[str, Any]) -> Table:
    with gathering() as cautions:
        table = read_table(path, options=_options(options))
    # These files' footnotes and code page are known, so they need no warning.
    for text in cautions:
        if not re.search("taken for footnotes|read as Windows-1252", text):
            caution(text)
    return table


def cps(path: _Path, *, revised: bool = False, **options: Any) -> pd.DataFrame:
    """The Bureau's Table H-8, in current dollars: ``state, fips, year, median_hh_income, se``.

    2013 and 2017 are each published twice, by the old method and a new one. The old is taken,
    unless ``revised``. ``table_column`` keeps the heading, with its footnote's number.
    """
    require_switch("revised", revised)
    name, reading = os.fspath(require_path("path", path)), _options(options)
    content, sheet = unpacked(read_bytes(Path(path)), name, reading.sheet)
    rows = list((sheet_rows(content, name, sheet) or {}).values())
    firsts = [label(row[0]) if row else "" for row in rows]
    starts = [k for k, text in enumerate(firsts) if text.casefold() == "current dollars"]
    if not starts:
        raise InputError(f"{name} has no panel of current dollars, so it is not Table H-8.")
    titles = [title[1] for text in firsts if (title := re.match(r"Table ([A-Z]+-\w+)", text))]
    if titles and titles[0] != "H-8":
        raise InputError(f"{name} is Table {titles[0]}, not H-8. Give that one.")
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
    table = read_table(frame, name, reading)
    values = {column: _values(table, column).to_numpy() for column in ("median_hh_income", "se")}
    return _by_state_and_year(frame.assign(**values), path)


def irs(path: _Path, **options: Any) -> pd.DataFrame:
    """SAIPE's state tax data: ``state, fips, year, mean_agi, median_agi`` and the exemptions."""
    table = _quietly(path, options)
    table.require(["State FIPS code", "Year", "Mean AGI", "Median AGI"])
    columns: dict[str, Any] = {
        "fips": [each.zfill(2) for each in labels_of(table.frame["State FIPS code"])]
    }
    for name in table.frame.columns.drop(["State FIPS code", "Name"], errors="ignore"):
        columns[name.casefold().replace(" ", "_")] = _values(table, name).to_numpy()
    return _by_state_and_year(pd.DataFrame(columns), path)


def bea(path: _Path, **options: Any) -> pd.DataFrame:
    """The BEA's table SAINC1: ``state, fips, year, per_capita_income, population``."""
    table = _quietly(path, options)
    table.require(["GeoFIPS", "LineCode"])
    _require_state_incomes(table)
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


def _require_state_incomes(table: Table) -> None:
    frame = table.frame
    names = set(labels_of(frame["TableName"])) if "TableName" in frame else set()
    # The county table, and the earlier name of the state table, have the same lines.
    if others := names - {"SAINC1", "SA1", "CAINC1", ""}:
        raise InputError(
            f"{table.name} has the TableName {listing(others)}, not SAINC1. Give that table."
        )
    if within := [
        code for code in labels_of(frame["GeoFIPS"]) if not code.zfill(5).endswith("000")
    ]:
        raise InputError(
            f"{table.name} has areas that are not states, such as {within[0]}, so it is not the "
            "table SAINC1. Give that table."
        )
    if "Description" in frame:
        third = labels_of(frame["Description"][_values(table, "LineCode") == 3])
        if wrong := [text for text in third if "per capita" not in text.casefold()]:
            raise InputError(
                f"Line 3 of {table.name} is {wrong[0]}, unlike in SAINC1. Give that table."
            )


def acs(path: _Path, columns: Mapping[str, str], **options: Any) -> pd.DataFrame:
    """An American Community Survey export, from data.census.gov or American FactFinder.

    ``columns`` maps each name that you want to the Bureau's code for the column. The result has
    ``fips``, ``name`` and those. ``N``, ``(X)`` and the like are blank; a controlled estimate's
    margin of error stays ``*****``, which a fit takes as no sampling error.
    """
    require_table("columns", columns)
    table = _quietly(path, options)
    code, name = ("GEO_ID", "NAME") if "GEO_ID" in table.frame else ("GEO.id", "GEO.display-label")
    table.require([code, name, *columns.values()])
    if len(levels := sorted({each[:3] for each in labels_of(table.frame[code])})) > 1:
        caution(
            f"{table.name} mixes the summary levels {listing(levels)}, such as states with their "
            "counties. Keep the areas of one level."
        )
    found: dict[str, Any] = {
        "fips": [each.partition("US")[2] for each in labels_of(table.frame[code])],
        "name": labels_of(table.frame[name]),
    }
    for new, old in columns.items():
        cells, controlled = table.frame[old], has_symbol(table.frame[old], CONTROLLED)
        table.frame[old] = cells.mask(controlled, "")
        values = _values(table, old).to_numpy()
        found[new] = (
            np.where(controlled, cells, values.astype(object)) if controlled.any() else values
        )
        table.frame[old] = cells
    return pd.DataFrame(found)
