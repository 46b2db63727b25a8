"""The spatial AR(1) process: against dense algebra and its plain Stan program, and its check."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import stanli

import pysae
from pysae.latent.model import Method
from pysae.linalg.simulation import Simulation
from pysae.programs.base import Draw
from pysae.programs.latent.normal import conditional_at
from tests.support.cases import prepare
from tests.support.definitions import Case
from tests.support.dense import indicators
from tests.support.fits import KINDS, map_in_parts
from tests.support.lattices import bym2_covariance, lattice, process_covariance
from tests.support.panels import small_panel
from tests.support.probe import at

VALUES = {"area_sd": 45.0, "spatial_share": 0.7, "time_sd": 9.0, "interaction_sd": 15.0}
VALUES |= {"process_sd": 22.0, "process_autocorrelation": 0.6, "process_spatial_share": 0.8}
OTHER_VALUES = VALUES | {"process_sd": 9.0, "process_autocorrelation": 0.2, "area_sd": 20.0}
OTHER_VALUES |= {"process_spatial_share": 0.3}
CASES = {
    "alone": Case(area_effect=False, interaction="none"),
    "beside an area effect": Case(interaction="none"),
    "beside everything": Case(random_walk=True, interaction="pooled", sampling_correlation=0.3),
}


def panel():
    """Uneven years, and one to come. Two areas of the map have no row, and two have no sample."""
    frame = small_panel(27, years=(2001, 2003, 2006, 2008))
    frame = frame[~frame.area.isin(["a6", "a15"])]
    is_blank = (frame.year == 2008) | (frame.area == "a27")
    return frame.assign(y=frame.y.mask(is_blank)).sort_values(["area", "year"])


def model_of(case, **others):
    options = {"neighbours": map_in_parts(), "area_process": "spatial-ar1"} | others
    return pysae.Longitudinal(**case.arguments() | options)


def dense(case, frame, values):
    # The oracle's lags are in years, and the panel's shortest interval is two.
    yearly = replace(case, area_effect=False, sampling_correlation=case.sampling_correlation**0.5)
    oracle, edges = yearly.gaussian(frame, values), map_in_parts()
    if case.area_effect:
        areas, membership = indicators(frame.area)
        shape = bym2_covariance(edges, values["spatial_share"]).loc[areas, areas]
        oracle.add(areas, membership, values["area_sd"] ** 2 * shape)
    rows = frame.assign(is_sampled=frame.y.notna())
    process = process_covariance(edges, rows, values, case.area_effect, case.random_walk)
    oracle.add(range(len(frame)), np.eye(len(frame)), process)
    return oracle


@pytest.mark.parametrize("name", CASES)
def test_the_algebra_is_that_of_the_dense_covariance(name):
    case, frame, gaps = CASES[name], panel(), []
    program = prepare(model_of(case, priors={"coefficient": "flat"}), frame)
    for values in (OTHER_VALUES, VALUES):
        draw = Draw({each: values.get(str(each)) for each in program.parameter_names()}, {})
        conditional, oracle = conditional_at(program.latent, draw), dense(case, frame, values)
        gaps.append(conditional.log_marginal - oracle.log_marginal())
    assert np.ptp(gaps) < 1e-5
    _, mean, covariance = oracle.posterior(case.row_names(frame))
    n, scaled, simulation = len(frame), program.latent.scaled, Simulation(conditional.equations)
    noise = np.eye(simulation.n_noise, simulation.n_noise + 1)
    *moved, centre = program.latent.matrices.grid.rows(simulation.draws(noise).theta).T
    root = scaled.scale * (moved - centre)
    np.testing.assert_allclose(scaled.centre + scaled.scale * centre, mean[:n], rtol=1e-7)
    np.testing.assert_allclose(root.T @ root, covariance[:n, :n], atol=1e-2)


@pytest.mark.parametrize("method", [Method.BAYES, Method.REML, Method.ML])
def test_the_score_is_the_slope_of_the_likelihood(method):
    program = prepare(model_of(CASES["beside everything"]), panel())
    latent, names = program.latent, [n for n in program.parameter_names() if str(n) in VALUES]

    def parameters(name=None, factor=1):
        moved = {each: VALUES[str(each)] * (factor if each == name else 1) for each in names}
        return latent.matrices.parameters(moved)

    here = latent.at(parameters(), method)
    for name in names:
        ahead, behind = (latent.at(parameters(name, 1 + h), method) for h in (1e-3, -1e-3))
        slope = (ahead.log_marginal - behind.log_marginal) / 2e-3
        found = here.change_towards(parameters(name, 1 + 1e-6)) / 1e-6
        assert found == pytest.approx(slope, abs=5e-3), name


@pytest.mark.parametrize("name", ["alone", "beside an area effect", "beside everything"])
def test_the_plain_program_has_the_dense_covariance(name):
    """Given the variances its density is Gaussian, so the mode's theta is the posterior mean."""
    case, frame = replace(CASES[name], interaction="none", sampling_correlation=0), panel()
    program = prepare(model_of(case, priors={"coefficient": "flat"}), frame).in_plain_form()
    model = stanli.Model(stan_code=program.source(standalone=True), data=program.data())
    labels, steps = dict(program.plain_form.labels()), np.eye(model.n_unconstrained)
    names = [each for each in VALUES if each in labels]

    def variances(point):
        run = at(model, point)
        return np.array([run[each].item() for each in names])

    # Stan's parameters are in the order of their declarations, with the variances among them.
    def moves_variances(these):
        return np.any(variances(1e-3 * steps[these].sum(axis=0)) != variances(0 * steps[0]))

    def among(these):
        if not moves_variances(these):
            return []
        return (
            list(these)
            if len(these) == 1
            else [k for s in np.array_split(these, 2) for k in among(s)]
        )

    is_variance = np.isin(np.arange(len(steps)), among(np.arange(len(steps))))
    point, effects = np.where(is_variance, -0.4, 0), steps[~is_variance]
    gradient = effects @ model.log_prob_grad(point)[1]
    precision = gradient - [effects @ model.log_prob_grad(point + e)[1] for e in effects]
    point[~is_variance] = np.linalg.solve(precision, gradient)
    units = [float(labels[each].partition(" / ")[2] or 1) for each in names]
    values = dict(zip(names, variances(point) * units, strict=True))
    mean = dense(case, frame, values).posterior(case.row_names(frame))[1][: len(frame)]
    np.testing.assert_allclose(at(model, point)["estimate"].ravel(), mean, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:cases is suppressed")
@pytest.mark.parametrize("kind", ["spatial-process", "spatial-process-censored"])
def test_the_sparse_engine_and_stan_agree(kind):
    model, table = KINDS[kind].model(), KINDS[kind].table()
    result = pysae.crosscheck(model, table, ["sparse", "embedded"], draws=2000)
    assert result.verdict == "agree", result


@pytest.mark.slow
def test_a_time_to_come_changes_no_fit_and_can_be_predicted():
    model, frame = model_of(CASES["beside everything"]), panel()
    is_new = ((frame.year == 2008) | (frame.area == "a27")).to_numpy()
    whole, fitted = (pysae.fit(model, each, method="reml") for each in (frame, frame[~is_new]))
    found = pd.concat([fitted.estimates(), fitted.predict(frame[is_new])])
    expected = pd.concat([whole.estimates()[~is_new], whole.estimates()[is_new]])
    np.testing.assert_allclose(found.estimate, expected.estimate, rtol=1e-4)
    np.testing.assert_allclose(found.sd, expected.sd, rtol=0.05)


def test_it_needs_neighbours_that_connect_its_areas():
    with pytest.raises(pysae.InputError, match=r'"spatial-ar1" needs neighbours'):
        model_of(CASES["alone"], neighbours=None)
    frame = panel().query("area in ['a1', 'a11', 'a12', 'a26']")
    with pytest.raises(pysae.InputError, match="No two sampled areas are connected"):
        prepare(model_of(CASES["alone"]), frame)


def changing_lattice(share):
    """Five years of a lattice, whose shocks have this spatial share."""
    (areas, edges), rng = lattice(10), np.random.default_rng(0)
    shape = bym2_covariance(edges.assign(weight=1), share).loc[areas.area, areas.area]
    shocks = rng.multivariate_normal(np.zeros(len(areas)), shape, 5, method="eigh")
    years = [areas.assign(year=k, truth=areas.truth + each) for k, each in enumerate(shocks)]
    frame = pd.concat(years)
    return frame.assign(y=rng.normal(frame.truth, frame.se)), edges


@pytest.mark.parametrize(
    ("share", "process", "alarms"), [(0.9, "ar1", 1), (0, "ar1", 0), (0.9, "spatial-ar1", 0)]
)
def test_a_check_names_the_option_when_changes_are_spatial(share, process, alarms):
    frame, edges = changing_lattice(share)
    options = {"neighbours": edges, "area_process": process, "interaction": "none"}
    model = pysae.Longitudinal("y ~ x", area="area", time="year", se="se", **options)
    checks = pysae.check(pysae.fit(model, frame, method="reml"))
    assert checks.tests.set_index("test").alarm["space-time correlation"] == alarms
    assert (
        sum('area_process to "spatial-ar1"' in each for each in checks.summary["alarms"]) == alarms
    )
