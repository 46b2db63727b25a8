"""What a command says beside its results."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae.tables.times import by_year
from tests.support.panels import one_year, small_panel

REML = ("--formula", "y ~ x", "--area", "area", "--se", "se", "--method", "reml", "--out", "out")


@pytest.mark.parametrize(
    ("times", "named"),
    [
        (["2018-04-18", "2019-04-10"], "2019-04-10"),
        (["2018-04", "2019-04", "2019-10"], None),
        (["2018-01-01/P5Y", "2019-01-01/P5Y"], None),
        (["2018-2022", "2019-2023"], None),
    ],
)
def test_a_year_names_a_time_only_in_an_annual_series(times, named):
    assert by_year(times).get("2019") == named


@pytest.mark.slow
def test_a_change_is_in_the_report_and_a_year_names_its_period(cli):
    panel = small_panel()
    panel.assign(year=panel.year.astype(str) + "-01-01/P1Y").to_csv("panel.csv", index=False)
    done = cli(
        "fit", "panel.csv", "--model", "spm", "--time", "year", "--change", 2002, 2007, *REML
    )
    assert (done.status, cli("report", "out", "--out", "again").status) == (0, 0)
    estimates = pd.read_csv("out/estimates.csv").query("area == 'a4'").sort_values("year").estimate
    change = pd.read_csv("out/changes.csv").set_index("area").loc["a4"]
    for folder in ("out", "again"):
        page = Path(folder, "report.html").read_text().partition("Change from 2002-01-01/P1Y")[2]
        cells = re.search(r"<tr><td>a4<td>(.*)", page)[1].replace(",", "").split("<td>")
        expected = [*estimates.iloc[[1, 3]], *change[["change", "lower", "upper", "percent"]]]
        np.testing.assert_allclose([*map(float, cells)], expected, atol=0.5)


@pytest.mark.parametrize(
    ("low", "high", "sides"),
    [(40, 60, []), (0.1, 20, ["below 0"]), (-1, 20, []), (80, 99.9, ["above 100"]), (80, 101, [])],
)
@pytest.mark.slow
def test_an_interval_that_leaves_a_likely_range_gets_a_note(low, high, sides, cli):
    table = one_year()
    y = np.interp(table.y, [table.y.min(), table.y.max()], [low, high])
    table.assign(y=y, x=table.y.fillna(800), se=10).to_csv("y.csv", index=False)
    for said in (
        cli("fit", "y.csv", "--model", "fh", *REML).err,
        Path("out/report.html").read_text(),
    ):
        assert re.findall(r"The interval reaches (\w+ \d+)", said) == sides


@pytest.mark.parametrize(("error", "is_offered"), [(np.nan, True), (0, True), (-1, False)])
def test_gvf_is_offered_where_it_would_serve(error, is_offered, cli):
    table = one_year().dropna()
    table.assign(se=table.se.where(table.index != table.index[0], error)).to_csv("y.csv")
    refused = cli("fit", "y.csv", "--model", "fh", *REML)
    assert (refused.status, "set gvf" in refused.err) == (2, is_offered)
    assert (cli("fit", "y.csv", "--model", "fh", "--set", "gvf=z", *REML).status == 0) == is_offered


def test_long_work_without_a_sampler_shows_progress(capsys):
    rng = np.random.default_rng(0)
    units = pd.DataFrame({"area": np.arange(2100) % 6, "se": 1.0, "y": rng.lognormal(size=2100)})
    logs = pysae.UnitLevel("y ~ 1", area="area", population=units, transform="log")
    areas = pysae.FayHerriot("y ~ 1", area="index", se="se")
    for model, table, title in [
        (logs, units[:60], "Bootstrap"),
        (areas, units.reset_index(), "Maxim"),
    ]:
        for progress in (True, None):
            pysae.fit(model, table, method="reml", progress=progress)
            assert (title in capsys.readouterr().err) == bool(progress)
