import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import pysae
from tests.support.cases import prepare

PLAIN = pysae.FayHerriot("p ~ x", area="area", se="se")


def rates():
    rng = np.random.default_rng(0)
    x, n = rng.normal(size=30), rng.integers(40, 300, 30)
    p = rng.binomial(n, expit(-1 + 0.5 * x + rng.normal(0, 0.3, 30))) / n
    return pd.DataFrame({"area": range(30), "x": x, "n": n, "p": p, "se": np.sqrt(p * (1 - p) / n)})


SCALES = {
    "log": (np.log, np.exp, lambda p: 1 / p),
    "logit": (logit, expit, lambda p: 1 / (p * (1 - p))),
    "arcsin": (
        lambda p: np.arcsin(np.sqrt(p)),
        lambda t: np.sin(t) ** 2,
        lambda p: 0.5 / np.sqrt(p * (1 - p)),
    ),
}


@pytest.mark.parametrize("name", SCALES)
def test_it_is_the_fit_on_that_scale_carried_back_draw_by_draw(name):
    frame, (forward, back, slope) = rates(), SCALES[name]
    by_hand = frame.assign(p=forward(frame.p), se=frame.se * slope(frame.p))
    model = replace(PLAIN, transform=name)
    fit, plain = pysae.fit(model, frame), pysae.fit(PLAIN, by_hand)
    draws = back(plain.to_arviz().posterior["theta"].to_numpy())
    np.testing.assert_allclose(fit.estimates().estimate, draws.mean(axis=(0, 1)), rtol=1e-6)
    np.testing.assert_allclose(fit.estimates()[["direct", "direct_se"]], frame[["p", "se"]])
    expected = pysae.loo(plain).elpd + np.log(slope(frame.p))
    np.testing.assert_allclose(pysae.loo(fit).elpd, expected, atol=1e-5)

    ours, theirs = (
        pysae.fit(m, f, method="reml").estimates() for m, f in ((model, frame), (PLAIN, by_hand))
    )
    draws = back(np.random.default_rng(0).normal(theirs.estimate, theirs.sd, (200_000, 30)))
    np.testing.assert_allclose(ours.estimate, draws.mean(axis=0), rtol=3e-3)
    np.testing.assert_allclose(ours.sd, draws.std(axis=0), rtol=1e-2)
    np.testing.assert_allclose(ours.upper, back(theirs.upper))


@pytest.mark.parametrize("name", ["logit", "arcsin"])
def test_estimates_of_0_and_1_use_the_sample_size(name):
    frame = rates()
    frame.loc[[0, 1], ["p", "se", "n"]] = [[0, 0, 9], [1, 0, 4]]
    with pytest.raises(pysae.InputError, match=r"0 or 1 for 0 and 1, .* size"):
        prepare(replace(PLAIN, transform=name), frame)
    model = replace(PLAIN, transform=name, size="n")
    survey = prepare(model, frame).survey
    expected = {"logit": (logit(0.05), 1 / (9 * 0.05 * 0.95)), "arcsin": (0, 1 / 36)}[name]
    assert (survey.direct[0], survey.sampling_variance[0]) == pytest.approx(expected)
    table = pysae.fit(model, frame, method="reml").estimates()
    assert table.in_sample.all()
    assert ((table.lower >= 0) & (table.lower < table.estimate) & (table.upper <= 1)).all()


def test_a_generalised_variance_function_smooths_and_fills():
    frame = rates()
    frame.loc[[0, 1], "se"] = [0, np.nan]
    good = frame[2:]
    line = np.polyfit(np.log(good.n), np.log(good.se**2), 1)
    fitted = np.exp(np.polyval(line, np.log(frame.n)))
    smoothed = prepare(replace(PLAIN, gvf="log(n)"), frame).survey.sampling_variance
    np.testing.assert_allclose(smoothed, fitted * (good.se**2 / fitted[2:]).mean())


def test_smoothing_leaves_a_controlled_estimate_exact():
    frame, model = rates(), replace(PLAIN, gvf="log(n)")
    marked = frame.assign(se=["*****", *frame.se[1:]])
    exact, *others = prepare(model, marked).survey.sampling_variance
    assert exact < 1e-10
    np.testing.assert_allclose(others, prepare(model, frame[1:]).survey.sampling_variance)


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        (
            {"transform": "log"},
            {"p": 0},
            "must be positive for the log transform, but is not for 3",
        ),
        ({"transform": "logit"}, {"p": 22.5}, "set out_of to 100"),
        ({"transform": "logit"}, {"se": 0}, "se must be positive .* is 0 for 3"),
        ({"transform": "logit"}, {"se": 3.2}, "over 1, its whole range, for 3"),
        ({"gvf": "log(n)"}, {"se": -1}, "is negative for 3"),
        ({"size": "n"}, {}, "size and out_of go with"),
    ],
)
def test_refusals(options, change, message):
    frame = rates()
    frame.loc[3, list(change)] = list(change.values())
    with pytest.raises(pysae.InputError, match=message):
        prepare(replace(PLAIN, **options), frame)


def test_smoothing_the_states_poverty_variances(shared):
    frame = pd.read_csv(shared / "data/states/state_child_poverty_1989.csv")
    formula = "cps_poor_pct ~ irs_poor_pct + irs_nonfiler_pct + food_stamp_pct"
    options = {"transform": "arcsin", "out_of": 100, "gvf": "log(cps_sample_size)"}
    fit = pysae.fit(pysae.FayHerriot(formula, area="state", se="cps_se_direct", **options), frame)
    table = fit.estimates()
    assert fit.converged
    assert table.estimate.between(3, 35).all()
    assert (table.sd / table.direct_se).median() < 0.7


@pytest.mark.parametrize("name", ["logit", "arcsin"])
def test_sizes_alone_give_binomial_errors_and_few_cases_a_warning(name):
    frame, model = rates(), pysae.FayHerriot("p ~ x", area="area", size="n", transform=name)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        fit = pysae.fit(model, frame, method="reml")
    np.testing.assert_allclose(fit.estimates().direct_se, frame.se)
    assert "brown_p_value" in pysae.check(fit).summary
    cases = (frame.n / 10 * frame.p * (1 - frame.p)).median()
    with pytest.warns(UserWarning, match=f"count of {cases:.1f} cases"):
        fit = pysae.fit(model, frame.assign(n=frame.n / 10), method="reml")
    assert "biases the estimates" in repr(fit)


def test_percentages_and_proportions_mixed_up():
    model = replace(PLAIN, transform="arcsin")
    with pytest.warns(UserWarning, match="never passes 1, yet out_of is 100"):
        pysae.fit(replace(model, out_of=100), rates(), method="reml")
    fit = pysae.fit(model, rates(), method="reml")
    for call, message in [
        (lambda: fit.exceedance(15), "15 is outside"),
        (fit.aggregate, "do not add up"),
        (lambda: fit.estimates(max_cv=30), "write 0.3"),
        (lambda: fit.benchmark(28, weights="n"), "28 cannot be reached"),
        (lambda: fit.benchmark(0.01, weights="n", method="difference"), "out of the range"),
    ]:
        with pytest.raises(pysae.InputError, match=message):
            call()
    with pytest.warns(UserWarning, match="that rates have weights"):
        assert fit.benchmark(0.0028, weights="n").lower.min() == 0
