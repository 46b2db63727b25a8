"""Against the real JAGS where it is installed, and the papers' own Gibbs sampler."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pysae
from benchmarks.calibration import errors_in_variables
from pysae.effects.smooth import Smooth
from pysae.engines import ENGINE_NAMES, jags, load_engine
from pysae.engines.interface import Status
from pysae.programs import stan_source
from tests.support.anchors import anchored_panel
from tests.support.cases import mean_variance_model, sized_panel, with_zones
from tests.support.panels import KEYS, one_year, small_panel, three_outcomes

needs_jags = pytest.mark.skipif(not jags.status().is_ready, reason=jags.status().detail)
FAY_HERRIOT = pysae.FayHerriot("y ~ x", area="area", se="se")
SPRWM = pysae.Longitudinal.sprwm("y ~ spline(x, knots=3)", **KEYS)
LATENT, MEASURED, _ = errors_in_variables(np.random.default_rng(0))

WITH_GIBBS = {
    "SPRWM, the papers' priors": (replace(SPRWM, priors="paper"), small_panel),
    "groups": (replace(FAY_HERRIOT, formula="y ~ x + (1|zone)"), lambda: with_zones(one_year())),
    "GNK": (pysae.Longitudinal.gnk("y ~ x", **KEYS), small_panel),
    "mean-variance": (mean_variance_model(effects="area_time"), lambda: sized_panel()[:30]),
}
WITH_JAGS = {
    "Fay-Herriot": (FAY_HERRIOT, one_year),
    "groups": WITH_GIBBS["groups"],
    "SPRWM": (replace(SPRWM, interaction="pooled"), lambda: small_panel(9)),
    "Rao-Yu": (
        pysae.Longitudinal(
            "y ~ x", area_process="ar1", sampling_correlation="estimate", interaction="none", **KEYS
        ),
        lambda: small_panel(9),
    ),
    "multivariate": (
        pysae.Multivariate("y ~ x", area="area", outcome="kind", se="se", cov={"p": "with_p"}),
        lambda: three_outcomes().query("area < 'a24'"),
    ),
    "mean-variance": (mean_variance_model(correlated=True), sized_panel),
    "errors in variables": (LATENT, MEASURED.copy),
    "anchored": (
        pysae.Anchored("y ~ x", anchor="census", **KEYS),
        lambda: anchored_panel(9).eval("census = census.where(year == 2002)"),
    ),
}


@pytest.mark.parametrize("name", WITH_GIBBS)
@pytest.mark.slow
def test_gibbs_agrees(name):
    model, frame = WITH_GIBBS[name]
    result = pysae.crosscheck(model, frame())
    assert result.verdict == "agree", result.reason


@needs_jags
@pytest.mark.parametrize("name", WITH_JAGS)
@pytest.mark.slow
def test_jags_agrees(name):
    model, frame = WITH_JAGS[name]
    result = pysae.crosscheck(model, frame(), ["embedded", "jags"])
    assert result.verdict == "agree", result.reason


@pytest.mark.slow
def test_the_papers_own_updates_agree_where_they_mix():
    frame = one_year().assign(se=lambda f: f.se / 2)
    result = pysae.crosscheck(
        replace(FAY_HERRIOT, priors="paper"), frame, ["embedded", "gibbs_single"]
    )
    assert result.verdict == "agree", result.reason


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        (
            "dot_product(sampled, log(total_variance))",
            "0.8 * dot_product(sampled, log(total_variance))",
        ),
        ("sqrt(effect_variance .* kept)", "0.85 * sqrt(effect_variance .* kept)"),
    ],
)
@pytest.mark.slow
def test_an_error_planted_in_stan_is_caught(monkeypatch, right, wrong):
    honest = stan_source.hand_written
    assert right in honest("fay_herriot.stan")
    monkeypatch.setattr(
        stan_source, "hand_written", lambda name: honest(name).replace(right, wrong)
    )
    assert pysae.crosscheck(FAY_HERRIOT, one_year()).verdict == "disagree"


@pytest.mark.newest
@pytest.mark.slow
def test_the_command_and_its_verdicts(cli):
    one_year().to_csv("areas.csv", index=False)
    arguments = [
        "crosscheck",
        "areas.csv",
        "--model",
        "fh",
        "--formula",
        "y ~ x",
        "--area",
        "area",
        "--se",
        "se",
    ]
    assert cli(*arguments, "--out", "out").status == 0
    table = pd.read_csv("out/crosscheck.csv")
    assert list(table)[:5] == ["quantity", "engine", "mean", "sd", "mcse"]
    assert table.groupby("engine").size().to_dict() == {"embedded": 26, "gibbs": 26}
    assert cli(*arguments, "--draws", 10, "--out", "short").status == 3
    assert json.loads(Path("short/crosscheck.json").read_text())["verdict"] == "inconclusive"


def test_an_engine_says_what_it_cannot_do():
    with pytest.raises(
        pysae.InputError, match=r"an area process\. Use embedded, cmdstan, sparse or jags"
    ):
        pysae.crosscheck(replace(SPRWM, area_process="ar1"), small_panel())


@pytest.mark.parametrize("engine", ["gibbs", "jags"])
@pytest.mark.slow
def test_more_areas_than_stan_holds(engine, monkeypatch):
    if not load_engine(engine).status().is_ready:
        pytest.skip(f"{engine} is not installed")
    monkeypatch.setattr("pysae.programs.integrated.form.MAX_HELD_AREAS", 10)
    # Large and precise, so that six digits could not tell one draw from another.
    frame = one_year().assign(y=lambda f: f.y + 1e7 * f.z)
    model = pysae.FayHerriot("y ~ x + z", area="area", se="se")
    assert pysae.crosscheck(model, frame, ["embedded", engine], chains=2).verdict == "agree"


def test_a_jags_that_cannot_start(cli, monkeypatch):
    Path("jags").write_text("no program")
    Path("jags").chmod(0o755)
    monkeypatch.setenv("PATH", ".")
    assert "does not start" in load_engine("jags").status().detail


@pytest.mark.parametrize("engine", ["gibbs", "gibbs_single", "jags"])
def test_an_engine_refuses_an_effect_that_it_does_not_list(engine, monkeypatch):
    for name in ENGINE_NAMES:
        monkeypatch.setattr(load_engine(name), "status", lambda: Status(True, ""))
    new = type("New", (Smooth,), {"title": "a new effect"})
    monkeypatch.setattr("pysae.models.composition.Smooth", new)
    model = pysae.FayHerriot("y ~ spline(x)", area="area", se="se")
    with pytest.raises(pysae.InputError, match="does not support a new effect"):
        pysae.fit(model, one_year(), engine=engine)
