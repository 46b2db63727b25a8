"""The plain form is the same model: with its effects integrated out, it is the dense oracle."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import stanli

import pysae
from tests.support.cases import (
    PLAIN,
    frame_for,
    mean_variance_model,
    model_for,
    parameter_names,
    prepare,
    sized_panel,
)
from tests.support.dense import log_correlation_priors, log_prior
from tests.support.panels import KEYS, one_year, small_panel
from tests.support.probe import at

PRIORS = [
    "half_student_t(4, 30)",
    "inv_gamma_variance(3, 900)",
    "exponential(0.03)",
    "half_normal(40)",
    "flat_variance",
]
NOISE = re.compile(r"normal_rng\(rep_vector\(0, (\w+)\), 1\)")


@pytest.mark.parametrize(("k", "name"), list(enumerate(PLAIN)))
def test_the_marginal_density_and_the_mean_of_theta(k, name):
    case, frame, prior = PLAIN[name], frame_for(PLAIN[name]), PRIORS[k % len(PRIORS)]
    if (
        case.family == "Longitudinal"
        and case.random_walk
        and case.process == "none"
        and not case.sampling_correlation
    ):
        early = [frame[frame.year == 2004].assign(year=y, y=np.nan) for y in (1998, 2000, 2003)]
        frame = pd.concat([frame, *early], ignore_index=True)
    sds = [each for each in parameter_names(model_for(case)) if each.endswith("_sd")]
    # One inverse gamma cannot suit outcomes whose units are a hundredfold apart.
    if ("flat" in prior and len(sds) > 1) or (
        "inv_gamma" in prior and case.family == "Multivariate"
    ):
        prior = PRIORS[0]
    priors = {"coefficient": "flat", **dict.fromkeys(sds, prior)}
    program = prepare(model_for(case, priors), frame).in_plain_form()
    source = NOISE.sub(r"rep_array(0.0, \1)", program.source(standalone=True))
    model = stanli.Model(stan_code=source, data=program.data())
    reported = {str(each.name) for each in program.outputs()}
    labels = dict(program.plain_form.labels())
    variances = [
        variable
        for variable, words in labels.items()
        if re.search("_sd|correlation", variable) and words.partition(" / ")[0] in reported
    ]
    size, is_sd = model.n_unconstrained, ["_sd" in each for each in variances]

    def named(point):
        run = at(model, point)
        return np.array([run[each].item() for each in variances], dtype=float)

    origin = np.zeros(size)
    slopes = np.array([named(origin + step) - named(origin) for step in 1e-3 * np.eye(size)])
    is_variance, gaps = np.abs(slopes).max(axis=1, initial=0) > 1e-9, []
    effects = np.eye(size)[~is_variance]
    for free in np.random.default_rng(1).normal(-0.7, 0.5, (3, is_variance.sum())):
        point = np.zeros(size)
        point[is_variance] = free
        # Given the variances the density is Gaussian, so Laplace's method is exact.
        gradient = effects @ model.log_prob_grad(point)[1]
        precision = gradient - np.array(
            [effects @ model.log_prob_grad(point + e)[1] for e in effects]
        )
        point[~is_variance] = np.linalg.solve(precision, gradient)
        found = model.log_prob_grad(point)[0] - np.linalg.slogdet(precision)[1] / 2
        value = {}
        for variable, number in zip(variances, named(point), strict=True):
            quantity, _, unit = labels[variable].partition(" / ")
            value[quantity] = number * float(unit or 1)
        correlations = {each: v for each, v in value.items() if "correlation" in each}
        spreads = [v for each, v in value.items() if each not in correlations]
        oracle = case.gaussian(frame, value)
        expected = oracle.log_marginal() + sum(log_prior(prior, v) + np.log(v) for v in spreads)
        # A correlation's Jacobian, by differences.
        moved = [named(point + h) - named(point - h) for h in 1e-5 * np.eye(size)[is_variance]]
        jacobian = np.linalg.slogdet(
            np.reshape(moved, (len(free),) * 2) / 2e-5 / np.where(is_sd, named(point), 1)
        )[1]
        gaps.append(found - expected - log_correlation_priors(correlations) - jacobian)
    assert np.ptp(gaps) < 1e-5
    expected = dict(zip(*oracle.posterior(case.row_names(frame))[:2], strict=True))
    run = at(model, point)
    draws = program.from_stan({name: run.draws(name) for name in program.stan_variables()})
    found = dict(zip(program.row_names(), draws["theta"].ravel(), strict=True))
    found |= {str(o.name): draws[o.variable][0, 0, o.position] for o in program.outputs()}
    for name in found.keys() - value.keys():
        assert found[name] == pytest.approx(expected[name], rel=1e-5, abs=1e-5), name
    assert run["estimate"].ravel() == pytest.approx(draws["theta"].ravel())


def test_the_export_is_short_and_runs_alone(cli):
    small_panel().to_csv("panel.csv", index=False)
    model = [
        "--model=sprwm",
        "--formula=y ~ spline(x, knots=5)",
        "--area=area",
        "--time=year",
        "--se=se",
    ]
    assert cli("export", "panel.csv", *model, "--form=plain", "--out=out").status == 0
    source = Path("out/model.stan").read_text()
    assert len(source.splitlines()) <= 120
    assert "area_effect ~ normal(0, area_sd);" in source
    run = stanli.Model(stan_code=source, data="out/data.json").sample(
        chains=2, delta=0.95, refresh=0
    )
    labels = pd.read_csv("out/labels.csv", index_col="quantity").stan
    fit = pysae.fit(pysae.Longitudinal.sprwm("y ~ spline(x, knots=5)", **KEYS), small_panel())
    for row in fit.estimates().itertuples():
        draws = run[labels[f"theta[{row.area} {row.year}]"]]
        assert (draws.mean(), draws.std()) == pytest.approx(
            (row.estimate, row.sd), abs=0.15 * row.sd
        )


def test_a_prior_on_one_coefficient_and_a_fixed_variance():
    priors = {"coefficient[x]": "normal(3, 0.5)"}
    model = pysae.FayHerriot("y ~ x + z", area="area", se="se", variance=900, priors=priors)
    plain, integrated = (pysae.fit(model, one_year(), program=each) for each in ("plain", None))
    assert plain.diagnostics()["form"] == "plain"
    for table, mean in (("estimates", "estimate"), ("parameters", "mean")):
        ours, theirs = getattr(plain, table)(), getattr(integrated, table)()
        assert ((ours[mean] - theirs[mean]).abs() < 0.1 * theirs.sd).all()
        np.testing.assert_allclose(ours.sd, theirs.sd, rtol=0.08)
    assert pysae.check(plain).summary["held_out_coverage"] > 0.5


def test_other_families_have_none():
    with pytest.raises(pysae.InputError, match="have a plain form"):
        pysae.fit(mean_variance_model(), sized_panel(), program="plain")
