"""Densities and tails with theta integrated out, against a fine grid and SciPy's distributions."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, ndtri

from pysae.likelihoods.binomial import Binomial
from pysae.likelihoods.normal import Normal
from pysae.likelihoods.poisson import Poisson
from pysae.sampling.predictive import Predictive
from pysae.tables.transforms import Transform

CASES, SIZES = (
    np.array([0, 0, 1, 3, 40, 40, 5000, 100_000.0]),
    np.array([5, 900, 8, 60, 40, 700, 4e4, 1e6]),
)
ROUGH = (CASES + 0.5) / (SIZES + 1)
FAMILIES = {
    "binomial": (
        Binomial(CASES, SIZES),
        lambda t: stats.binom(SIZES, expit(t)),
        np.log(ROUGH / (1 - ROUGH)),
    ),
    "poisson": (
        Poisson(CASES, SIZES),
        lambda t: stats.poisson(SIZES * np.exp(t)),
        np.log(ROUGH),
    ),
    "normal": (
        Normal(np.log(ROUGH), CASES + 1),
        lambda t: stats.norm(t, (CASES + 1) ** -0.5),
        np.log(ROUGH),
    ),
}


@pytest.mark.parametrize("df", [None, 4])
@pytest.mark.parametrize(("spread", "shift"), [(0.05, 0.1), (0.4, -0.9), (1.2, 2.0)])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_density_and_the_tails(family, spread, shift, df):
    likelihood, given, rough = FAMILIES[family]
    noise, mean, y = 1 / likelihood.score_and_information(rough)[1], rough + shift, likelihood.value
    found = Predictive(
        np.arange(len(y)),
        rough,
        mean,
        np.sqrt(noise + spread**2),
        Transform(),
        likelihood=likelihood,
        spread=np.full(len(y), spread),
        df=df,
    )
    theta = rough + np.sinh(np.linspace(-11, 11, 3001))[:, None] * 0.002
    prior = stats.t(df, mean, spread) if df else stats.norm(mean, spread)
    weights, at = prior.pdf(theta) * np.gradient(theta, axis=0), given(theta)
    mass = at.pdf(y) if family == "normal" else at.pmf(y)
    np.testing.assert_allclose(found.log_density(), np.log((weights * mass).sum(0)), atol=0.005)
    tails = [(weights * each).sum(0) for each in (at.cdf(y - (family != "normal")), at.sf(y))]
    for ours, theirs in zip(np.exp(found.log_tails()), tails, strict=True):
        kept = (theirs > 1e-4) & (theirs < 0.9)
        np.testing.assert_allclose(
            ndtri(ours[kept]), ndtri(theirs[kept]), atol=0.08 if df else 0.02
        )
        assert (ours[theirs == 0] < 1e-200).all()
