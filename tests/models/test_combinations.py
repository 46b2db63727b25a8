"""Features that each work alone, and must not give a wrong number together."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pysae
from benchmarks.simulated_counties import MODEL, simulate
from tests.support.cases import mean_variance_model, prepare, sized_panel
from tests.support.panels import KEYS, one_year, three_outcomes

FAY_HERRIOT = pysae.FayHerriot("y ~ x", area="area", se="se")
MULTIVARIATE = pysae.Multivariate("y ~ x", area="area", outcome="kind", se="se")


def controlled(frame):
    return frame.assign(se=frame.se.astype(object).mask(frame.area == "a7", "*****"))


def test_each_outcome_has_its_own_variance_function():
    frame = three_outcomes()
    frame["se"] = (1 + pd.factorize(frame.kind)[0]) * frame.x.abs() ** 0.5
    plain, smoothed = (
        prepare(replace(MULTIVARIATE, gvf=gvf), frame).survey.sampling_variance
        for gvf in (None, "log(abs(x))")
    )
    np.testing.assert_allclose(smoothed, plain)


def test_the_likelihood_is_that_of_the_untransformed_estimates():
    frame = one_year().dropna()
    logs = frame.assign(y=np.log(frame.y), se=frame.se / frame.y)
    ours, by_hand = (
        pysae.fit(model, data, method="ml").diagnostics()["log_likelihood"]
        for model, data in [(replace(FAY_HERRIOT, transform="log"), frame), (FAY_HERRIOT, logs)]
    )
    assert ours == pytest.approx(by_hand - logs.y.sum())


@pytest.mark.parametrize(
    ("year", "options", "message"),
    [
        (1990, {"area_process": "random_walk"}, "a1 1990 cannot be predicted"),
        (2007.5, {"sampling_correlation": "estimate"}, "a1 2007.5 falls between"),
    ],
)
def test_a_prediction_may_not_change_the_model(panel, year, options, message):
    extra = panel.head(1).assign(area="a1", year=year, y=np.nan)
    with pytest.raises(pysae.InputError, match=message):
        prepare(pysae.Longitudinal("y ~ x", **KEYS, **options), pd.concat([panel, extra]))


def test_controlled_estimates_need_an_effect_of_their_own(panel):
    with pytest.raises(pysae.InputError, match="Keep the interaction"):
        prepare(pysae.Longitudinal("y ~ x", interaction="none", **KEYS), controlled(panel))
    with pytest.raises(pysae.InputError, match="gives every estimate an error"):
        prepare(mean_variance_model(se="se"), controlled(sized_panel()))


def test_variances_that_the_data_cannot_tell_apart(panel):
    frame = panel.dropna().sample(frac=1, random_state=0).drop_duplicates("area")
    model = pysae.Longitudinal("y ~ x", interaction="pooled", **KEYS)
    fit = pysae.fit(model, frame, method="reml")
    assert fit.parameters().sd.isna().tolist() == [False, False, True, True]
    assert "cannot determine area_sd" in repr(fit)
    assert "cannot determine" not in repr(pysae.fit(model, panel, method="reml"))
    with pytest.raises(pysae.InputError, match="No area has two estimates"):
        prepare(mean_variance_model(), sized_panel().drop_duplicates("area"))


def test_n_is_a_category_and_not_a_blank():
    frame = simulate(1, 60).assign(region=["N", "S", "NA", ""] * 15)
    assert prepare(replace(MODEL, covariates="C(region)"), frame).estimated.sum() == 45


@pytest.mark.parametrize(
    "describe",
    [
        lambda: pysae.Longitudinal("y ~ x", area_curve_covariance="diagonal", **KEYS),
        lambda: pysae.Measure("x", moe_level=0.95),
        lambda: mean_variance_model(moe_level=0.95),
    ],
)
def test_an_argument_with_no_effect_is_refused(describe):
    with pytest.raises(pysae.InputError, match="goes with"):
        describe()


def test_days_are_whole_intervals(panel):
    days = panel.assign(
        year=pd.Timestamp("2020-03-01") + pd.to_timedelta(3 * panel.year - 6000, "D")
    )
    model = pysae.Longitudinal("y ~ x", sampling_correlation=-0.3, interaction="pooled", **KEYS)
    by_day, by_year = (pysae.fit(model, each, method="reml").estimates() for each in (days, panel))
    np.testing.assert_allclose(by_day.estimate, by_year.estimate)
