from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pysae
from benchmarks.simulated_families import simulate
from pysae import fay
from pysae.resources import resource

MODEL = pysae.Multivariate("median ~ last_census", area="area", outcome="family_size", se="se")
WEIGHTS = {3: 0.75, 5: 0.25}


def test_the_adjusted_census_keeps_the_callers_index():
    frame = pd.DataFrame({"c": [100, 200], "now": [30, 10], "then": [20, 20]}, index=[7, 3])
    adjusted = fay.adjusted_census(frame, census="c", income="now", census_income="then")
    assert adjusted.to_dict() == {7: 150, 3: 100}
    with pytest.raises(pysae.InputError, match="must be positive, unlike in row 2"):
        fay.adjusted_census(
            frame.assign(then=[1, 0]), census="c", income="now", census_income="then"
        )


def test_a_composite_weights_values_variances_and_covariates():
    frame = simulate().sample(frac=1, random_state=0)
    table = fay.composite(MODEL, frame, WEIGHTS, "both").set_index(["family_size", "area"])
    three, five = (frame[frame.family_size == k].set_index("area").sort_index() for k in (3, 5))
    both = table.loc["both"].sort_index()
    assert len(table) == 102
    for column in ("median", "last_census", "income"):
        np.testing.assert_allclose(both[column], (3 * three[column] + five[column]) / 4)
    np.testing.assert_allclose(both.se**2, (9 * three.se**2 + five.se**2) / 16)
    with pytest.raises(pysae.InputError, match="S01 lacks a row"):
        fay.composite(MODEL, frame.drop(index=0), WEIGHTS, "both")
    with pytest.raises(pysae.InputError, match="must sum to 1"):
        fay.composite(MODEL, frame, {3: 3, 5: 1}, "both")


def test_the_census_covariance_and_its_projection():
    frame = simulate()
    residuals = [
        part.true_median
        - np.polyval(np.polyfit(part.last_census, part.true_median, 1), part.last_census)
        for _, part in frame.groupby("family_size")
    ]
    expected = np.cov(residuals, ddof=2)
    matrix = fay.census_covariance(MODEL, frame, "true_median ~ last_census", growth=1.2)
    np.testing.assert_allclose(matrix.loc[[3, 4, 5], [3, 4, 5]], 1.44 * expected)
    fit = pysae.fit(replace(MODEL, covariance=matrix), frame, method="ml")
    assert fit.diagnostics()["covariance_test"]["df"] == 6


def test_the_tools_in_a_study_file(cli):
    simulate().to_csv("then.csv", index=False)
    simulate(2).to_csv("now.csv", index=False)
    Path("study.toml").write_text("""
        method = "ml"
        percent_changes = ["1979", "1981"]
        [defaults]
        model = "fh"
        formula = "median ~ last_census"
        area = "area"
        se = "se"
        where = { family_size = 4 }
        [[model]]
        name = "1979"
        table = "then.csv"
        [[model]]
        name = "1981"
        table = "now.csv"
        [model.from_census]
        table = "then.csv"
        where = { family_size = 4 }
        formula = "true_median ~ 1"
        growth = 2
    """)
    assert "against their ML estimates" in cli("run", "study.toml", "--out", "out").err
    variance = simulate().query("family_size == 4").true_median.var()
    assert pysae.load("out/fit.nc", "1981").model.variance == pytest.approx(4 * variance)
    wide = pd.read_csv("out/estimates.csv").pivot(index="area", columns="model", values="estimate")
    table = pd.read_csv("out/percent_changes.csv")
    np.testing.assert_allclose(table["1979-1981"], 100 * (wide[1981] / wide[1979] - 1))


def test_a_composite_on_the_command_line(cli):
    path = resource("data", "family-income", "simulated_families.csv")
    pd.testing.assert_frame_equal(pd.read_csv(path), simulate())
    options = (
        "--model multivariate --area area --outcome family_size --se se --method reml --out out"
    )
    setting = 'composite={ name = "both", weights = { 3 = 0.75, 5 = 0.25 } }'
    assert (
        cli("fit", path, "--formula", MODEL.formula, "--set", setting, *options.split()).status == 0
    )
    fit = pysae.fit(MODEL, fay.composite(MODEL, simulate(), WEIGHTS, "both"), method="reml")
    pd.testing.assert_frame_equal(pd.read_csv("out/estimates.csv"), fit.estimates())


def test_table_1_gives_the_papers_counts(cli):
    assert cli("demo", "fay-table-1", "--out", "out").status == 0
    table = pd.read_csv("out/comparison.csv")
    assert table.over_10_percent.tolist() == [1, 0, 0]
    assert (table.over_5_percent - table.over_10_percent).tolist() == [11, 3, 3]


@pytest.mark.slow
def test_the_real_family_demo(cli, shared):
    assert (
        cli("demo", "family-income", "--data", shared / "data/states", "--out", "out").status == 0
    )
    table = pd.read_csv("out/estimates.csv", dtype={"family_size": str})
    bivariate = table.query("model == 'Bivariate, Bayes' and family_size == '4'")
    assert bivariate.sd.mean() < table.query("model == 'Univariate, Bayes'").sd.mean()
