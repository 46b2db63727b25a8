import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import pysae
from pysae.programs.base import Draw
from tests.support.cases import CASES, frame_for, model_for, prepare
from tests.support.panels import KEYS, one_year
from tests.support.probe import Probe

FAY_HERRIOT = pysae.FayHerriot("y ~ x", area="area", se="se")


@pytest.mark.newest
@pytest.mark.xdist_group("small_fit")
def test_checks_against_replicated_data(small_fit):
    checks, table = pysae.check(small_fit), small_fit.estimates().query("in_sample")
    theta = small_fit.to_arviz().posterior["theta"]
    draws = np.array(
        [theta.sel(area=r.area, time=r.year).to_numpy().ravel() for r in table.itertuples()]
    ).T
    y, se = table.direct.to_numpy(), table.direct_se.to_numpy()
    replicated = np.random.default_rng(0).normal(draws, se, (5, *draws.shape))
    found = checks.observations
    assert found[["area", "year"]].equals(table[["area", "year"]].reset_index(drop=True))
    np.testing.assert_allclose(found.p_mean, (replicated > y).mean(axis=(0, 1)), atol=0.04)
    wider = (replicated - draws) ** 2 > (y - draws) ** 2
    np.testing.assert_allclose(found.p_variance, wider.mean(axis=(0, 1)), atol=0.04)
    residual = (y - replicated.mean(axis=(0, 1))) / replicated.std(axis=(0, 1))
    np.testing.assert_allclose(found.posterior_residual, residual, atol=0.1)
    np.testing.assert_allclose(found.shrinkage, 1 - table.sd**2 / se**2)

    last = table.reset_index().groupby("area").year.idxmax()
    df = checks.summary["chi_square_df"]
    bins = np.floor(stats.norm.cdf(y[last], draws[:, last], se[last]) * (df + 1)).astype(int)
    statistics = stats.chisquare([np.bincount(row, minlength=df + 1) for row in bins], axis=1)[0]
    assert checks.summary["chi_square_probability"] == pytest.approx(
        stats.chi2.cdf(statistics, df).mean(), abs=0.04
    )
    assert (checks.monte_carlo.batch_mcse / checks.monte_carlo.mcse).between(0.6, 1.6).all()


def test_a_model_that_does_not_fit_is_seen():
    fixed = pysae.FayHerriot("y ~ 1", area="area", se="se", variance=1)
    bad, good = (pysae.check(pysae.fit(m, one_year(80))).summary for m in (fixed, FAY_HERRIOT))
    assert bad["chi_square_exceedance"] > 0.9 > 0.2 > good["chi_square_exceedance"]
    assert bad["predictive_p_value"] < 0.01 < 0.2 < good["predictive_p_value"]
    assert bad["brown_p_value"] < 0.01 < good["brown_p_value"]


def test_browns_test_matches_emdi(shared):
    model = pysae.FayHerriot("Mean ~ cash + self_empl", area="id", var="Var_Mean")
    summary = pysae.check(pysae.fit(model, shared / "reference/eusilcA.csv", method="ml")).summary
    expected = pd.read_csv(shared / "reference/eusilcA_emdi_params.csv").set_index("term").value
    found = [summary[name] for name in ("brown_statistic", "brown_df", "brown_p_value")]
    assert found == pytest.approx(expected[["brown_W", "brown_df", "brown_p"]].tolist(), rel=1e-6)


@pytest.mark.parametrize("by", ["observation", "area"])
@pytest.mark.parametrize(
    "name",
    [
        "area=True walk=True interaction=by_time knots=3",
        "process=ar1 sampling=estimate interaction=by_time area=False",
        "multivariate SPM",
    ],
)
def test_leave_out_densities_are_ratios_of_dense_likelihoods(name, by):
    case = CASES[name]
    frame = frame_for(case)
    prepared = prepare(model_for(case, {"coefficient": "flat"}), frame)
    probe = Probe(prepared)
    value = probe.values(np.full(probe.n_free, 0.3))
    found = prepared.leave_out(
        Draw({o.name: value[str(o.name)] for o in prepared.outputs()}, {}), by
    )
    seen = frame.dropna(subset="y").sort_values([c for c in ("area", "year", "kind") if c in frame])
    units = (
        [[k] for k in seen.index] if by == "observation" else seen.groupby("area").groups.values()
    )
    oracle = case.gaussian(frame, value)
    whole, expected = oracle.log_marginal(), []
    for rows in list(units)[:12]:
        oracle.y = frame.y.mask(frame.index.isin(rows)).to_numpy()
        expected.append(whole - oracle.log_marginal())
    np.testing.assert_allclose(found[:12], expected, atol=1e-6)


@pytest.mark.newest
def test_loo_of_an_observation_matches_real_refits():
    frame = one_year().dropna().reset_index(drop=True)
    table = pysae.loo(pysae.fit(FAY_HERRIOT, frame)).set_index("area")
    for area in (table.elpd.idxmin(), table.elpd.idxmax()):
        row = frame.set_index("area").loc[area]
        refit = pysae.fit(FAY_HERRIOT, frame.assign(y=frame.y.mask(frame.area == area)), draws=4000)
        theta = refit.to_arviz().posterior["theta"].sel(area=area).to_numpy().ravel()
        exact = logsumexp(stats.norm.logpdf(row.y, theta, row.se)) - np.log(len(theta))
        assert table.elpd[area] == pytest.approx(exact, abs=0.15)


@pytest.mark.slow
def test_loo_of_an_area_matches_a_real_refit(panel):
    # Set priors, so that the refit is the same model: the defaults would rescale without the area.
    priors = {
        "coefficient": "flat",
        "area_sd": "half_normal(99)",
        "interaction_sd": "half_normal(99)",
    }
    model = pysae.Longitudinal("y ~ x", interaction="pooled", priors=priors, **KEYS)
    table = pysae.loo(pysae.fit(model, panel), by="area").set_index("area")
    rows = panel[panel.area == "a7"]
    refit = pysae.fit(model, panel.assign(y=panel.y.mask(panel.area == "a7")), draws=3000)
    theta = refit.to_arviz().posterior["theta"].sel(area="a7", time=rows.year.to_numpy()).to_numpy()
    densities = stats.norm.logpdf(rows.y, theta.reshape(-1, len(rows)), rows.se).sum(axis=1)
    assert "a3" not in table.index
    assert table.elpd["a7"] == pytest.approx(logsumexp(densities) - np.log(len(densities)), abs=0.2)
