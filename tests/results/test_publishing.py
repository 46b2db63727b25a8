import numpy as np
import openpyxl
import pandas as pd
import pytest

import pysae
from tests.support.cases import model_for
from tests.support.definitions import Case
from tests.support.panels import KEYS, one_year, small_panel

pytestmark = pytest.mark.xdist_group("small_fit")


def draws_of(fit, rows):
    theta = fit.to_arviz().posterior["theta"]
    return np.array(
        [theta.sel(area=r.area, time=r.year).to_numpy().ravel() for r in rows.itertuples()]
    ).T


def test_aggregates_come_from_the_joint_draws(small_fit, panel):
    rows = panel.query("region == 'west' and year == 2004")
    draws = draws_of(small_fit, rows)
    means = (
        small_fit.aggregate("region", "z", level=0.8)
        .set_index(["region", "year"])
        .loc["west", 2004]
    )
    expected = draws @ rows.z / rows.z.sum()
    assert means[["estimate", "sd", "lower", "n_areas"]].tolist() == pytest.approx(
        [expected.mean(), expected.std(ddof=1), np.quantile(expected, 0.1), len(rows)]
    )
    total = small_fit.aggregate().set_index("year").estimate[2004]
    assert total == pytest.approx(small_fit.estimates().query("year == 2004").estimate.sum())


def test_an_empirical_bayes_aggregate_has_the_joint_error():
    case, frame = Case(timed=False), one_year()
    fit = pysae.fit(pysae.FayHerriot(**case.arguments(), variance=900), frame, method="reml")
    _, _, covariance = case.gaussian(frame, {"area_sd": 30}).posterior(case.row_names(frame))
    n = len(frame)
    assert fit.aggregate().sd.item() == pytest.approx(covariance[:n, :n].sum() ** 0.5, rel=0.05)


@pytest.mark.parametrize(
    ("method", "column"), [("ratio", "ratio"), ("difference", "raking"), ("precision", "MSE_adj")]
)
def test_benchmarks_match_emdi(shared, method, column):
    model = pysae.FayHerriot("Mean ~ cash + self_empl", area="id", var="Var_Mean")
    fit = pysae.fit(model, shared / "reference/eusilcA.csv", method="ml")
    expected = pd.read_csv(shared / "reference/eusilcA_emdi_benchmark.csv")[column]
    table = fit.benchmark(20140.09, weights="ratio_n", method=method)
    np.testing.assert_allclose(table.estimate, expected, rtol=1e-6)
    np.testing.assert_allclose(table.sd**2, fit.estimates().sd ** 2 + table.adjustment**2)
    assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()


def test_benchmarks_by_group_and_time(small_fit, panel):
    totals = panel.groupby(["region", "year"], as_index=False).agg(total=("truth", "sum"))[::-1]
    table = small_fit.benchmark(totals, "region", method="difference", exact=True)
    sums = table.estimate.groupby([panel.region, panel.year]).sum()
    np.testing.assert_allclose(sums, totals.total[::-1])
    rows = panel.query("region == 'west' and year == 2004")
    draws = draws_of(small_fit, rows)
    np.testing.assert_allclose(
        table.sd[rows.index], (draws - draws.mean(axis=1, keepdims=True)).std(axis=0, ddof=1)
    )
    partial = small_fit.benchmark(totals[1:], "region")
    assert (partial.adjustment == 0).equals((panel.region == "west") & (panel.year == 2007))
    spare = pd.concat([totals, totals.head(1).assign(region="atlantis")])
    with pytest.warns(UserWarning, match="atlantis 2007 .* match no rows"):
        small_fit.benchmark(spare, "region")
    with pytest.raises(pysae.InputError, match="Give a table of totals"):
        small_fit.benchmark(500.0)


def test_ranks_exceedance_and_the_cv_flag(small_fit, panel):
    rows = panel[panel.year == 2002]
    draws = draws_of(small_fit, rows)
    ranks = 1 + (draws[:, :, None] < draws[:, None, :]).sum(axis=2)
    table = small_fit.ranks().loc[rows.index]
    np.testing.assert_allclose(table.mean_rank, ranks.mean(axis=0))
    assert table.sort_values("estimate", ascending=False)["rank"].tolist() == list(
        range(1, len(rows) + 1)
    )
    assert (
        ((ranks >= table.lower.to_numpy()) & (ranks <= table.upper.to_numpy())).mean(axis=0) >= 0.95
    ).all()
    np.testing.assert_allclose(
        small_fit.exceedance(900).probability[rows.index], (draws > 900).mean(axis=0)
    )
    flagged = small_fit.estimates(max_cv=0.04)
    assert flagged.high_cv.equals(flagged.cv > 0.04)
    assert 0 < flagged.high_cv.mean() < 1


@pytest.mark.newest
@pytest.mark.parametrize("kind", ["csv", "xlsx", "parquet"])
def test_exports_read_back_and_labels_stay_text(tmp_path, kind):
    frame = one_year().replace({"a1": "=1+1", "a2": "@SUM(A1)", "a4": "007"})
    fit = pysae.fit(model_for(Case(timed=False)), frame, method="reml")
    fit.export(tmp_path / f"out.{kind}")
    again = pysae.read(tmp_path / f"out.{kind}")
    assert again.area.tolist() == frame.area.tolist()
    np.testing.assert_allclose(again.estimate, fit.estimates().estimate, rtol=1e-14)
    if kind == "csv":
        assert "\n'=1+1," in (tmp_path / "out.csv").read_text()
    if kind == "xlsx":
        assert {
            cell.data_type for cell in openpyxl.load_workbook(tmp_path / "out.xlsx").active["A"]
        } == {"s"}


def reml_fit(frame, **errors):
    model = pysae.FayHerriot("y ~ x", area="area", **(errors or {"se": "se"}))
    return pysae.fit(model, frame, method="reml")


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("method", ["ratio", "difference", "precision"])
def test_a_controlled_estimate_stays_under_every_benchmark(method, exact):
    frame = one_year().dropna().astype({"se": object}).reset_index(drop=True)
    frame.loc[0, ["se", "region"]] = "*****", "alone"
    fit, total = reml_fit(frame, moe="se"), 1.02 * frame.y.sum()
    moved = fit.benchmark(total, method=method, exact=exact)
    assert (moved.estimate[0], moved.sd[0]) == pytest.approx((frame.y[0], 0), abs=0.01)
    assert moved.estimate.sum() == pytest.approx(total)
    totals = (1.02 * frame.groupby("region").y.sum()).rename("total").reset_index()
    with pytest.warns(UserWarning, match="not met, for its areas are all controlled"):
        assert fit.benchmark(totals, "region", method=method, exact=exact).adjustment[0] == 0


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_ratio_over_mixed_signs():
    frame = one_year().assign(y=lambda f: f.y - f.y.mean() + 20)
    fit = reml_fit(frame)
    with pytest.warns(UserWarning, match="differ in sign"):
        fit.benchmark(600)
    assert fit.benchmark(600, method="difference").estimate.sum() == pytest.approx(600)


@pytest.mark.filterwarnings("error::UserWarning")
def test_an_area_without_a_row_is_announced():
    whole = small_panel().query("year == 2004")
    whole = pd.concat([whole, whole.assign(year=2005, y=whole.y + whole.z)])
    model = pysae.Longitudinal.spm("y ~ x", interaction="pooled", **KEYS)
    assert pysae.fit(model, whole, method="reml").aggregate().n_areas.tolist() == [13, 13]
    with pytest.warns(UserWarning, match=f"no row for {whole.area.iloc[0]} 2004"):
        pysae.fit(model, whole[1:], method="reml").aggregate("region")


def test_no_result_overwrites_a_key():
    model = pysae.FayHerriot("y ~ x", area="rank", se="se")
    frame = one_year().rename(columns={"area": "rank", "region": "n_areas"})
    fit = pysae.fit(model, frame, method="reml")
    for result in (fit.ranks, lambda: fit.aggregate("n_areas")):
        with pytest.raises(pysae.InputError, match="have their own column"):
            result()
