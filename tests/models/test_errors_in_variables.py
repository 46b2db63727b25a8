from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pysae
from benchmarks.simulated_counties import MODEL, simulate
from pysae.engines.mode import find_mode
from pysae.fitting import Settings
from pysae.models.families import model_from_settings
from pysae.resources import resource
from pysae.study.plan import read_study
from pysae.study.running import prepare_jobs
from tests.support.cases import prepare


@pytest.mark.slow
def test_a_fit_with_an_area_that_cannot_be_estimated(tmp_path):
    frame = simulate(1, 150)[::-1].reset_index(drop=True)
    frame.loc[7, "children"] = 0
    with pytest.warns(UserWarning, match="No estimate can be made for C0143"):
        fit = pysae.fit(MODEL, frame, draws=500)
    table = fit.estimates()
    assert fit.converged
    assert table.estimate.isna().tolist() == [k == 7 for k in range(150)]
    assert table.direct.equals(frame.survey_poor)
    np.testing.assert_allclose(table.rate_lower, table.lower / frame.children)
    assert frame.true_poor.between(table.lower, table.upper).mean() > 0.85

    fit.save(tmp_path / "fit.nc")
    again = pysae.load(tmp_path / "fit.nc")
    assert again.model == MODEL
    rows = pysae.check(again).observations.merge(frame, on="county")
    zeros = rows[rows.censored & (rows.measure == "survey")]
    assert len(zeros) == (frame.drop(index=7).survey_poor == 0).sum() > 5
    assert (zeros.replicate < zeros.children / zeros.survey_size).all()
    assert (zeros.log_likelihood < 0).all()
    assert rows.groupby("county").share.sum().between(0.5, 1).all()
    assert rows.groupby("measure").share.mean().idxmax() == "tax"
    assert rows.groupby("measure").p_mean.mean().between(0.35, 0.65).all()


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("tax_poor", -4, "Measure tax: tax_poor is negative for C0002"),
        ("survey_size", 0, "survey_size must be positive .* is 0 for C0002"),
        ("children", -1, "children is negative for C0002"),
    ],
)
def test_bad_cells(column, value, message):
    frame = simulate(1, 60).fillna({"survey_poor": 50, "survey_size": 9})
    frame.loc[1, column] = value
    with pytest.raises(pysae.InputError, match=message):
        prepare(MODEL, frame)


@pytest.mark.parametrize(
    ("measures", "message"),
    [
        ({"tax": {"column": "tax_poor"}}, "No measure is the anchor"),
        ({"survey_poor": {"anchor": True}, "tax_poor": {}}, "Say what a zero means"),
        ({"tax_poor": {"anchor": True}}, "cannot be told from the areas' own"),
        ({"tax_poor": {"anchor": True, "bias": "children"}}, "An anchor is unbiased"),
        ({"tax_poor": {"anchor": True, "variance": "size"}}, "size goes with"),
        ({"tax_poor": {"anchor": True, "se": "children"}}, 'goes with variance="known"'),
        ({"tax_poor": {"anchor": True, "lnik": "linear"}}, "Did you mean link"),
    ],
)
def test_bad_declarations(measures, message):
    with pytest.raises(pysae.InputError, match=message):
        prepare(replace(MODEL, measures=measures), simulate(1, 60))


def test_the_income_preset_on_real_counties(shared):
    settings = {"area": "fips", "survey": "acs1_mhi", "survey_moe": "acs1_mhi_moe"}
    settings |= {"tax": "irs_mean_agi", "per_capita_income": "bea_per_capita_income"}
    frame = pd.read_csv(shared / "data/counties/county_income_panel_2005_2017.csv").query(
        "year == 2015"
    )
    fit = pysae.fit(
        model_from_settings({"model": "median-income", **settings}), frame[:200], draws=500
    )
    table = fit.estimates()
    assert fit.converged
    assert (table.sd < 1.05 * table.direct_se).all()


def test_the_demos_fit_their_data(shared):
    bundled = pd.read_csv(resource("data", "child-poverty", "simulated_counties.csv"))
    pd.testing.assert_frame_equal(bundled, simulate(), check_dtype=False)
    assert (
        read_study(resource("data", "child-poverty", "study.toml"), None, {}).jobs[0].model == MODEL
    )
    real = read_study(resource("data", "child-poverty", "real.toml"), shared / "data/counties", {})
    sizes = [(len(each.estimated), each.estimated.sum()) for each in prepare_jobs(real).values()]
    assert sizes == [(3142, 3141)] * 2


def test_counts_are_published_as_rates_when_asked():
    frame = simulate(2, 60).assign(half=lambda f: f.index % 2)
    tax = pysae.Measure("tax_poor")
    acs = pysae.Measure("acs_poor", anchor=True, variance="size", size="acs_size", zero="missing")
    measures = {"acs": acs, "tax": tax, "stamps": pysae.Measure("food_stamps")}
    model = pysae.ErrorsInVariables(area="county", population="children", measures=measures)
    fit = pysae.fit(model, frame)
    counts = fit.to_arviz().posterior["theta"].sel(area=frame.county.to_numpy()).to_numpy()
    rates = counts.reshape(-1, 60) / frame.children.to_numpy()
    np.testing.assert_allclose(fit.exceedance(0.2, rates=True).probability, (rates > 0.2).mean(0))
    assert fit.ranks(rates=True)["rank"][rates.mean(axis=0).argmax()] == 1
    odd = np.average(rates[:, 1::2], axis=1, weights=frame.children[1::2])
    assert fit.aggregate("half").loc[1, ["rate", "rate_sd"]].tolist() == pytest.approx(
        [odd.mean(), odd.std(ddof=1)]
    )
    with pytest.raises(pysae.InputError, match="counts, which add up"):
        fit.aggregate("half", weights="children")


@pytest.mark.parametrize(("n_counties", "metric"), [(40, "diag_e"), (3000, "unit_e")])
def test_the_metric_is_adapted_unless_the_posterior_is_near_normal(n_counties, metric):
    find_mode(program := prepare(MODEL, simulate(1, n_counties)))
    assert [each.metric for each in Settings().attempts(program)] == [metric, "diag_e"]
