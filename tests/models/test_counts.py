"""Binomial and Poisson models, and Student-t effects."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit, logsumexp

import pysae
from pysae.programs.base import Draw
from pysae.results.fit import result_of
from tests.support.cases import prepare
from tests.support.pairs import described, simulated
from tests.support.panels import KEYS, one_year, small_panel

BINOMIAL = pysae.FayHerriot("y ~ x", area="area", family="binomial", trials="n")
POISSON = pysae.FayHerriot("y ~ x", area="area", family="poisson", exposure="n")
RATE = pysae.FayHerriot("rate ~ x", area="area", family="binomial", se="se")


def counts(frame):
    """Rates near 10%, from 8 trials to a million; in a panel, which is slower, to 2,000."""
    rng = np.random.default_rng(3)
    n = np.round(10 ** rng.uniform(0.9, 2.5, len(frame)))
    n[:2] = 1e6 if frame.year.nunique() == 1 else 2000
    truth = expit((frame.truth - frame.truth.mean()) / 150 - 2.2)
    y = np.where(frame.y.isna(), np.nan, rng.binomial(n.astype(int), truth))
    se = np.sqrt(y * (n - y) / n**3)
    return frame.assign(n=n, truth=truth, y=y, rate=y / n, se=se)


@pytest.mark.parametrize(
    ("name", "case", "model"),
    [
        (
            "scotland",
            "poisson_iid",
            replace(POISSON, formula="cases ~ aff", area="district", exposure="expected"),
        ),
        (
            "ncsids",
            "binomial_iid",
            replace(BINOMIAL, formula="deaths ~ nonwhite", area="county", trials="births"),
        ),
    ],
)
def test_the_reference_posteriors(name, case, model, shared):
    folder = shared / "reference/second_set"
    areas, parameters = (
        pd.read_csv(folder / f"{name}_stan_{each}.csv") for each in ("areas", "params")
    )
    areas, parameters = areas[areas.fit == case], parameters[parameters.fit == case]
    fit = pysae.fit(replace(model, priors={"coefficient": "normal(0, 10)"}), folder / f"{name}.csv")
    ours, ess = fit.estimates(), fit.diagnostics()["min_ess_bulk"]
    assert fit.converged and list(ours[model.area]) == list(areas.area)
    for mean, sd, theirs in [
        (ours.estimate, ours.sd, areas),
        (fit.parameters()["mean"], fit.parameters().sd, parameters),
    ]:
        error = np.hypot(theirs.mcse, theirs.sd / np.sqrt(ess)).to_numpy()
        assert (np.abs(mean.to_numpy() - theirs["mean"].to_numpy()) < 4 * error).all()
        np.testing.assert_allclose(sd, theirs.sd, rtol=0.1)


def on_a_grid(frame, family, tails):
    """With an intercept alone: each area's posterior mean and LOO density, by brute force."""
    level, sd = np.meshgrid(np.linspace(-4.5, 0, 46), np.linspace(0.02, 2.5, 63))
    theta = np.linspace(-14, 6, 1601)[:, None]
    y, n = frame.y.to_numpy(), frame.n.to_numpy()
    rate = {"binomial": expit(theta), "poisson": np.exp(theta), "normal": theta}[family]
    likelihood = {
        "binomial": lambda: stats.binom.pmf(y, n, rate),
        "poisson": lambda: stats.poisson.pmf(y, n * rate),
        "normal": lambda: stats.norm.pdf(y, theta, frame.se),
    }[family]()
    z = (theta.T - level.reshape(-1, 1)) / sd.reshape(-1, 1)
    prior = (stats.t.pdf(z, 4) if tails else stats.norm.pdf(z)) / sd.reshape(-1, 1) * 0.0125
    each = np.log(prior @ likelihood + 1e-300)
    joint = each.sum(1) + stats.norm.logpdf(level, -2, 1).ravel() + stats.norm.logpdf(sd).ravel()
    mean = np.exp(joint - logsumexp(joint)) @ (prior @ (likelihood * rate) / np.exp(each))
    return mean, logsumexp(joint) - logsumexp(joint[:, None] - each, axis=0)


@pytest.mark.parametrize(
    ("family", "tails"), [("binomial", "student_t"), ("poisson", None), ("normal", "student_t")]
)
@pytest.mark.slow
def test_estimates_and_loo_against_a_grid(family, tails):
    frame = counts(one_year(22)).dropna().iloc[2:]
    frame.loc[frame.index[0], ["y", "n"]] = 45, 60
    model = BINOMIAL if family == "binomial" else POISSON
    if family == "normal":
        frame = frame.assign(y=logit((frame.y + 0.5) / (frame.n + 1)), se=3 / np.sqrt(frame.n))
        model = replace(RATE, family=None)
    priors = {"coefficient": "normal(-2, 1)", "area_sd": "half_normal(1)"}
    fit = pysae.fit(replace(model, formula="y ~ 1", tails=tails, priors=priors), frame)
    mean, elpd = on_a_grid(frame, family, tails)
    assert fit.converged
    assert (np.abs(fit.estimates().estimate - mean) < 0.08 * fit.estimates().sd).all()
    found = pysae.loo(fit).set_index("area").loc[frame.area]
    # The outlier's weights are the least steady.
    np.testing.assert_allclose(found.elpd[1:], elpd[1:], atol=0.05)
    assert found.elpd.iloc[0] == pytest.approx(elpd[0], abs=0.6)


def test_a_rate_with_its_size_or_error_is_the_same_count():
    frame = counts(one_year())
    frame = frame[frame.y != 0].assign(
        percent=lambda f: 100 * f.rate, margin=lambda f: 164.48536 * f.se
    )
    expected = prepare(BINOMIAL, frame).data()
    for model in (
        RATE,
        replace(RATE, se=None, size="n"),
        replace(RATE, gvf="log(n)"),
        replace(RATE, formula="percent ~ x", se=None, moe="margin", out_of=100),
    ):
        for name in ("cases", "trials"):
            np.testing.assert_allclose(
                prepare(model, frame).data()[name], expected[name], rtol=1e-6
            )


def test_rates_of_0_and_1_are_data():
    frame = counts(one_year()).dropna().reset_index(drop=True)
    frame.loc[[2, 3], ["rate", "se"]] = [[0, 0], [1, 0]]
    with pytest.raises(pysae.InputError, match=r"no effective sample size for a\d+.*size.*gvf"):
        prepare(RATE, frame)
    smoothed = prepare(replace(RATE, gvf="log(n)"), frame).survey
    np.testing.assert_allclose(smoothed.counts.size[smoothed.input_order], frame.n)
    wide = prepare(RATE, frame.assign(se=frame.se.mask(frame.se == 0, 0.05))).survey
    size = wide.counts.size[wide.input_order][2]
    assert "Wilson" in wide.notes[0]
    assert size * 0.098 / (1 - 0.098) == pytest.approx(1.96**2, rel=1e-3)


@pytest.fixture(scope="module")
def panel_fit(tmp_path_factory):
    formula = "y ~ spline(x, knots=1) + (1|region)"
    options = {"area": "area", "time": "year", "interaction": "pooled", "tails": "student_t"}
    model = pysae.Longitudinal.sprwm(formula, family="binomial", trials="n", **options)
    path = tmp_path_factory.mktemp("counts") / "fit.nc"
    pysae.fit(model, counts(small_panel())).save(path)
    return pysae.load(path)


@pytest.mark.slow
def test_a_saved_panel_predicts_what_a_blank_row_gets(panel_fit):
    frame, table = counts(small_panel()), panel_fit.estimates()
    assert panel_fit.converged and table.lower.gt(0).all()
    assert (table.lower.lt(frame.truth) & table.upper.gt(frame.truth)).mean() > 0.85
    blank = frame.y.isna()
    kept = replace(result_of(panel_fit), cache={})
    program = kept.program
    draws = list(kept.summary.each_draw(program, 2000))
    rng, hidden = np.random.default_rng(0), ~program.survey.sampled
    again = np.vstack(
        [
            program.predict(
                Draw(d.values, {k: np.where(hidden, np.nan, v) for k, v in d.rows.items()}), rng, 2
            )
            for d in draws
        ]
    )[:, program.survey.input_order][:, blank]
    sampled = logit(kept.summary.pooled()[:, blank])
    np.testing.assert_allclose(
        np.quantile(again, [0.1, 0.5, 0.9], axis=0),
        np.quantile(sampled, [0.1, 0.5, 0.9], axis=0),
        atol=0.12,
    )
    new = panel_fit.predict(
        frame[blank].assign(area="new", year=lambda f: 2010 + np.arange(len(f))).drop(columns="n")
    )
    assert new.estimate.between(0, 1).all() and not new.in_sample.any()


@pytest.mark.slow
def test_a_panel_is_checked_and_left_out(panel_fit):
    checks = pysae.check(panel_fit, by=["z"])
    assert checks.summary["alarms"] == [] and 0.7 < checks.observations.residual.std() < 1.3
    assert (pysae.loo(panel_fit).pareto_k > 0.7).mean() < 0.1
    with pytest.raises(pysae.InputError, match="Leaving out whole areas"):
        pysae.loo(panel_fit, by="area")


@pytest.mark.filterwarnings("ignore:There is no row for", "ignore:The estimates aggregate")
@pytest.mark.parametrize("method", ["ratio", "precision"])
@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.slow
def test_counts_aggregate_and_a_benchmark_stays_in_range(panel_fit, method, exact):
    frame = counts(small_panel())
    expected = (panel_fit.estimates().estimate * frame.n).groupby(frame.year).sum()
    np.testing.assert_allclose(panel_fit.aggregate()["count"], expected)
    totals = pd.DataFrame({"year": expected.index, "total": 0.9})
    moved = panel_fit.benchmark(totals, weights="z", method=method, exact=exact)
    reached = (moved.estimate * frame.z).groupby(frame.year).sum() / frame.z.groupby(
        frame.year
    ).sum()
    np.testing.assert_allclose(reached, 0.9)
    assert moved.estimate.lt(1).all() and moved.upper.le(1).all() and moved.lower.ge(0).all()
    for bad, message in [
        ({"totals": totals, "method": "difference"}, "out of range"),
        ({"totals": totals.assign(total=1.0)}, "cannot meet"),
    ]:
        with pytest.raises(pysae.InputError, match=message):
            panel_fit.benchmark(**bad)


@pytest.mark.slow
def test_a_missed_curve_raises_an_alarm():
    rng = np.random.default_rng(0)
    x = rng.normal(size=150)
    frame = pd.DataFrame({"area": range(150), "x": x, "n": 60})
    for curve, alarms in [(0, []), (0.3, ["curve"])]:
        y = rng.poisson(60 * np.exp(-3 + 0.3 * x + curve * x**2 + rng.normal(0, 0.3, 150)))
        tests = pysae.check(pysae.fit(POISSON, frame.assign(y=y))).tests
        assert list(tests.test[tests.alarm][:1]) == alarms


@pytest.mark.slow
def test_the_command_line_sweeps_and_reports(cli):
    counts(one_year()).to_csv("t.csv", index=False)
    model = [
        "--model=fh",
        "--area=area",
        "--family=poisson",
        "--exposure=n",
        "--formula=y ~ spline(x)",
    ]
    assert cli("sweep", "t.csv", *model, "--knots=0,1", "--out=out").status == 0
    assert "Poisson(n[area] * theta[area])" in Path("out/report.html").read_text()
    assert pd.read_csv("out/sweep.csv").high_pareto_k.max() <= 2


@pytest.mark.parametrize(
    ("model", "change", "message"),
    [
        (BINOMIAL, {"y": 2e6}, "above its trials, n, for"),
        (BINOMIAL, {"y": -1}, "negative for"),
        (POISSON, {"n": 0, "y": 3}, "gives it no exposure"),
        (POISSON, {"n": np.nan}, "gives it no exposure"),
        (POISSON, {"n": -2}, "n is negative"),
        (replace(BINOMIAL, formula="rate ~ x"), {}, "looks like a proportion"),
        (RATE, {"rate": 12.0}, "set out_of to 100"),
        (RATE, {"se": 3.0}, "same units"),
        (replace(RATE, size="n"), {"n": 0}, "n must be positive"),
        (replace(POISSON, priors="paper"), {}, "flat prior on coefficient"),
    ],
)
def test_bad_counts_are_named(model, change, message):
    frame = counts(one_year()).dropna().reset_index(drop=True)
    frame.loc[0, list(change)] = list(change.values())
    with pytest.raises(pysae.InputError, match=message):
        prepare(model, frame)


PANEL = pysae.Longitudinal("y ~ x", **KEYS)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (BINOMIAL, {"family": None}, 'trials goes with family="binomial"'),
        (BINOMIAL, {"trials": None}, "needs trials"),
        (BINOMIAL, {"se": "se"}, "no use for the standard error"),
        (BINOMIAL, {"transform": "logit"}, "its own link"),
        (BINOMIAL, {"variance": 1}, "does not work with variance"),
        (POISSON, {"exposure": None}, "needs exposure"),
        (RATE, {"size": "n", "gvf": "x"}, "Drop one"),
        (
            PANEL,
            {"tails": "student_t", "sampling_correlation": 0.3},
            "work with sampling_correlation",
        ),
        (PANEL, {"tails": "student_t", "area_effect": False}, "is for an area_effect"),
        (
            pysae.Anchored("y ~ x", anchor="truth", **KEYS),
            {"family": "binomial"},
            "Anchored does not support",
        ),
    ],
)
def test_pairs_that_are_refused(model, options, message):
    with pytest.raises(pysae.InputError, match=message):
        replace(model, **options)


def test_other_engines_are_refused_and_normal_models_point_here():
    frame = counts(one_year())
    with pytest.raises(pysae.InputError, match="the binomial family"):
        pysae.fit(BINOMIAL, frame, engine="gibbs")
    few = frame[frame.y.between(1, 12)]
    for transform in ("none", "logit"):
        with pytest.warns(UserWarning, match='use family="binomial"'):
            prepare(replace(RATE, family=None, transform=transform), few)


def test_a_table_with_no_cases_is_named():
    with pytest.warns(UserWarning, match="y has no cases in any row"):
        prepare(POISSON, counts(one_year()).assign(y=0))
    assert prepare(replace(POISSON, formula="y ~ C(region)"), counts(one_year())).cautions == []


def test_shrinkage_is_the_weight_on_the_model_even_with_no_cases():
    """With gamma rates of shape 4 and mean 0.1, that weight is 40 / (40 + exposure)."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"area": range(3000), "n": rng.integers(5, 200, 3000)})
    frame["y"] = rng.poisson(frame.n * rng.gamma(4, 0.025, 3000))
    checks = pysae.check(pysae.fit(replace(POISSON, formula="y ~ 1"), frame, method="ml"))
    error = checks.observations.shrinkage - 40 / (40 + frame.n)
    assert error.notna().all() and error.abs().median() < 0.06


@pytest.mark.slow
def test_a_stack_with_a_dispersion_is_checked():
    model = described("negative-binomial", "no-interaction", True)
    table = simulated(True, False, scatter=0.05)
    swept = pysae.sweep(replace(model, formula="cases ~ spline(x)"), table, knots=[0, 1])
    summary = pysae.check(swept.stacked).summary
    assert summary["alarms"] == [] and summary["brown_p_value"] > 0.05
