import numpy as np
import pandas as pd
import pytest

import pysae
from tests.support.cases import mean_variance_model, prepare, sized_panel
from tests.support.panels import three_outcomes

KEYS = {"area": "area", "outcome": "kind", "se": "se"}


def spoiled(column, value, kind="q"):
    frame = three_outcomes()
    frame.loc[(frame.area == "a7") & (frame.kind == kind), column] = value
    return frame


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (spoiled("with_p", 1e4), {"cov": {"p": "with_p"}}, "not positive definite for a7"),
        (spoiled("with_p", np.nan), {"cov": {"p": "with_p"}}, "of p and q is blank for a7"),
        (
            three_outcomes().query("kind != 'r'").fillna({"with_p": 1}),
            {"cov": "with_p"},
            "differs between its rows",
        ),
        (three_outcomes(), {"cov": "with_p"}, "must name a column by outcome"),
        (three_outcomes(), {"covariates": {"s": "z"}}, "Unknown outcome in covariates: s"),
        (spoiled("x", np.nan), {}, "For kind q: The covariate x is missing for a7 q"),
        (three_outcomes().query("kind == 'p'"), {}, "at least two outcomes"),
        (three_outcomes(), {"random_walk": True}, "need a time column"),
        (
            three_outcomes(),
            {"covariance": {"p": {"p": 1}}},
            "every pair of the outcomes p, q and r",
        ),
        (None, {"covariance": {"p": {"p": 1, "q": 2}, "q": {"p": 2, "q": 1}}}, "positive definite"),
    ],
)
def test_refusals(frame, options, message):
    with pytest.raises(pysae.InputError, match=message):
        prepare(pysae.Multivariate("y ~ x", **KEYS, **options), frame)


def test_a_covariate_is_needed_only_where_it_is_used():
    model = pysae.Multivariate("y ~ x", covariates={"q": "z"}, **KEYS)
    names = prepare(model, spoiled("x", np.nan)).model.design.names
    assert [str(name) for name in names[2:4]] == ["coefficient[q, Intercept]", "coefficient[q, z]"]


@pytest.mark.slow
def test_a_bayesian_fit_ignores_row_order_and_each_outcomes_units():
    frame = three_outcomes().query("kind != 'r'").reset_index(drop=True)
    model = pysae.Multivariate("y ~ x", **KEYS)
    fit = pysae.fit(model, frame)
    unit = np.where(frame.kind == "q", 1e4, 1)
    again = pysae.fit(model, frame.assign(y=frame.y * unit, se=frame.se * unit)[::-1])
    assert fit.converged
    np.testing.assert_allclose(again.estimates().estimate[::-1] / unit, fit.estimates().estimate)
    row = fit.estimates().iloc[5]
    theta = fit.to_arviz().posterior["theta"].sel(area=row.area, outcome=row.kind)
    assert float(theta.mean()) == pytest.approx(row.estimate)


def test_mean_variance_reports_smoothed_variances(tmp_path):
    frame = sized_panel()
    fit = pysae.fit(mean_variance_model(se="se"), frame)
    table = fit.estimates()
    assert fit.converged
    assert table.smoothed_variance.notna().equals(table.in_sample)
    assert np.log(table.smoothed_variance).corr(np.log(frame.se)) > 0.8
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(pysae.load(tmp_path / "fit.nc").estimates(), table)


def test_mean_variance_refusals():
    frame = sized_panel()
    frame.loc[(frame.area == "a7") & (frame.year == 2002), "n"] = 0
    with pytest.raises(pysae.InputError, match=r"n must be positive .* 0 for a7 2002"):
        prepare(mean_variance_model(), frame)
    flat = mean_variance_model(effects="area_time", priors={"variance_coefficient": "flat"})
    with pytest.raises(pysae.InputError, match="improper posterior"):
        prepare(flat, sized_panel())
    with pytest.raises(pysae.InputError, match='no method "reml"'):
        pysae.fit(mean_variance_model(), sized_panel(), method="reml")


@pytest.mark.slow
def test_the_mean_variance_slope_is_in_the_papers_interval(state_panel, shared):
    sizes = pd.read_csv(shared / "data/states/cps_sample_size_1989.csv")[["state", "sample_size"]]
    model = pysae.MeanVariance(
        "cps_median ~ 0 + irs_mean_agi", area="state", time="year", size="sample_size"
    )
    fit = pysae.fit(model, state_panel.merge(sizes))
    assert fit.converged
    assert 0.872 < fit.parameters()["mean"][0] < 0.897
