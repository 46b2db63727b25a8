"""The integrated likelihood and the latent draws, against brute-force quadrature."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import pysae
from benchmarks.simulated_counties import TRUTH
from pysae.priors.parameters import Name
from pysae.programs.base import Draw
from tests.support.cases import prepare
from tests.support.counties import MODELS, county_frame, dense_log_density
from tests.support.dense import log_prior
from tests.support.probe import Probe, build

GRID = np.linspace(-3, 14, 17001)[:, None]


def points(prepared):
    start = prepared.rough_start()
    noise = np.random.default_rng(3).normal(size=(3, len(start)))
    return start + noise * np.where(start == 12, 2, 0.03)


@pytest.mark.parametrize("name", MODELS)
def test_the_integrated_likelihood(name):
    frame, model = county_frame(), MODELS[name]
    prepared = prepare(model, frame)
    probe, gaps = Probe(prepared), []
    sds = prepared.sd_priors()
    for free in points(prepared):
        value = probe.values(free)
        parts = dense_log_density(model, frame, value, GRID)
        by_area = logsumexp(sum(parts.values()), axis=0) + np.log(0.001)
        expected = by_area.sum() + probe.log_jacobian(free, list(sds), slice(-len(sds), None))
        for parameter in sds:
            is_variance = parameter != "area_sd"
            sd = value[parameter] ** (0.5 if is_variance else 1)
            expected += log_prior("half_cauchy(1)", sd) - is_variance * np.log(sd)
        gaps.append(probe.log_density(free) - expected)
    assert np.ptp(gaps) < 1e-3

    named = {output.name: value[str(output.name)] for output in prepared.outputs()}
    draw = Draw(named, {"theta": np.array([value[row] for row in prepared.row_names()])})
    first = next(iter(model.measures))
    without = logsumexp(sum(parts.values()) - parts[first], axis=0) + np.log(0.001)
    direct = frame[model.measures[first].column]
    expected = (by_area - without - np.log(direct.where(direct > 0, 1)))[direct.notna()]
    np.testing.assert_allclose(
        prepared.leave_out(draw, "observation")[: len(expected)], expected, atol=1e-3
    )


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_the_latent_draws(name):
    frame, model = county_frame(), MODELS[name]
    prepared = prepare(model, frame)
    free = points(prepared)[0]
    options = {
        "warmup": 0,
        "max_depth": 1,
        "step_size": 1e-30,
        "adapt_engaged": False,
        "refresh": 0,
    }
    run = build(prepared.source(), prepared.data()).sample(
        chains=1, samples=3000, inits=free, **options
    )
    density = sum(dense_log_density(model, frame, Probe(prepared).values(free), GRID).values())
    cdf = np.cumsum(np.exp(density - logsumexp(density, axis=0)), axis=0)
    p_values = [
        stats.kstest(np.interp(np.log(draws), GRID[:, 0] + 0.0005, own), "uniform").pvalue
        for draws, own in zip(run["theta"].T, cdf.T, strict=True)
    ]
    assert min(p_values) > 0.001 / len(p_values)


def test_a_set_prior_is_in_the_papers_terms():
    frame, model = county_frame(), MODELS["six measures"]
    priors = dict(model.priors) | {"slope[food_stamps]": "normal(1.2, 0.1)"}
    firm = pysae.ErrorsInVariables(**vars_of(model) | {"priors": priors})
    flat, informed = Probe(prepare(model, frame)), Probe(prepare(firm, frame))
    for free in points(flat.prepared):
        slope = flat.values(free)["slope[food_stamps]"]
        gap = informed.log_density(free) - flat.log_density(free)
        assert gap == pytest.approx(-0.5 * ((slope - 1.2) / 0.1) ** 2, abs=1e-4)


def vars_of(model):
    return {name: getattr(model, name) for name in ("area", "population", "measures")}


@pytest.mark.parametrize(
    ("curvatures", "is_flagged"), [((-0.02, -0.03), False), ((-0.02, -0.1), True)]
)
def test_a_link_that_turns_back_is_flagged(curvatures, is_flagged):
    measures = {name: MODELS["six measures"].measures[name] for name in ("survey", "food_stamps")}
    frame = county_frame()
    prepared = prepare(
        pysae.ErrorsInVariables(area="county", population="children", measures=measures), frame
    )
    values = {output.name: TRUTH[str(output.name)] for output in prepared.outputs()}
    values[Name.of("variance", measure="food_stamps")] = 0.01
    curvature, theta = Name.of("curvature", measure="food_stamps"), frame.true_poor.to_numpy()
    draws = [Draw(values | {curvature: each}, {"theta": theta}) for each in curvatures]
    assert bool(prepared.problems(draws)) == is_flagged
