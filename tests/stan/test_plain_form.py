"""The plain form is the same model: with its effects integrated out, it is the dense oracle."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import stanli

import pysae
from pysae.models.base import specification_of
from pysae.tables.reading import read_table
from tests.support.cases import PLAIN, frame_for, model_for, parameter_names
from tests.support.dense import log_correlation_priors, log_prior
from tests.support.panels import KEYS, one_year, small_panel

PRIORS = [
    "half_student_t(4, 30)",
    "inv_gamma_variance(3, 900)",
    "exponential(0.03)",
    "half_normal(40)",
    "flat_variance",
]
NOISE = re.compile(r"normal_rng\(rep_vector\(0, n_rows\), 1\)")


def at(model, point):
    options = {
        "warmup": 0,
        "samples": 1,
        "max_depth": 1,
        "step_size": 1e-30,
        "adapt_engaged": False,
    }
    return model.sample(chains=1, inits=point[None], refresh=0, **options)


@pytest.mark.parametrize(("k", "name"), enumerate(PLAIN))
def test_the_marginal_density_and_the_mean_of_theta(k, name):
    case, frame, prior = PLAIN[name], frame_for(PLAIN[name]), PRIORS[k % len(PRIORS)]
    if case.random_walk and case.process == "none":
        early = [frame[frame.year == 2004].assign(year=y, y=np.nan) for y in (1998, 2000, 2003)]
        frame = pd.concat([frame, *early], ignore_index=True)
    sds = [each for each in parameter_names(model_for(case)) if each.endswith("_sd")]
    prior = PRIORS[0] if "flat" in prior and len(sds) > 1 else prior
    priors = {"coefficient": "flat", **dict.fromkeys(sds, prior)}
    form = specification_of(model_for(case, priors)).plain_form(read_table(frame))
    source = NOISE.sub("rep_array(0.0, n_rows)", form.source())
    model, labels = stanli.Model(stan_code=source, data=form.data()), dict(form.labels())
    variances = [each for each in labels if not each.startswith("estimate")]
    size = model.n_unconstrained

    def named(point):
        run = at(model, point)
        return np.array([run[each].item() for each in variances])

    origin = np.zeros(size)
    slopes = np.array([named(origin + step) - named(origin) for step in 1e-3 * np.eye(size)])
    is_variance, gaps = np.abs(slopes).max(axis=1) > 1e-9, []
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
        # Both the prior and the Jacobian of a correlation are 1 - r^2.
        gaps.append(found - expected - 2 * log_correlation_priors(correlations))
    assert np.ptp(gaps) < 1e-5
    names, mean, _ = oracle.posterior(case.row_names(frame))
    estimates = dict(zip(labels.values(), at(model, point)["estimate"].ravel(), strict=False))
    np.testing.assert_allclose(
        [estimates[n] for n in names[: len(frame)]], mean[: len(frame)], rtol=1e-6
    )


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


FH = pysae.FayHerriot("y ~ x", area="area", se="se")


@pytest.mark.parametrize(
    ("model", "frame", "message"),
    [
        (replace(FH, variance=9), one_year(), "fixed variances"),
        (replace(FH, priors={"coefficient[x]": "normal(0, 1)"}), one_year(), "no prior of yours"),
        (
            pysae.Longitudinal("y ~ x", sampling_correlation=0.3, **KEYS),
            small_panel(),
            "correlated",
        ),
        (pysae.Anchored("y ~ x", anchor="truth", **KEYS), small_panel(), "have no plain form"),
    ],
)
def test_refusals(model, frame, message):
    with pytest.raises(pysae.InputError, match=message):
        specification_of(model).plain_form(read_table(frame)).source()
