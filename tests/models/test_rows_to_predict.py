"""A row with no estimate changes no other row, in any family."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pysae
from benchmarks.simulated_counties import MODEL, simulate
from tests.support.anchors import anchored_panel
from tests.support.cases import (
    mean_variance_model,
    prepare,
    sized_panel,
)
from tests.support.panels import KEYS
from tests.support.probe import Probe
from tests.support.unsampled import GAUSSIAN, extended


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
