"""Draws are rounded once, harmlessly, and a saved fit then holds them exactly."""

import numpy as np
import pytest
import xarray as xr

import pysae
from pysae.results.fit import result_of
from pysae.results.packing import pack_draws, unpack_draws
from pysae.results.quantising import quantise
from tests.support.panels import KEYS, small_panel

pytestmark = pytest.mark.newest
Z = np.random.default_rng(0).standard_normal((4000, 50))


@pytest.mark.parametrize("draws", [Z, 5e4 + 900 * Z, 1e-9 * Z - 1e-7, np.exp(Z / 5)])
def test_rounding_is_far_under_the_monte_carlo_error(draws):
    quantise(rounded := draws.copy())
    error = np.abs(rounded - draws).max(axis=0) / draws.std(axis=0)
    assert ((error > 0) & (error < 1e-4)).all()


@pytest.mark.parametrize(
    ("draws", "ceiling"),
    [(np.exp(3 * Z), np.inf), (Z**2, np.inf), (100 - Z**2, 100), (Z**9, np.inf), (0 * Z + 0.1, 1)],
    ids=["skewed", "near zero", "near a whole", "heavy tails", "known"],
)
def test_draws_that_need_their_digits_keep_them(draws, ceiling):
    quantise(kept := draws.copy(), ceiling)
    np.testing.assert_array_equal(kept, draws)


def test_packing_gives_back_every_bit():
    quantise(rounded := Z.copy())
    odd = [Z[:, :5], np.full((4000, 1), np.nan), np.full((4000, 1), 0.1), 1 + 1e-15 * Z[:, :2]]
    draws = np.hstack([rounded, *odd]).reshape(4, 1000, -1)
    dataset = xr.Dataset({"theta": (("chain", "draw", "row"), draws, {"kept": "yes"})})
    packed = pack_draws(dataset)
    assert packed.nbytes < 0.4 * dataset.nbytes
    xr.testing.assert_identical(unpack_draws(packed), dataset)


def test_a_saved_fit_is_a_third_of_its_draws_and_has_them_all(tmp_path):
    fit = pysae.fit(pysae.Longitudinal.spm("y ~ x", **KEYS), small_panel(50))
    fit.save(tmp_path / "fit.nc")
    dataset = result_of(fit).summary.dataset
    assert (tmp_path / "fit.nc").stat().st_size < dataset.nbytes / 3
    xr.testing.assert_identical(result_of(pysae.load(tmp_path / "fit.nc")).summary.dataset, dataset)


def test_more_quantities_than_are_rounded_at_once():
    draws = np.random.default_rng(0).standard_normal((40, 50_000))
    quantise(rounded := draws.copy())
    assert 0.9 < np.mean(rounded != draws) < 1
    np.testing.assert_allclose(rounded, draws, atol=1e-4)
