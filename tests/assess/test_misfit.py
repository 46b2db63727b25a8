"""The verdict on fit can fail, for the right reason, and is quiet under a true model."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import pysae
from benchmarks import misfit
from pysae.assess.misfit.kurtosis import excess_kurtosis
from pysae.programs.base import Draw
from tests.support.cases import CASES, frame_for, model_for, prepare
from tests.support.counties import MODELS, county_frame, dense_log_density
from tests.support.panels import one_year
from tests.support.probe import Probe

FH = pysae.FayHerriot("y ~ x", area="area", se="se")
OPTIONS = ["--model=fh", "--formula=y ~ x", "--area=area", "--se=se", "--method=reml"]


def table(fault, n=200, seed=0):
    return misfit.areas(fault, np.random.default_rng(seed), n)


def checked(frame, model=FH, **options):
    return pysae.check(pysae.fit(model, frame, method="reml"), **options)


def dense_deletions(oracle):
    """Each observation's error when a GLS fit to the others predicts it, over that error's SD."""
    seen, covariance, *_ = oracle._parts()
    x, y, found = oracle.fixed[seen], oracle.y[seen], []
    for k in range(len(y)):
        rest = np.arange(len(y)) != k
        system = np.block(
            [[covariance[rest][:, rest], x[rest]], [x[rest].T, np.zeros((x.shape[1],) * 2)]]
        )
        weights = np.insert(
            -np.linalg.solve(system, np.append(covariance[rest, k], x[k]))[: len(y) - 1], k, 1
        )
        found.append(weights @ y / np.sqrt(weights @ covariance @ weights))
    return np.array(found)


@pytest.mark.parametrize(
    "name",
    [
        "Fay-Herriot, nested groups",
        "process=ar1 sampling=estimate interaction=by_time area=False",
        "multivariate SPM",
    ],
)
def test_deletion_residuals_are_universal_kriging_errors(name):
    case, frame = CASES[name], frame_for(CASES[name])
    fit = pysae.fit(model_for(case), frame, method="reml")
    expected = dense_deletions(
        case.gaussian(frame, fit.parameters().set_index("parameter")["mean"].fillna(0))
    )
    checks = pysae.check(fit)
    np.testing.assert_allclose(checks.observations.residual, expected, atol=1e-6)
    assert checks.summary["held_out_coverage"] == np.mean(np.abs(expected) < 1.959964)


@pytest.mark.slow
def test_a_bayesian_residual_is_that_of_a_refit_without_the_row():
    """The oracle integrates over the area SD on a grid."""
    frame, case = one_year().dropna(), CASES["Fay-Herriot"]
    model = model_for(case, {"coefficient": "flat", "area_sd": "half_normal(200)"})
    sds, expected = np.linspace(1, 300, 60), []
    z = np.array([dense_deletions(case.gaussian(frame, {"area_sd": sd})) for sd in sds])
    for k in range(4):
        rest = frame.drop(index=frame.index[k])
        logs = [
            case.gaussian(rest, {"area_sd": sd}).log_marginal() - (sd / 200) ** 2 / 2 for sd in sds
        ]
        expected.append(
            stats.norm.ppf(np.average(stats.norm.cdf(z[:, k]), weights=np.exp(logs - max(logs))))
        )
    found = pysae.check(pysae.fit(model, frame)).observations.residual[:4]
    np.testing.assert_allclose(found, expected, atol=0.06)


def test_a_measures_held_out_distribution_against_quadrature():
    model, frame = MODELS["linear, with covariates"], county_frame().sort_values("county")
    program = prepare(model, frame)
    value = Probe(program).values(0.1 * program.rough_start().clip(max=2))
    theta = np.array([value[name] for name in program.row_names()])
    draw = Draw({o.name: value[str(o.name)] for o in program.outputs()}, {"theta": theta})
    mu = np.log(theta) + np.linspace(-6, 6, 4000)[:, None]
    parts = dense_log_density(model, frame, value, mu)
    others = sum(each for name, each in parts.items() if name != "census")
    expected = logsumexp(others + parts["census"], axis=0) - logsumexp(others, axis=0)
    anchor = program.held_out(draw)[0]
    np.testing.assert_allclose(anchor.log_density(), expected[anchor.rows], atol=1e-3)


@pytest.mark.filterwarnings("ignore::pysae.ConvergenceWarning")
@pytest.mark.slow
def test_censored_values_have_standard_normal_residuals_too():
    model, frame = misfit.errors_in_variables("none", np.random.default_rng(0))
    model = replace(
        model, measures={**model.measures, "other": replace(model.measures["other"], threshold=7)}
    )
    fit = pysae.fit(model, frame.assign(other=frame.other * (frame.other > 7)), chains=2, draws=150)
    own = pysae.check(fit).observations.query("measure == 'other'")
    assert own.censored.mean() > 0.3
    assert stats.kstest(own.residual, "norm").pvalue > 0.01


@pytest.mark.parametrize(
    ("family", "fault"),
    [
        *(("fh-reml", f) for f in misfit.FAULTS if f not in ("none", "overlap")),
        ("longitudinal", "overlap"),
    ],
)
@pytest.mark.slow
def test_each_test_catches_its_fault(family, fault):
    caught = [misfit.FAULTS[fault] in misfit.replicate(family, fault, seed)[1] for seed in range(8)]
    assert sum(caught) >= 5


@pytest.mark.slow
def test_false_alarms_are_rare_and_residuals_standard_normal():
    verdicts, _, sds, coverages = zip(
        *(misfit.replicate("fh-reml", "none", k) for k in range(60)), strict=True
    )
    assert sum(verdicts) <= stats.binom.ppf(0.99, 60, 0.05)
    assert (np.mean(sds), np.mean(coverages)) == pytest.approx((1, 0.95), abs=0.01)


@pytest.mark.slow
def test_a_significant_departure_must_also_matter():
    frame = table("none", 40_000)
    found = checked(frame.assign(y=frame.y + 0.07 * frame.x**2, se=1.05 * frame.se))
    assert (found.tests.set_index("test").p_value[["curve", "standard errors"]] < 1e-3).all()
    assert found.summary["misfit"] is False
    assert checked(frame.assign(y=frame.y + 0.4 * frame.x**2)).summary["misfit"] is True


def test_one_outlier_is_named_and_passes_for_no_other_fault():
    frame = table("none", 60)
    frame.loc[5, "y"] += 150
    with pytest.warns(UserWarning, match="far outside"):
        alarms = checked(frame).tests.query("alarm").set_index("test")
    assert set(alarms.index) == {"outliers", "heavy tails"}
    assert "those of 5 (" in alarms.departure["outliers"]


@pytest.mark.parametrize(
    ("fault", "advice", "change"),
    [
        ("quadratic", "spline(x)", {"formula": "y ~ spline(x)"}),
        ("region", "(1|region)", {"formula": "y ~ x + (1|region)"}),
    ],
)
def test_the_remedy_ends_the_alarm(fault, advice, change):
    frame = table(fault, 400)
    assert advice in " ".join(checked(frame, by=["region"]).summary["alarms"])
    assert checked(frame, replace(FH, **change), by=["region"]).summary["misfit"] is False


def test_overlapping_periods():
    model, frame = misfit.longitudinal("overlap", np.random.default_rng(0))
    assert "sampling_correlation" in " ".join(checked(frame, model).summary["alarms"])
    periods = frame.assign(row=[f"{2008 + k}-{2012 + k}" for k in frame.row])
    with pytest.warns(UserWarning, match="periods in row overlap.*sampling_correlation"):
        prepare(model, periods)
    tests = checked(periods, replace(model, sampling_correlation="estimate")).tests
    assert not tests.query("test == 'serial correlation'").alarm.any()


@pytest.mark.filterwarnings("error::UserWarning")
def test_errors_in_other_units():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"area": range(40), "x": rng.normal(size=40), "n": rng.integers(150, 400, 40)}
    )
    share = rng.binomial(frame.n, 0.3 + 0.03 * frame.x) / frame.n
    frame = frame.assign(y=100 * share, se=np.sqrt(share * (1 - share) / frame.n))
    assert "in the same units" in " ".join(checked(frame).summary["alarms"])
    logit = replace(FH, transform="logit", out_of=100, size="n")
    with pytest.warns(UserWarning, match="about 10,000 times the sample size in n"):
        prepare(logit, frame)
    assert prepare(logit, frame.assign(se=100 * frame.se)).cautions == []


@pytest.mark.parametrize(
    ("fault", "n", "words", "verdict"),
    [
        ("none", 200, "No sign of misfit", False),
        ("region", 200, "Doubtful", True),
        ("none", 12, "Too few areas to tell", None),
    ],
)
def test_the_verdict_of_the_command_and_its_report(cli, fault, n, words, verdict):
    table(fault, n).to_csv("in.csv", index=False)
    result = cli("fit", "in.csv", *OPTIONS, "--check-by", "region", "--out", "out")
    assert (result.status, "Alarm for fh. Pattern (region)" in result.err) == (0, bool(verdict))
    assert json.loads(Path("out/summary.json").read_text())["misfit"] is verdict
    colour = None if verdict is None else not verdict
    page = Path("out/report.html").read_text()
    assert f'good-{colour}"><span>Fits its data?</span><strong>{words}<' in page


def test_a_check_changes_with_neither_units_nor_order():
    frame = table("spread")
    other = frame.assign(y=1e6 * frame.y, se=1e6 * frame.se, x=frame.x / 1e3)[::-1]
    ours, theirs = (checked(each, by=["region"]).tests for each in (frame, other))
    np.testing.assert_allclose(ours[["p_value", "size"]], theirs[["p_value", "size"]], rtol=1e-3)


def test_a_pattern_by_a_number():
    frame = table("none").assign(w=np.linspace(-2, 2, 200))
    assert checked(frame, by=["w"]).summary["misfit"] is False
    assert "Add w to the formula" in checked(frame.eval("y = y + w"), by=["w"]).summary["alarms"][0]


def test_too_many_categories_are_not_tested():
    with pytest.warns(UserWarning, match="no pattern by it is tested"):
        tests = checked(
            table("none", 1001).assign(name=lambda f: "a" + f.area.astype(str)), by=["name"]
        ).tests
    assert "pattern" not in set(tests.test)


def test_advice_suits_the_model():
    model, frame = misfit.longitudinal("none", np.random.default_rng(0))
    tests = checked(frame, replace(model, area_effect=False)).tests.set_index("test")
    assert tests.loc["serial correlation"].alarm
    assert tests.remedy["serial correlation"].startswith("Set area_effect")
    with pytest.warns(UserWarning, match="as noisy as"):
        remedies = checked(
            frame.assign(y=np.exp(frame.y / 9), se=1), replace(model, transform="log")
        ).tests.remedy
    assert not remedies.str.contains("transform=").any()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("change", "advice"),
    [
        ({"gvf": "x"}, "gvf"),
        ({"se": "smoothed_se"}, "smoothed_se"),
        ({"sampling_correlation": "estimate"}, "sampling_correlation"),
        ({"area_process": "ar1"}, "area_process"),
        ({"formula": "y ~ spline(x, knots=2)"}, "Write spline(x)"),
        ({"formula": "y ~ x + (1|region)"}, "Add (1|region)"),
    ],
)
def test_no_remedy_advises_what_the_model_does(change, advice):
    model, frame = misfit.longitudinal("none", np.random.default_rng(0))
    frame = frame[:150].assign(smoothed_se=frame.se)
    for each, is_advised in [(model, True), (replace(model, **change), False)]:
        assert (advice in " ".join(checked(frame, each, by=["region"]).tests.remedy)) == is_advised


def test_controlled_estimates_are_no_sign_of_other_units():
    frame = table("none").astype({"se": object})
    frame.loc[:130, "y"], frame.loc[:130, "se"] = frame.theta, "*****"
    assert checked(frame).summary["misfit"] is False


@pytest.mark.parametrize("n", [20, 300, 85_000])
def test_the_test_of_kurtosis_is_scipys(n):
    rng = np.random.default_rng(n)
    for values in (rng.normal(size=n), rng.standard_t(20, n), rng.laplace(size=n), rng.random(n)):
        expected = stats.kurtosistest(values, alternative="greater").pvalue, stats.kurtosis(values)
        assert excess_kurtosis(values) == pytest.approx(expected, rel=1e-6, abs=1e-300)


def test_a_covariate_is_not_proposed_for_the_formula_that_has_it():
    rng = np.random.default_rng(0)
    x = rng.normal(size=200)
    table = pd.DataFrame({"area": range(200), "x": x, "se": 1, "y": rng.normal(x**2, 1.4)})
    fit = pysae.fit(pysae.FayHerriot("y ~ x", area="area", se="se"), table, method="reml")
    (alarm,) = [a for a in pysae.check(fit, by=["x"]).summary["alarms"] if a.startswith("Pattern")]
    assert "Write spline(x)" in alarm
