"""The anchored program against dense matrix algebra."""

import numpy as np
from scipy import stats

import pysae
from pysae.models.anchored.layout import SD_NAMES
from pysae.programs.base import Draw
from tests.support.anchors import anchored_gaussian, anchored_panel
from tests.support.cases import prepare
from tests.support.dense import log_prior
from tests.support.panels import KEYS
from tests.support.probe import Probe

FLAT = dict.fromkeys(("level", "coefficient", "trend", "pull", "national_gap"), "flat")
SDS = dict.fromkeys(SD_NAMES[:-1], "half_cauchy(0.05)")
MODEL = pysae.Anchored("y ~ x", anchor="census", anchor_se="census_se", priors=FLAT | SDS, **KEYS)


def test_density_draws_and_leave_one_out():
    frame = anchored_panel().sort_values(["area", "year"], ignore_index=True)
    prepared = prepare(MODEL, frame)
    probe, gaps = Probe(prepared), []
    shapes = {"gap_autocorrelation": (8, 2), "sampling_autocorrelation": (2, 4)}
    for free in np.random.default_rng(0).normal(0.5, 1, (3, 9)):
        value = probe.values(free)
        oracle = anchored_gaussian(frame, value)
        expected = oracle.log_marginal() + probe.log_jacobian(free, [*SD_NAMES, *shapes])
        priors = SDS | {"se_factor": "inv_gamma_variance(10, 10)"}
        expected += sum(log_prior(text, value[name]) for name, text in priors.items())
        expected += sum(stats.beta.logpdf(value[name], *shape) for name, shape in shapes.items())
        gaps.append(probe.log_density(free) - expected)
    assert np.ptp(gaps) < 1e-5

    rows = [*prepared.row_names(), *prepared.row_names("survey_mean")]
    names, mean, covariance = oracle.posterior([*rows, *[None] * len(frame)])
    kept = [k for k, name in enumerate(names) if name in value]
    drawn_mean, drawn_covariance = probe.conditional(free, [names[k] for k in kept])
    sd = np.sqrt(np.maximum(np.diag(covariance)[kept], 1e-4))
    np.testing.assert_allclose(drawn_mean / sd, mean[kept] / sd, rtol=0, atol=1e-4)
    scale = np.outer(sd, sd)
    np.testing.assert_allclose(
        drawn_covariance / scale, covariance[np.ix_(kept, kept)] / scale, atol=1e-4
    )

    draw = Draw({output.name: value[str(output.name)] for output in prepared.outputs()}, {})
    a7 = np.flatnonzero(frame.area == "a7")
    whole = oracle.log_marginal()
    oracle.y[len(frame) + a7] = np.nan
    position = sorted(set(frame.dropna(subset="y").area)).index("a7")
    expected = whole - oracle.log_marginal() - np.log(frame.y[a7]).sum()
    np.testing.assert_allclose(prepared.leave_out(draw, "area")[position], expected, atol=1e-6)
