"""The sparse engine's algebra for panels with independent rows, against Stan's."""

from dataclasses import replace

import numpy as np
import pytest

import pysae
from pysae.engines import chosen_engine
from pysae.engines.interface import Draws
from pysae.fitting import prepare
from pysae.latent.intercepts import InterceptConditional
from pysae.results.posterior import Posterior
from tests.support.panels import KEYS, small_panel

MODEL = pysae.Longitudinal.sprwm("y ~ spline(x, knots=2)", **KEYS)


@pytest.mark.parametrize(("n_areas", "engine"), [(400, "embedded"), (600, "sparse")])
def test_a_long_panel_goes_to_the_sparse_engine(n_areas, engine):
    assert chosen_engine("auto", prepare(MODEL, small_panel(n_areas), "hb", None)) == engine


@pytest.mark.slow
def test_estimates_and_area_effects_agree_with_stan():
    result = pysae.crosscheck(MODEL, small_panel(40), ["sparse", "embedded"])
    assert result.verdict == "agree", result
    ours, stans = (fit.to_arviz().posterior for fit in result.fits.values())
    sd, over = stans.area_effect.std(["chain", "draw"]), ["chain", "draw"]
    assert abs((ours.area_effect.mean(over) - stans.area_effect.mean(over)) / sd).max() < 0.15
    np.testing.assert_allclose(ours.area_effect.std(over), sd, rtol=0.1)
    # Jointly too: what is left of theta without its area's effect.
    left = [(each.theta - each.area_effect).std(over) for each in (ours, stans)]
    np.testing.assert_allclose(*left, rtol=0.15)


@pytest.mark.parametrize("is_planted", [False, True])
def test_every_estimate_of_a_long_panel_is_judged(is_planted):
    program, rng = prepare(MODEL, small_panel(600), "hb", None), np.random.default_rng(0)
    variables = {
        "theta": rng.standard_normal((2, 1000, len(program.survey.direct))),
        "coefficient": rng.standard_normal((2, 1000, len(program.model.shared_names))),
    }
    variables["theta"][0, :, 2100] += is_planted
    draws = replace(Draws.without_records(variables, {}), has_exact_conditionals=True)
    verdict = Posterior.assess(program, draws, 1)[1]
    assert verdict["converged"] is not is_planted
    assert all(program.row_names()[2100] in each for each in verdict["problems"])


@pytest.mark.parametrize("formula", ["y ~ spline(x, knots=2) + region", "y ~ 1"])
@pytest.mark.parametrize("has_own_times", [False, True])
def test_the_quick_equations_are_the_general_ones(formula, has_own_times):
    frame = small_panel(30)
    frame["year"] += has_own_times * 10 * (frame.area.str[1:].astype(int) % 3)
    program = prepare(pysae.Longitudinal.sprwm(formula, **KEYS), frame, "hb", None)
    sds = [each.name for each in program.model.free_sds]
    parameters = program.latent.matrices.parameters(
        dict(zip(sds, np.linspace(5, 60, len(sds)), strict=True))
    )
    quick, grid = program.latent.at(parameters), program.latent.matrices.grid
    assert isinstance(quick, InterceptConditional)
    general = quick.equations
    assert quick.log_marginal == pytest.approx(general.log_marginal(), abs=1e-5)
    mean, own, shared = general.theta()
    sd = np.sqrt(grid.rows(np.diagonal(own, 0, 1, 2) + np.sum(shared**2, axis=2)))
    theta = quick.draws(np.random.default_rng(0), 20_000).theta
    assert np.abs((theta.mean(axis=1) - grid.rows(mean)[:, 0]) / sd).max() < 0.03
    np.testing.assert_allclose(theta.std(axis=1), sd, rtol=0.025)
