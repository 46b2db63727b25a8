"""Whole programs against dense matrix algebra: the density and the conditional draws, exactly."""

import numpy as np
import pandas as pd
import pytest

from tests.support.cases import CASES, SPLINES, frame_for, model_for, parameter_names, prepare
from tests.support.definitions import Case, SplineCase
from tests.support.dense import log_correlation_priors, log_prior
from tests.support.probe import Probe

PRIOR = "half_student_t(4, 30)"


def flat_priors(case, sd_prior=PRIOR):
    stems = [stem for stem in parameter_names(model_for(case)) if stem.endswith("_sd")]
    return {"coefficient": "flat", **dict.fromkeys(stems, sd_prior)}


def check(case, frame, priors, *, standalone=False, prior_of=None, adjust=None):
    prepared = prepare(model_for(case, priors), frame)
    probe = Probe(prepared, standalone)
    prior_of = prior_of or dict.fromkeys(prepared.sd_priors(), PRIOR)
    correlations = [str(o.name) for o in prepared.outputs() if "correlation" in o.name.stem]
    names = [*prior_of, *correlations]
    gaps = []
    for free in np.random.default_rng(1).normal(0.3, 1.2, (3, probe.n_free)):
        value = probe.values(free)
        oracle = case.gaussian(frame, value)
        if adjust:
            adjust(oracle)
        expected = oracle.log_marginal() + sum(log_prior(p, value[n]) for n, p in prior_of.items())
        expected += log_correlation_priors({name: value[name] for name in correlations})
        # With no SD to estimate, the first parameter is a standard normal placeholder.
        expected += probe.log_jacobian(free, names) if prior_of else -0.5 * free[0] ** 2
        gaps.append(probe.log_density(free) - expected)
    assert np.ptp(gaps) < 1e-5

    everything, mean, covariance = oracle.posterior(case.row_names(frame))
    kept = [k for k, name in enumerate(everything) if name in value]
    unchecked = set(value) - {everything[k] for k in kept}
    assert all("_sd" in name or name in correlations for name in unchecked)
    drawn_mean, drawn_covariance = probe.conditional(free, [everything[k] for k in kept])
    sd = np.sqrt(np.diag(covariance))[kept]
    np.testing.assert_allclose(drawn_mean / sd, mean[kept] / sd, rtol=0, atol=1e-5)
    np.testing.assert_allclose(
        drawn_covariance / np.outer(sd, sd),
        covariance[np.ix_(kept, kept)] / np.outer(sd, sd),
        rtol=0,
        atol=1e-5,
    )


@pytest.mark.parametrize("name", CASES)
def test_density_and_draws(name):
    case = CASES[name]
    check(case, frame_for(case), flat_priors(case))


@pytest.mark.parametrize("name", SPLINES)
@pytest.mark.slow
def test_exported_programs_build_the_same_splines(name):
    case = SPLINES[name]
    frame = frame_for(case)
    frame.loc[frame.index[frame.y.isna()][0], "x"] = 60  # Beyond the sampled range.
    check(case, frame, flat_priors(case), standalone=True)


def test_an_exported_spline_of_one_outcome():
    case = CASES["multivariate SPRWM"]
    check(case, frame_for(case), flat_priors(case), standalone=True)


def test_times_with_no_direct_estimate():
    case = Case(random_walk=True)
    frame = frame_for(case)
    extra = [
        frame[frame.year == 2004].assign(year=y, y=np.nan) for y in (1995, 1998, 2000, 2003, 2010)
    ]
    check(case, pd.concat([frame, *extra], ignore_index=True), flat_priors(case))


@pytest.mark.newest
@pytest.mark.parametrize(
    "prior",
    [
        "half_normal(40)",
        "half_cauchy(15)",
        "exponential(0.03)",
        "inv_gamma_variance(3, 900)",
        "inv_gamma_variance(0.001, 0.001)",
        "flat_sd",
        "flat_variance",
    ],
)
def test_sd_priors_are_in_the_users_units(prior):
    case = Case((SplineCase(knots=4),), interaction="pooled")
    names = ["spline_sd[x]", "area_sd", "interaction_sd"]
    prior_of = dict.fromkeys(names, prior)
    check(case, frame_for(case), flat_priors(case, prior), prior_of=prior_of)


def test_paper_priors_with_one_exception():
    case = Case(random_walk=True)
    names = ["time_sd", "area_sd", *(f"interaction_sd[{y}]" for y in (2001, 2002, 2004, 2007))]
    exception = {"interaction_sd[2004]": "half_normal(9)"}
    prior_of = dict.fromkeys(names, "inv_gamma_variance(0.001, 0.001)") | exception
    check(case, frame_for(case), {"base": "paper", **exception}, prior_of=prior_of)


def test_normal_priors_on_coefficients():
    case = Case((SplineCase(),), random_walk=True)

    def adjust(oracle):
        oracle.prior_mean = np.array([400.0, 0, 9])
        oracle.prior_precision = np.diag([50.0**-2, 0, 0.5**-2])

    priors = {"coefficient[Intercept]": "normal(400, 50)", "coefficient[x]": "normal(9, 0.5)"}
    check(case, frame_for(case), flat_priors(case) | priors, adjust=adjust)


@pytest.mark.parametrize("set_one", [False, True])
def test_default_priors_are_as_documented(set_one):
    case = Case(timed=False, linear=("z", "x"))
    frame = frame_for(case)
    seen = frame.dropna()
    spread = np.sqrt(seen.y.var(ddof=0) + (seen.se**2).median())

    def adjust(oracle):
        x = oracle.fixed[frame.y.notna()]
        covariance = (10 * spread) ** 2 * len(x) * np.linalg.inv(x.T @ x)
        oracle.prior_mean = np.array([seen.y.mean(), 3.0 * set_one, 0])
        if set_one:
            covariance[1, :] = covariance[:, 1] = 0
            covariance[1, 1] = 2.0**2
        oracle.prior_precision = np.linalg.inv(covariance)

    priors = {"coefficient[z]": "normal(3, 2)"} if set_one else "default"
    check(case, frame, priors, prior_of={"area_sd": f"half_normal({spread})"}, adjust=adjust)
