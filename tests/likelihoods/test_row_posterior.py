"""One row's posterior, against a fine grid and SciPy's distributions."""

import numpy as np
import pytest
from scipy import special, stats

from pysae.likelihoods.binomial import Binomial
from pysae.likelihoods.poisson import Poisson
from pysae.likelihoods.row_posterior import RowPosterior


@pytest.mark.parametrize("kind", [Binomial, Poisson])
@pytest.mark.parametrize(("cases", "size", "sd"), [(0, 40, 1), (3, 50, 0.3), (900, 9000, 0.5)])
def test_moments_and_draws(kind, cases, size, sd):
    grid, step = np.linspace(-12, 4, 200_001, retstep=True)
    if kind is Binomial:
        density = stats.binom.pmf(cases, size, special.expit(grid))
    else:
        density = stats.poisson.pmf(cases, size * np.exp(grid))
    density *= stats.norm.pdf(grid, -2.5, sd) * step
    mean = np.average(grid, weights=density)
    expected = np.log(density.sum()), mean, np.average((grid - mean) ** 2, weights=density)
    one = np.ones(1)
    rows = RowPosterior(kind(cases * one, size * one), -2.5 * one, sd**2 * one, 0 * one)
    np.testing.assert_allclose(
        np.ravel([rows.log_evidence, *rows.mean_and_variance]), expected, rtol=1e-3
    )
    z = (grid - mean) / np.sqrt(expected[2])
    shape = np.average(z**3, weights=density), np.average(z**4, weights=density) - 3
    np.testing.assert_allclose(np.ravel(rows.skewness_and_kurtosis()), shape, atol=0.02)
    scores = np.linspace(-3, 3, 13)
    quantiles = rows.from_normal_scores(scores[None])[0]
    levels = np.interp(quantiles, grid, density.cumsum() / density.sum())
    np.testing.assert_allclose(special.ndtri(levels), scores, atol=0.03)
