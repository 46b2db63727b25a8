"""From the real county incomes to what a reviewer signs."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pysae

pytestmark = pytest.mark.xdist_group("browser")
STUDY = """
title = "County incomes"
table = "counties.csv"
method = "reml"
format = "xlsx"
max_cv = 0.05
map = "us-counties"
aggregate = { by = "state", weights = "population" }
benchmark = { by = "state", weights = "population", table = "totals.csv" }

[[model]]
model = "fh"
formula = "acs5_2013_17_mhi ~ spline(bea_per_capita_income, knots=3)"
area = "fips"
label = "county"
moe = "acs5_2013_17_mhi_moe"
transform = "log"
drop_incomplete = true
"""


@pytest.mark.slow
def test_one_study_takes_the_counties_to_a_workbook_and_a_map(cli, opened, shared):
    counties = pd.read_csv(shared / "data/counties/county_income_2017.csv", dtype={"fips": str})
    counties.to_csv("counties.csv", index=False)
    totals = {"AL": 49_000, "TX": 60_000}
    pd.DataFrame(totals.items(), columns=["state", "total"]).to_csv("totals.csv", index=False)
    Path("study.toml").write_text(STUDY.replace("drop_incomplete = true", ""))
    refused = cli("run", "study.toml", "--out", "out")
    assert (refused.status, "drop_incomplete" in refused.err) == (2, True)
    Path("study.toml").write_text(STUDY)
    assert cli("run", "study.toml", "--out", "out").status == 0

    lacking = counties.fips[counties.bea_per_capita_income.isna()]
    with pytest.warns(UserWarning, match="model's own fit"):
        notes = " ".join(pysae.load("out/fit.nc").diagnostics()["notes"])
    assert len(lacking)
    assert all(code in notes for code in lacking)
    own, published = (
        pd.read_csv(f"out/{name}.csv", dtype={"fips": str}).merge(
            counties[["fips", "county", "state", "population"]], on=["fips", "county"]
        )
        for name in ("estimates", "benchmarked")
    )
    assert len(published) == len(counties) - len(lacking)
    aggregates = pd.read_csv("out/aggregates.csv").set_index("state").estimate
    for state, total in totals.items():
        rows = published[published.state == state]
        assert np.average(rows.estimate, weights=rows.population) == pytest.approx(total)
        assert aggregates[state] == pytest.approx(total)
    has_total = own.state.isin(totals)
    assert (~np.isclose(own.estimate, published.estimate, rtol=1e-9) == has_total).all()
    assert (published.high_cv == (published.sd / published.estimate > 0.05)).all()

    sheet, about = openpyxl.load_workbook("out/benchmarked.xlsx").worksheets
    first = dict(zip([each.value for each in sheet[1]], sheet[2], strict=True))
    assert (sheet.freeze_panes, first["county"].value) == ("B2", "Autauga County")
    assert (first["fips"].value, first["estimate"].number_format) == ("01001", "#,##0")
    assert "benchmarked" in str(list(about.values))

    assert Path("out/report.html").stat().st_size < 10e6
    page, events = opened("out/report.html")
    assert "on intercept\n" not in page.inner_text("pre")
    place = published.index[published.fips == "06071"][0]  # Large enough to point at.
    row = published.loc[place]
    tips = page.evaluate("JSON.parse(document.querySelector('[data-tips]').dataset.tips)[0]")
    shape = next(k for k, tip in enumerate(tips) if tip.startswith(row.county))
    page.locator(".maps svg").nth(1).locator("use").nth(shape).hover()
    assert all(
        each in page.inner_text("#tip")
        for each in (row.county, f"{row.lower:,.0f} to {row.upper:,.0f}")
    )
    table = page.locator(".table").first
    table.get_by_role("searchbox").fill("Autauga")
    assert f"{published.estimate[0]:,.0f}" in table.locator("tbody tr:visible").inner_text()
    assert events == []

    phone, _ = opened("out/report.html", viewport={"width": 360, "height": 740})
    assert phone.evaluate("document.documentElement.scrollWidth") <= 360

    assert cli("report", "out", "--out", "again").status == 0
    assert Path("again/report.html").read_text() == Path("out/report.html").read_text()
