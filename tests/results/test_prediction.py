"""Predicting from a saved fit gives what the rows would have got in it, unsampled."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import pysae
from pysae.programs.base import Draw
from pysae.results.fit import result_of
from tests.support.anchors import anchored_gaussian, anchored_panel
from tests.support.cases import CASES, frame_for, model_for, prepare
from tests.support.counties import MODELS, county_frame, dense_log_density
from tests.support.panels import KEYS, one_year, small_panel, three_outcomes
from tests.support.probe import Probe
from tests.support.unsampled import GAUSSIAN, extended

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(no direct estimate at|is extrapolated|is a new draw)"
)
SAVED = Path(__file__).parents[1] / "saved"
COLUMNS = ["estimate", "sd", "lower", "upper"]
GROUPED = CASES["crossed groups, a spline and a walk"]
PROBLEMS = GAUSSIAN | {"grouped": (model_for(GROUPED), frame_for(GROUPED))}


@pytest.mark.parametrize(("seed", "name"), enumerate(PROBLEMS))
def test_the_eblup_of_new_rows_and_old(seed, name, tmp_path):
    (model, frame), method = PROBLEMS[name], ("reml", "ml")[seed % 2]
    whole = extended(frame, seed)
    pysae.fit(model, frame, method=method).save(tmp_path / "fit.nc")
    asked = whole.drop(columns=["y", "se"]).sample(frac=0.7, random_state=seed)
    found = pysae.load(tmp_path / "fit.nc").predict(asked, level=0.8)
    expected = pysae.fit(model, whole, method=method).estimates(0.8).loc[asked.index]
    pd.testing.assert_frame_equal(found, expected.reset_index(drop=True), rtol=1e-4)


def at_a_draw(model, frame, n=40_000):
    """The parameters at some point, and draws of theta there by input row."""
    program = prepare(model, frame)
    probe = Probe(program)
    value = probe.values(np.random.default_rng(2).normal(0, 0.3, probe.n_free))
    named = {each.name: value[str(each.name)] for each in program.outputs()}
    draw = Draw(named, {"theta": np.full(len(frame), np.nan)})
    return value, program.predict(draw, np.random.default_rng(0), n)[:, program.survey.input_order]


def assert_normal(draws, mean, variance):
    sd = np.sqrt(np.maximum(variance, 1e-12))
    assert np.abs((draws.mean(axis=0) - mean) / sd).max() < 0.025
    assert np.abs((draws.std(axis=0) - sd) / (sd + 1e-4)).max() < 0.02


@pytest.mark.parametrize("case", [GROUPED, CASES["multivariate SPRWM"]])
def test_draws_against_dense_algebra(case):
    frame = frame_for(case)
    value, draws = at_a_draw(model_for(case, {"coefficient": "flat"}), frame)
    _, mean, covariance = case.gaussian(frame, value).posterior(case.row_names(frame))
    assert_normal(draws, mean[: len(frame)], np.diag(covariance)[: len(frame)])


def test_anchored_draws_against_dense_algebra():
    flat = dict.fromkeys(["level", "coefficient", "trend", "pull", "national_gap"], "flat")
    model = pysae.Anchored("y ~ x", anchor="census", anchor_se="census_se", priors=flat, **KEYS)
    frame = anchored_panel()
    value, draws = at_a_draw(model, frame)
    _, mean, covariance = anchored_gaussian(frame, value).posterior([])
    assert_normal(draws, mean[: len(frame)], np.diag(covariance)[: len(frame)])


def test_latent_draws_against_quadrature():
    model, frame = MODELS["six measures"], county_frame()[:30]
    program = prepare(model, frame)
    value = Probe(program).values(0.1 * program.rough_start().clip(max=2))
    draw = Draw(
        {o.name: value[str(o.name)] for o in program.outputs()}, {"theta": np.full(30, np.nan)}
    )
    mu = np.log(program.predict(draw, np.random.default_rng(0), 20_000))[
        :, program.survey.input_order
    ]
    grid = mu.mean(axis=0) + np.linspace(-9, 9, 600)[:, None] * mu.std(axis=0)
    weights = softmax(sum(dense_log_density(model, frame, value, grid).values()), axis=0)
    mean = np.sum(weights * grid, axis=0)
    assert_normal(mu, mean, np.sum(weights * (grid - mean) ** 2, axis=0))


def test_a_posterior_predicts_its_own_unsampled_rows(small_fit):
    """The area a3 has no sample, so the same rows under a new name must get the same."""
    own = small_fit.estimates().query("area == 'a3'")
    found = small_fit.predict(small_panel().query("area == 'a3'").assign(area="new"))
    gaps = (found[COLUMNS] - own[COLUMNS].to_numpy()) / own[["sd"]].to_numpy()
    assert gaps.abs().max().max() < 0.2
    assert gaps[["estimate", "sd"]].abs().max().max() < 0.08


@pytest.mark.filterwarnings("ignore::pysae.ConvergenceWarning")
@pytest.mark.parametrize("path", sorted(SAVED.glob("format_1*/*.nc")), ids=lambda path: path.stem)
def test_every_saved_fit_predicts(path):
    """A copy of a sampled area, under a new name, lies near it and is less certain."""
    fit = pysae.load(path)
    frame, own, area = result_of(fit).table.frame, fit.estimates(), fit.model.area
    rows = (own[area] == own[area][own.in_sample].iloc[3]).to_numpy()
    with pytest.warns(UserWarning, match="does not use the new rows'"):
        found = fit.predict(frame[rows].assign(**{area: "new"}))
    assert (np.abs(found.estimate - own.estimate[rows].to_numpy()) < 5 * found.sd).all()
    assert found.sd.mean() > 0.7 * own.sd[rows].mean()
    assert not found.in_sample.any()


@pytest.mark.filterwarnings("ignore::pysae.ConvergenceWarning")
def test_a_mean_variance_area_keeps_its_effect():
    model = pysae.MeanVariance("y ~ x", area="area", time="year", size="n")
    frame = small_panel().assign(n=100)
    fit = pysae.fit(model, frame, chains=2, draws=20)
    found = fit.predict(frame.drop(columns="y").query("year == 2004").assign(year=2020))
    np.testing.assert_allclose(found.estimate, fit.estimates().query("year == 2004").estimate)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.drop(columns="x"), "no column x"),
        (lambda f: f.assign(x=np.nan), "x is missing for new"),
        (lambda f: f.assign(region="east"), "No sampled row has region east"),
        (lambda f: f.assign(area="a1", x=1.0), "a1 with another value of x"),
    ],
)
def test_a_row_that_cannot_be_predicted(change, message):
    fit = pysae.fit(
        pysae.FayHerriot("y ~ x + region", area="area", se="se"), one_year(), method="ml"
    )
    with pytest.raises(pysae.InputError, match=message):
        fit.predict(change(pd.DataFrame({"area": ["new"], "x": 30.0, "region": "west"})))


def test_the_command(cli):
    frame = small_panel().assign(
        region=lambda f: pd.Categorical(f.region, ["west", "south", "north"])
    )
    model = pysae.Longitudinal.sprwm("y ~ x + region", **KEYS)
    pysae.fit(model, frame, method="reml").save("fit.nc")
    later = frame.query("year == 2007").assign(year=2008, y=np.nan)
    later.to_csv("later.csv", sep=";", decimal=",", index=False)
    assert cli("predict", "fit.nc", "later.csv", "--out", "out", "--max-cv", 0.05).status == 0
    expected = pysae.fit(model, pd.concat([frame, later]), method="reml").estimates(max_cv=0.05)
    found = pd.read_csv("out/estimates.csv")
    np.testing.assert_allclose(found[COLUMNS], expected[COLUMNS][len(frame) :], rtol=1e-5)
    assert list(found) == list(expected)
    assert cli("predict", "fit.nc", "later.csv", "--out", ".").status == 2


@pytest.mark.filterwarnings("ignore::pysae.ConvergenceWarning")
@pytest.mark.parametrize("options", [{"method": "reml"}, {"chains": 2, "draws": 10}])
@pytest.mark.slow
def test_labels_that_saving_or_a_new_row_respells(options, tmp_path):
    panel = small_panel()
    dated = panel.assign(year=pd.to_datetime(panel.year.astype(str)))
    outcomes = three_outcomes().assign(kind=lambda f: f.kind.map({"p": 3, "q": 4, "r": 5}))
    spm = pysae.Longitudinal.spm("y ~ x", **KEYS)
    for model, frame, new in [
        (spm, panel, {"year": 2002.5}),
        (spm, dated, {"year": "1 Jan 2001"}),
        (pysae.Multivariate("y ~ x", area="area", outcome="kind", se="se"), outcomes, {"kind": 4}),
    ]:
        fit, row = (
            pysae.fit(model, frame, **options),
            pd.DataFrame([{"area": "a0", "x": 30, **new}]),
        )
        fit.save(tmp_path / "fit.nc")
        loaded = pysae.load(tmp_path / "fit.nc")
        pd.testing.assert_frame_equal(loaded.predict(row), fit.predict(row))
        assert pysae.check(loaded).tests.p_value.equals(pysae.check(fit).tests.p_value)


def test_slips_in_new_rows_get_a_warning():
    model = pysae.FayHerriot("y ~ x + (1|region)", area="area", se="se")
    fit = pysae.fit(model, one_year(), method="reml")
    for x, region, words in [
        (30, "West", "No sampled row has region West"),
        (0.03, "west", "x is 0.03"),
    ]:
        with pytest.warns(UserWarning) as warned:
            fit.predict(pd.DataFrame({"area": ["new"], "x": x, "region": region}))
        assert any(words in str(each.message) for each in warned)


def test_a_panel_names_the_areas_that_it_takes_for_new(recwarn):
    fit = pysae.fit(pysae.Longitudinal.spm("y ~ x", **KEYS), small_panel(), method="reml")
    rows = pd.DataFrame({"area": ["a1", "a2"], "year": 2008, "x": 30})
    fit.predict(rows)
    assert not [each for each in recwarn if "new area" in str(each.message)]
    with pytest.warns(UserWarning, match="no area al, so each is predicted as a new area"):
        fit.predict(rows.replace({"a1": "al"}))
