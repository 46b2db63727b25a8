"""A Fay-Herriot fit with too many areas to hold their draws."""

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae.results.fit import result_of
from tests.support.cases import prepare
from tests.support.probe import build

N = 2300
MODEL = pysae.FayHerriot("y ~ x", area="area", se="se")


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    x, se = rng.normal(size=N), rng.uniform(0.5, 2, N)
    y = 10 + 2 * x + rng.normal(size=N) + rng.normal(0, se)
    y[::10] = np.nan
    return pd.DataFrame({"area": rng.permutation(N), "x": x, "se": se, "y": y})


@pytest.fixture(scope="module")
def fit(frame):
    return pysae.fit(MODEL, frame, draws=510)


def test_condensing_the_areas_changes_no_density(frame):
    """Against the program that sums over every area, with variances across 17 powers of ten."""
    wide = frame.assign(se=frame.se * np.geomspace(1e-6, 100, N))
    prepared = prepare(MODEL, wide)
    few, every = (build(prepared.source(each), prepared.data(each)) for each in (False, True))
    assert "node_cross" in prepared.source() and "node_cross" not in prepared.source(True)
    for free in np.array([[-3.0], [0], [10], [30], [60]]):
        for ours, theirs in zip(few.log_prob_grad(free), every.log_prob_grad(free), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-9)


def test_estimates_match_the_blup(fit, frame):
    """With this many areas the parameters are all but known."""
    intercept, slope, sd = fit.parameters()["mean"]
    regression = intercept + slope * frame.x
    weight = (sd**2 / (sd**2 + frame.se**2)).where(frame.y.notna(), 0)
    table = fit.estimates()
    z = (table.estimate - regression - weight * (frame.y.fillna(0) - regression)) / table.sd
    assert fit.converged
    assert z.std() == pytest.approx(2040**-0.5, rel=0.1)
    assert np.mean(table.sd / (sd * np.sqrt(1 - weight))) == pytest.approx(1, abs=0.01)


def test_every_pass_and_a_saved_fit_see_the_same_draws(fit, frame, tmp_path):
    fit.save(tmp_path / "fit.nc")
    assert (tmp_path / "fit.nc").stat().st_size < 2e6
    loaded = pysae.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.estimates(), fit.estimates())
    theta = loaded.to_arviz().posterior["theta"].sel(area=frame.area.to_numpy()).to_numpy()
    np.testing.assert_allclose(theta.mean(axis=(0, 1)), fit.estimates().estimate)
    np.testing.assert_allclose(fit.aggregate().sd, theta.sum(axis=2).std(ddof=1))
    np.testing.assert_allclose(fit.exceedance(10).probability, (theta > 10).mean(axis=(0, 1)))


def test_the_checks_pass_a_true_model(fit):
    assert 0.05 < pysae.check(fit).summary["predictive_p_value"] < 0.95


@pytest.mark.parametrize("step", [3, 170])
def test_thinned_draws_are_among_the_whole(fit, step):
    thinned = np.vstack(list(result_of(fit).summary.batches(step)))
    np.testing.assert_allclose(thinned, result_of(fit).summary.pooled()[::step], rtol=1e-12)
