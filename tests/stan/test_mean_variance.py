"""The mean-and-variance program against its joint density, written out densely."""

import numpy as np
import pytest

from tests.support.cases import MEAN_VARIANCE, mean_variance_model, prepare, sized_panel
from tests.support.dense import Gaussian, indicators, log_prior
from tests.support.probe import Probe

PRIORS = {
    "coefficient": "flat",
    "variance_coefficient": "normal(0.5, 4)",
    "area_sd": "half_normal(70)",
    "variance_sd": "half_normal(0.6)",
}


@pytest.mark.parametrize("options", MEAN_VARIANCE, ids=str)
def test_density_and_draws(options):
    frame = sized_panel()
    has_effect = options.get("variance_effect", True)
    priors = {name: text for name, text in PRIORS.items() if has_effect or name != "variance_sd"}
    prepared = prepare(mean_variance_model(**options, priors=priors), frame)
    probe = Probe(prepared)
    rows = [f"{area} {year}" for area, year in zip(frame.area, frame.year, strict=True)]
    units, membership = indicators(rows if options["effects"] == "area_time" else frame.area)
    terms = {"Intercept": 1} | ({} if "variance" in options else {"x": frame.x})
    seen, gaps = frame.y.notna().to_numpy(), []
    for free in np.random.default_rng(2).normal(0, 0.7, (3, probe.n_free)):
        value = probe.values(free)
        tau = [value[f"variance_coefficient[{term}]"] for term in terms]
        regression = sum(t * x for t, x in zip(tau, terms.values(), strict=True)) + 0 * frame.x
        order = sorted(range(len(units)), key=lambda k: units[k].split())
        standard, sd, rho = (
            np.zeros(len(units)),
            value["area_sd"],
            value.get("effect_correlation", 0),
        )
        if has_effect:
            standard[order] = free[2 + len(terms) :][: len(units)]
        variance = (
            np.exp(regression + value.get("variance_sd", 0) * (membership @ standard)) / frame.n
        )
        smoothed = [value[f"smoothed_variance[{row}]"] for row in np.array(rows)[seen]]
        np.testing.assert_allclose(smoothed, variance[seen], rtol=1e-6)

        shift = rho * sd * (membership @ standard)
        fixed = np.column_stack([np.ones(len(frame)), frame.x])
        names = ["coefficient[Intercept]", "coefficient[x]"]
        oracle = Gaussian(frame.y.to_numpy() - shift, np.diag(variance), fixed, names)
        oracle.add(range(len(units)), membership, sd**2 * (1 - rho**2) * np.eye(len(units)))
        expected = oracle.log_marginal() - 0.5 * standard @ standard + np.log1p(-(rho**2))
        expected += sum(log_prior(priors[n], value[n]) for n in priors if n.endswith("_sd"))
        expected -= 0.5 * sum(((t - 0.5) / 4) ** 2 for t in tau)
        moved = [n for n in value if n.endswith(("_sd", "correlation"))]
        axes = [0, *[1] * has_effect, *[-1] * ("correlated" in options)]
        gaps.append(probe.log_density(free) - expected - probe.log_jacobian(free, moved, axes))
    assert np.ptp(gaps) < 1e-5

    everything, mean, covariance = oracle.posterior([f"theta[{row}]" for row in rows])
    n = len(rows) + 2
    drawn_mean, drawn_covariance = probe.conditional(free, everything[:n])
    sds = np.sqrt(np.diag(covariance))[:n]
    np.testing.assert_allclose(
        drawn_mean / sds, (mean[:n] + np.append(shift, [0, 0])) / sds, atol=1e-5
    )
    scale = np.outer(sds, sds)
    np.testing.assert_allclose(drawn_covariance / scale, covariance[:n, :n] / scale, atol=1e-5)
