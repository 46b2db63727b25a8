"""A row with no estimate changes no other row, in any family."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pysae
from benchmarks.simulated_counties import MODEL, simulate
from tests.support.anchors import anchored_panel
from tests.support.cases import (
    CASES,
    frame_for,
    mean_variance_model,
    model_for,
    prepare,
    sized_panel,
)
from tests.support.panels import KEYS, small_panel
from tests.support.probe import Probe

BLANK = dict.fromkeys(["y", "se", "census", "census_se", "with_p"], np.nan)
CHOSEN = [
    "Fay-Herriot spline",
    "two splines and a walk",
    "area curve knots=2 diagonal interaction=pooled walk=True",
    "process=ar1 sampling=estimate interaction=by_time area=False",
    "multivariate SPRWM",
]
GAUSSIAN = {name: (model_for(CASES[name]), frame_for(CASES[name])) for name in CHOSEN}
GAUSSIAN["no intercept"] = pysae.Longitudinal.sprwm("y ~ 0 + x", **KEYS), small_panel()
GAUSSIAN["polynomial, smoothed"] = (
    pysae.Longitudinal.gnk("y ~ poly(x, 2)", gvf="z", transform="log", **KEYS),
    small_panel(),
)


def extended(frame, seed):
    """With new areas and, in a panel, times before, between and after, all in random order."""
    rng = np.random.default_rng(seed)
    extra = [frame.sample(4, random_state=seed).assign(area=[f"a0{k}x" for k in range(4)])]
    if frame.year.nunique() > 1:
        years = (1990 + seed, 2000, 2003, 2010)
        extra += [frame.sample(3, random_state=year).assign(year=year) for year in years]
        extra += [frame[frame.area == "a2"].assign(year=2002)]
    extra = pd.concat(extra).assign(**BLANK, x=lambda f: f.x + rng.normal(0, 3, len(f)))
    keys = [key for key in ("area", "year", "kind") if key in frame]
    return pd.concat([frame, extra[frame.columns]]).drop_duplicates(keys).reset_index(drop=True)


@pytest.mark.parametrize(("seed", "name"), enumerate(GAUSSIAN))
def test_the_likelihood_and_the_eblup(seed, name):
    model, frame = GAUSSIAN[name]
    before, after = (pysae.fit(model, f, method="reml") for f in (frame, extended(frame, seed)))
    assert after.diagnostics()["aic"] == pytest.approx(before.diagnostics()["aic"], abs=1e-4)
    ours, theirs = (fit.estimates()[["estimate", "sd"]][: len(frame)] for fit in (after, before))
    np.testing.assert_allclose(ours, theirs, rtol=1e-4)


OTHERS = {
    "anchored": (
        pysae.Anchored("y ~ x", anchor="census", anchor_se="census_se", **KEYS),
        anchored_panel(),
    ),
    "mean-variance": (mean_variance_model(), sized_panel()),
}


def conditional_means(model, frame, n_free=None):
    probe = Probe(prepare(model, frame))
    points = np.random.default_rng(0).normal(0, 0.3, (probe.n_free, 2)).T.copy()
    points[:, n_free or probe.n_free :] = 0
    return probe.values(points[0]), probe.log_density(points[0]) - probe.log_density(points[1])


@pytest.mark.parametrize(("seed", "name"), enumerate([*GAUSSIAN, *OTHERS]))
def test_the_posterior(seed, name):
    model, frame = (GAUSSIAN | OTHERS)[name]
    # The mean-variance model also samples an effect for each area, which is held at zero.
    n_free = 4 if name == "mean-variance" else None
    before, after = (conditional_means(model, f, n_free) for f in (frame, extended(frame, seed)))
    assert after[1] == pytest.approx(before[1], abs=1e-5)
    assert {name: after[0][name] for name in before[0]} == pytest.approx(
        before[0], rel=1e-5, abs=1e-5
    )


def test_errors_in_variables():
    frame = simulate(3, 60).assign(w=np.linspace(0, 1, 60))
    blank = dict.fromkeys((each.column for each in MODEL.measures.values()), np.nan)
    extra = frame[:9].assign(**blank, w=2.0, children=3 * frame.children)
    extra[MODEL.area] = [f"new {k}" for k in range(9)]
    model = replace(MODEL, covariates="w")
    before, after = (conditional_means(model, f) for f in (frame, pd.concat([frame, extra])))
    assert after[1] == pytest.approx(before[1], abs=1e-5)
    assert {name: after[0][name] for name in before[0]} == pytest.approx(before[0], rel=1e-5)
