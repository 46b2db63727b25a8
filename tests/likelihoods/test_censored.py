"""Censored counts: the likelihood against SciPy, and fits against quadrature."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import pysae
from pysae.likelihoods.censored import Censored
from pysae.likelihoods.families import COUNT_FAMILIES
from pysae.priors.parameters import Name
from tests.support.likelihoods import ORACLES
from tests.support.pairs import described, simulated

LEAST, MOST, SIZE = np.array([[0, 1, 12, 0, 3], [9, 9, 12, 0, 4], [40, 90, 60, 30, 25.0]])
THETA = np.linspace(-5, -1, 7)[:, None] + np.zeros(5)
pytestmark = pytest.mark.filterwarnings("ignore:cases is suppressed")


@pytest.mark.parametrize("family", COUNT_FAMILIES)
def test_it_is_the_probability_of_the_range(family):
    likelihood = Censored.of(COUNT_FAMILIES[family](LEAST, SIZE), MOST)
    likelihood = likelihood.with_parameters({Name("dispersion"): 7})

    def oracle(theta):
        counts = np.arange(13)[:, None, None]
        terms = ORACLES[family](SIZE, theta, 7).logpmf(counts)
        return special.logsumexp(terms, axis=0, b=(counts >= LEAST) & (counts <= MOST))

    behind, here, ahead = (oracle(THETA + h) for h in (-1e-3, 0, 1e-3))
    np.testing.assert_allclose(likelihood.log_density(THETA), here, atol=1e-9)
    score, information = likelihood.score_and_information(THETA)
    np.testing.assert_allclose(score, (ahead - behind) / 2e-3, atol=1e-4)
    np.testing.assert_allclose(information, (2 * here - ahead - behind) / 1e-6, atol=1e-4)
    given = ORACLES[family](SIZE, THETA, 7)
    tails = [given.cdf(LEAST - 1), given.sf(MOST)]
    np.testing.assert_allclose(likelihood.tails(THETA), tails, atol=5e-3)


def suppressed():
    """Simulated areas, of which about half have under 10 cases."""
    rng = np.random.default_rng(0)
    n = rng.integers(300, 3000, 60)
    cases = rng.poisson(n * np.exp(rng.normal(-5, 0.5, 60)))
    return pd.DataFrame(
        {"area": range(60), "n": n, "count": cases, "cases": np.where(cases < 10, "<10", cases)}
    )


def by_quadrature(table):
    """Each area's posterior mean rate, and its log predictive density given the others."""
    mean, sd = (x.ravel() for x in np.meshgrid(np.linspace(-6, -4, 41), np.linspace(0.1, 1.2, 34)))
    theta, n, count = np.linspace(-10, -1, 600)[:, None], table.n.to_numpy(), table["count"]
    given = stats.poisson(n * np.exp(theta))
    likelihood = np.where(count < 10, given.cdf(9), given.pmf(count))
    prior = stats.norm.pdf(theta, mean, sd).T * (theta[1] - theta[0])
    evidence = prior @ likelihood
    weights = special.softmax(np.log(evidence).sum(axis=1) - sd**2 / 2 - (mean + 5) ** 2 / 18)
    rate = weights @ (prior @ (likelihood * np.exp(theta)) / evidence)
    return rate, -np.log(weights @ (1 / evidence)), np.log(evidence).sum(axis=1).max()


MODEL = pysae.FayHerriot("cases ~ 1", area="area", family="poisson", exposure="n")
PRIORS = {"coefficient": "normal(-5, 3)", "area_sd": "half_normal(1)"}


@pytest.mark.parametrize("engine", ["sparse", pytest.param("embedded", marks=pytest.mark.slow)])
def test_the_estimates_and_loo_are_those_of_quadrature(engine):
    table = suppressed()
    with pytest.warns(UserWarning, match="may undo the agency's protection"):
        fit = pysae.fit(replace(MODEL, priors=PRIORS), table, engine=engine)
    (rate, elpd, _), found = by_quadrature(table), fit.estimates()
    assert (abs(found.estimate - rate) / found.sd).max() < 0.1
    np.testing.assert_allclose(pysae.loo(fit).elpd, elpd, atol=0.05)
    assert found.censored.tolist() == found.direct.isna().tolist() == (table["count"] < 10).tolist()
    assert found.in_sample.all()
    checks = pysae.check(fit)
    assert checks.summary["misfit"] is False and np.isfinite(checks.summary["brown_p_value"])
    assert stats.kstest(checks.observations.residual, "norm").pvalue > 0.05
    assert checks.observations.shrinkage.isna().tolist() == found.censored.tolist()


def test_ml_maximises_laplaces_approximation():
    table = suppressed()
    n, count = table.n.to_numpy(), table["count"].to_numpy()

    def height(x):
        def joint(theta):
            given = stats.poisson(n * np.exp(theta))
            own = np.where(count < 10, given.logcdf(9), given.logpmf(count))
            return own + stats.norm.logpdf(theta, x[0], x[1])

        mode = np.full(len(n), x[0])
        for _ in range(12):
            behind, here, ahead = joint(mode + np.array([[-1e-3], [0], [1e-3]]))
            curvature = (2 * here - ahead - behind) / 1e-6
            mode = mode + ((ahead - behind) / 2e-3 / curvature).clip(-0.5, 0.5)
        return np.sum(here - np.log(curvature / (2 * np.pi)) / 2)

    best = optimize.minimize(lambda x: -height(x), [-5, 0.5], method="Nelder-Mead")
    fit = pysae.fit(MODEL, table, method="ml")
    np.testing.assert_allclose(fit.parameters()["mean"], best.x, atol=2e-3)
    assert fit.diagnostics()["log_likelihood"] == pytest.approx(-best.fun, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("family", COUNT_FAMILIES)
def test_the_approximation_is_near_stan(family):
    table = simulated(True, True, sizes=(20, 80), scatter=0.07)
    table["cases"] = table.cases.astype(object).mask(table.cases < 12, "1 to 11")
    model = described(family, "no-interaction", True)
    stans, ours = (pysae.fit(model, table, engine=e).estimates() for e in ("embedded", "sparse"))
    assert (abs(ours.estimate - stans.estimate) / stans.sd).max() < 0.1
    np.testing.assert_allclose(ours.sd, stans.sd, rtol=0.1)


def test_a_count_cannot_exceed_its_trials():
    table = suppressed().assign(n=lambda each: each.n.mask(each.area == 3, 6))
    model = replace(MODEL, family="binomial", exposure=None, trials="n")
    wide, exact = (
        pysae.fit(model, table.assign(cases=table.cases.mask(table.area == 3, text)), method="ml")
        for text in ("2 to 9", "2 to 6")
    )
    pd.testing.assert_frame_equal(wide.estimates(), exact.estimates())
    with pytest.raises(pysae.InputError, match="above its trials"):
        pysae.fit(model, table.assign(cases=table.cases.mask(table.area == 3, "7 to 9")))


def test_a_program_that_ignores_the_bounds_is_refused(tmp_path):
    table = suppressed()
    (tmp_path / "own.stan").write_text(
        "data { int n_rows; int n_observed; vector[n_observed] cases; }\n"
        "parameters { vector[n_rows] theta; } model { theta ~ normal(cases, 1); }\n"
    )
    with pytest.raises(pysae.InputError, match="no use of the model's censored counts"):
        pysae.fit(MODEL, table, program=tmp_path / "own.stan")
