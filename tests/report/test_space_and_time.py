"""Relative risks, and a panel's maps and trends."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae import plots
from tests.support.lattices import lattice, squares


def panel():
    """Simulated cases in 16 areas and 8 years. One column of areas has three times the risk."""
    rng, (areas, _) = np.random.default_rng(0), lattice(4)
    frame = areas[["area"]].merge(pd.DataFrame({"year": range(2001, 2009)}), how="cross")
    frame["expected"] = rng.uniform(20, 60, len(frame))
    risk = np.where(frame.area.str.endswith("c0"), 2.1, 0.7) * rng.lognormal(0, 0.1, len(frame))
    return frame.assign(cases=rng.poisson(frame.expected * risk), population=1000 * frame.expected)


def fitted(table, exposure, **settings):
    options = {"family": "poisson", "exposure": exposure, "interaction": "pooled"}
    model = pysae.Longitudinal("cases ~ 1", area="area", time="year", **options)
    return pysae.fit(model, table, **settings or {"method": "reml"})


def test_expected_cases_are_known_by_their_name_or_their_total():
    table = panel()
    table["e"] = table.expected * table.cases.sum() / table.expected.sum()
    table["Expected deaths"], table["unexpected"] = [2 * table.expected] * 2
    columns = ["Expected deaths", "e", "unexpected", "population"]
    found = ["probability_over_1" in fitted(table, each).estimates() for each in columns]
    assert found == [True, True, False, False]


@pytest.mark.parametrize("settings", [{"method": "reml"}, {"engine": "sparse"}])
def test_the_probability_of_a_risk_over_1(settings, tmp_path):
    table = panel().assign(expected=lambda each: 0.75 * each.expected)
    fit = fitted(table.query("year < 2008"), "expected", **settings)
    fit.save(tmp_path / "fit.nc")
    for found in (pysae.load(tmp_path / "fit.nc").estimates(0.5), fit.predict(table, 0.5)):
        over = found.probability_over_1
        assert over.between(0.2, 0.8).any()
        assert (over[found.lower > 1] > 0.72).all() and (over[found.upper < 1] < 0.28).all()
        assert over[(found.lower < 1) & (found.upper > 1)].between(0.22, 0.78).all()


def test_the_plots_centre_on_1_and_show_the_whole(tmp_path):
    table, path = panel(), tmp_path / "map.json"
    path.write_text(json.dumps(squares(4)))
    fit = fitted(table, "expected")
    ax, bar = plots.choropleth(fit, map=path).axes
    assert ax.collections[0].norm(1) == pytest.approx(0.5) and bar.get_ylabel() == "Relative risk"
    (whole,) = (each for each in plots.trajectories(fit).axes[0].lines if each.get_ls() == "--")
    np.testing.assert_allclose(whole.get_ydata(), fit.aggregate().estimate)


@pytest.mark.xdist_group("browser")
@pytest.mark.slow
def test_a_panels_report_in_a_browser(cli, opened):
    panel().to_csv("panel.csv", index=False)
    Path("map.json").write_text(json.dumps(squares(4)))
    command = "fit panel.csv --model longitudinal --area area --time year --family poisson "
    command += "--exposure expected --set interaction=pooled --method reml --map map.json --out out"
    assert cli(*command.split(), "--formula", "cases ~ 1").status == 0
    (page, events), found = opened("out/report.html"), pd.read_csv("out/estimates.csv")
    assert "relative risk (cases over expected)" in page.inner_text(".lead")
    captions = page.locator(".over-time figcaption").all_inner_texts()
    assert captions == [f"year {each}" for each in (2001, 2002, 2004, 2005, 2007, 2008)]
    for k, is_high in enumerate([True, False]):
        shape = page.locator(".over-time svg").first.locator("use").nth(k)
        red, _, blue = bytes.fromhex(shape.get_attribute("fill")[1:])
        assert (red > blue) == is_high
        shape.hover()
        own = found.query(f"area == 'r0c{k}' and year == 2001").estimate.item()
        assert float(page.inner_text("#tip").split()[1]) == pytest.approx(own, abs=0.006)

    def heights(line):
        points = page.get_attribute(f".trends .{line}", "points").split()
        return np.array([-float(each.partition(",")[2]) for each in points])

    page.select_option(".trends select", "r2c1")
    whole = pysae.load("out/fit.nc").aggregate().estimate
    shown = np.append(heights("estimate"), heights("whole"))
    expected = np.append(found.query("area == 'r2c1'").estimate, whole)
    assert np.corrcoef(shown, expected)[0, 1] > 0.9999
    assert events == []
