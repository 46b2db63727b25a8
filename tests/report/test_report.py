"""The plots, and the page in a real browser."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae import plots
from tests.support.panels import one_year, small_panel

HOSTILE = "<img src=x onerror=alert(1)>$\\frac$"


def squares(areas):
    def square(k):
        x, y = k % 60, k // 60
        return {
            "type": "Polygon",
            "coordinates": [[[x, y], [x + 1, y], [x + 1, y + 1], [x, y + 1], [x, y]]],
        }

    features = [{"geometry": square(k), "properties": {"code": a}} for k, a in enumerate(areas)]
    return json.dumps({"type": "FeatureCollection", "features": features})


@pytest.mark.xdist_group("browser")
@pytest.mark.slow
def test_a_study_with_everything_in_a_browser(cli, opened):
    frame = small_panel().replace("a7", HOSTILE)
    frame.to_csv("panel.csv", index=False)
    frame.groupby("year", as_index=False).agg(total=("truth", "sum")).to_csv(
        "totals.csv", index=False
    )
    Path("map.json").write_text(squares([*frame.area.unique()[1:], "elsewhere"]))
    Path("study.toml").write_text("""
        title = "<b>Trial</b>"
        table = "panel.csv"
        format = "xlsx"
        geojson = "map.json"
        check_by = ["region", "z"]
        ranks = true
        exceedance = 900
        aggregate = { by = "region", weights = "z" }
        benchmark = { table = "totals.csv", method = "precision" }
        truth = { table = "panel.csv", value = "truth", where = { year = 2004 } }
        [[model]]
        model = "spm"
        formula = "y ~ spline(x, knots=2)"
        area = "area"
        time = "year"
        se = "se"
    """)
    assert cli("run", "study.toml", "--out", "out").status == 0
    assert {"ranks.xlsx", "exceedance.csv", "aggregates.csv", "benchmarked.csv"} < {
        p.name for p in Path("out").iterdir()
    }
    page, events = opened("out/report.html")
    assert page.inner_text("h1") == "<b>Trial</b>"
    assert page.locator(".verdict strong").first.inner_text() == "Yes"
    assert (
        page.evaluate("[...document.images].filter(image => image.naturalWidth > 100).length") == 10
    )
    assert re.search(r"no estimate for the map.s [^.]*elsewhere", page.inner_text("body"))
    table = page.locator(".table").first
    table.get_by_role("button", name="Model estimate", exact=True).click()
    shown = [float(t.replace(",", "")) for t in table.locator("td:nth-child(5)").all_inner_texts()]
    np.testing.assert_allclose(
        shown, np.sort(pd.read_csv("out/benchmarked.csv").estimate), atol=0.051
    )
    table.get_by_role("searchbox").fill("onerror")
    assert table.locator("tbody tr:visible td:first-child").all_inner_texts() == [HOSTILE] * 4
    assert events == []

    assert cli("report", "out", "--out", "again").status == 0
    again, _ = opened("again/report.html")
    for part in (".verdict", "#comparison tbody", "dl", "pre"):
        assert again.inner_text(part) == page.inner_text(part)


@pytest.mark.xdist_group("browser")
@pytest.mark.slow
def test_it_stays_usable_with_every_county(cli, opened):
    frame = one_year(3142)
    frame.to_csv("areas.csv", index=False)
    Path("map.json").write_text(squares(frame.area))
    options = "--model fh --area area --se se --method reml --geojson map.json --out out"
    assert cli("fit", "areas.csv", "--formula", "y ~ x", *options.split()).status == 0
    assert Path("out/report.html").stat().st_size < 2e6
    page, events = opened("out/report.html")
    page.get_by_role("button", name="Model estimate", exact=True).first.click(timeout=10_000)
    assert page.locator(".table").first.locator("tbody tr").count() == len(frame)
    assert events == []


def test_an_unconverged_fit_says_so_first(cli):
    one_year().to_csv("areas.csv", index=False)
    cli(
        "fit",
        "areas.csv",
        "--formula",
        "y ~ x",
        *["--model", "fh", "--area", "area", "--se", "se", "--draws", "10", "--out", "out"],
    )
    body = Path("out/report.html").read_text().partition("<body>")[2]
    assert body.index("NOT CONVERGED") < body.index("<table")


@pytest.mark.newest
@pytest.mark.xdist_group("small_fit")
def test_plots_show_the_fits_own_numbers(small_fit, panel):
    table = small_fit.estimates().dropna()
    np.testing.assert_allclose(
        plots.estimates(small_fit).axes[0].lines[0].get_xydata(), table[["direct", "estimate"]]
    )

    _, line, knots = plots.curve(small_fit).axes[0].lines
    (positions,) = small_fit.diagnostics()["knots"].values()
    np.testing.assert_allclose(knots.get_xdata(), positions)
    mean = small_fit.parameters().set_index("parameter")["mean"]
    slopes = np.diff(line.get_ydata()) / np.diff(line.get_xdata())
    assert slopes[[0, -1]] == pytest.approx(
        [
            mean["coefficient[x]"],
            mean["coefficient[x]"] + mean.filter(like="spline_coefficient").sum(),
        ]
    )

    own = small_fit.estimates().query("area == 'a7'").sort_values("year")
    np.testing.assert_allclose(
        plots.trajectories(small_fit, ["a7"]).axes[0].lines[0].get_xydata(),
        own[["year", "estimate"]],
    )
    points = plots.residuals(small_fit, "z", "p_variance").axes[0].lines[0]
    np.testing.assert_allclose(points.get_xdata(), panel.dropna().z)
    np.testing.assert_allclose(points.get_ydata(), pysae.check(small_fit).observations.p_variance)
    ends = [
        line.get_ydata()[-1] for line in plots.running_mean(small_fit, ["area_sd"]).axes[0].lines
    ]
    assert np.mean(ends) == pytest.approx(mean["area_sd"])
    for plot in (plots.trace, plots.autocorrelation):
        assert any(ax.has_data() for ax in plot(small_fit, ["area_sd"]).axes)


@pytest.mark.xdist_group("small_fit")
def test_a_map_matches_by_label(small_fit, tmp_path):
    (tmp_path / "map.json").write_text(squares(["a9", "nowhere", "a7"]))
    with pytest.warns(UserWarning, match="no polygon for a1, .* map's nowhere"):
        colours = (
            plots.choropleth(small_fit, tmp_path / "map.json", time=2002)
            .axes[0]
            .collections[0]
            .get_array()
        )
    expected = small_fit.estimates().query("year == 2002").set_index("area").estimate
    assert colours.tolist() == [expected["a9"], None, expected["a7"]]
