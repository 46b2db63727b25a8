"""One row's posterior, against a fine grid and SciPy's distributions."""

import numpy as np
import pytest
from scipy import special, stats

from pysae.sampling.likelihoods import BinomialLikelihood, PoissonLikelihood
from pysae.sampling.row_posterior import RowPosterior


@pytest.mark.parametrize("kind", [BinomialLikelihood, PoissonLikelihood])
@pytest.mark.parametrize(("cases", "size", "sd"), [(0, 40, 1), (3, 50, 0.3), (900, 9000, 0.5)])
def test_moments_and_draws(kind, cases, size, sd):
    grid, step = np.linspace(-12, 4, 200_001, retstep=True)
    if kind is BinomialLikelihood:
        density = stats.binom.pmf(cases, size, special.expit(grid))
    else:
        density = stats.poisson.pmf(cases, size * np.exp(grid))
    density *= stats.norm.pdf(grid, -2.5, sd) * step
    mean = np.average(grid, weights=density)
    expected = np.log(density.sum()), mean, np.average((grid - mean) ** 2, weights=density)
    ones = np.ones(20_000)
    rows = RowPosterior(kind(cases * ones, size * ones), -2.5 * ones, sd**2 * ones, 0 * ones)
    np.testing.assert_allclose(np.array(rows.moments())[:, 0], expected, rtol=1e-3)
    levels = np.interp(rows.draw(np.random.default_rng(0)), grid, density.cumsum() / density.sum())
    assert stats.kstest(levels, "uniform").pvalue > 0.001
