import warnings

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from pysae.results.mixing import mcse_of_mean, rhat_and_ess

pytestmark = pytest.mark.newest


def awkward_chains(n_chains, n_draws):
    """Antithetic to nearly stuck; then with ties, heavy tails, a stray chain and a wide one."""
    noise = np.random.default_rng(n_draws).standard_normal((8, n_chains, n_draws, 5))
    rhos = (-0.9, -0.3, 0, 0.3, 0.6, 0.8, 0.95, 0.999)
    base = np.dstack([lfilter([1], [1, -r], x, axis=1) for r, x in zip(rhos, noise, strict=True)])
    is_first = (np.arange(n_chains) == 0)[:, None, None]
    held = base[:, np.arange(n_draws) // 3 * 3]
    return np.dstack([base, base.round(1), held, base**5, base + is_first, base * (1 + is_first)])


@pytest.mark.parametrize("shape", [(4, 1000), (2, 10), (3, 37), (4, 33), (2, 101)])
def test_the_figures_are_those_of_arviz(shape):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz
    draws = awkward_chains(*shape)
    dataset = xr.Dataset({"x": (("chain", "draw", "quantity"), draws)})
    rhat, ess = rhat_and_ess(draws)
    np.testing.assert_allclose(rhat, arviz.rhat(dataset)["x"], rtol=1e-9)
    np.testing.assert_allclose(ess, arviz.ess(dataset, method="bulk")["x"], rtol=1e-9)
    np.testing.assert_allclose(mcse_of_mean(draws), arviz.mcse(dataset)["x"], rtol=1e-9)


def test_chains_that_never_move_do_not_pass():
    apart = np.broadcast_to(np.array([0.1, 0.2, 0.3, 0.4])[:, None, None], (4, 100, 1))
    together = np.full((4, 100, 1), 0.1)
    assert not (rhat_and_ess(np.dstack([apart, together]))[0] < 2).any()
