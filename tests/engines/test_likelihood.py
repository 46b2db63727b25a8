"""Empirical Bayes against other programs, and against dense formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import pysae
from pysae.resources import resource
from tests.support.cases import CASES, frame_for, model_for
from tests.support.definitions import Case, SplineCase
from tests.support.panels import one_year, small_panel

MILK = pysae.FayHerriot("direct_est ~ C(major_area)", area="small_area", se="std_error")


def reference(shared, name, fit):
    return pd.read_csv(shared / f"reference/{name}.csv").query("fit == @fit")


def values(fit):
    return fit.parameters().set_index("parameter")["mean"]


@pytest.mark.newest
@pytest.mark.parametrize("method", ["reml", "ml"])
def test_milk_matches_sae(shared, method):
    fit = pysae.fit(MILK, resource("data", "milk", "milk.csv"), method=method)
    areas = reference(shared, "milk_sae_areas", method.upper())
    np.testing.assert_allclose(fit.estimates().estimate, areas.eblup, rtol=1e-6)
    np.testing.assert_allclose(fit.estimates().sd ** 2, areas.mse, rtol=1e-6)
    expected = reference(shared, "milk_sae_params", method.upper())
    record = fit.diagnostics()
    found = [*values(fit)[:4], values(fit)["area_sd"] ** 2]
    found += [record["log_likelihood"], record["aic"], record["bic"]]
    np.testing.assert_allclose(found, expected.value, rtol=1e-6)
    np.testing.assert_allclose(fit.parameters().sd[:4], expected.se[:4], rtol=1e-6)


def test_unsampled_areas_match_emdi(shared):
    frame = pd.read_csv(shared / "reference/eusilcA.csv")
    frame.loc[frame.id % 10 == 0, "Mean"] = np.nan
    model = pysae.FayHerriot("Mean ~ cash + self_empl", area="id", var="Var_Mean")
    table = pysae.fit(model, frame, method="reml").estimates()
    expected = reference(shared, "eusilcA_emdi_areas", "REML_holdout")
    assert list(table.in_sample) == list(expected.out_of_sample == 0)
    np.testing.assert_allclose(table.estimate, expected.eblup, rtol=1e-6)
    np.testing.assert_allclose(table.sd**2, expected.mse, rtol=1e-6)


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize(
    ("name", "right", "variances", "cov"),
    [
        ("berkey", "1", {"PD": "var_PD", "AL": "var_AL"}, "cov_PD_AL"),
        ("datasae2", "X1 + X2", {"Y1": "v1", "Y2": "v2"}, "v12"),
    ],
)
def test_two_outcomes_match_metafor(shared, method, name, right, variances, cov):
    wide = pd.read_csv(shared / f"reference/{name}.csv")
    long = pd.concat(wide.assign(outcome=y, y=wide[y], v=wide[v]) for y, v in variances.items())
    model = pysae.Multivariate(f"y ~ {right}", area="id", outcome="outcome", var="v", cov=cov)
    fit = pysae.fit(model, long, method=method)
    both = fit.estimates().merge(reference(shared, f"{name}_metafor_areas", f"UN_{method.upper()}"))
    assert len(both) == len(long)
    np.testing.assert_allclose(both.estimate, both.eblup, rtol=0, atol=1e-4)
    found, record = values(fit), fit.diagnostics()
    for row in reference(shared, f"{name}_metafor_params", f"UN_{method.upper()}").itertuples():
        first, _, second = row.term.partition(":")
        ours = {
            "beta": found.get(f"coefficient[{first}, {second}]"),
            "variance": found.get(f"area_sd[{second}]", 0) ** 2,
            "correlation": found.iloc[-1],
            "fit": record.get(row.term.replace("loglik", "log_likelihood")),
        }[row.quantity]
        assert ours == pytest.approx(row.value, rel=1e-4), row.term


def test_rao_yu_matches_sae2(shared):
    frame = pd.read_csv(shared / "reference/spacetime.csv")
    model = pysae.Longitudinal(
        "Y ~ X1 + X2", area="Area", time="Time", var="Var", interaction="none", area_process="ar1"
    )
    fit = pysae.fit(model, frame, method="reml")
    expected = pd.read_csv(shared / "reference/spacetime_sae2_areas.csv")
    np.testing.assert_allclose(fit.estimates().estimate, expected.eblup, rtol=1e-4)
    parameters = pd.read_csv(shared / "reference/spacetime_sae2_params.csv").set_index("term").value
    assert values(fit)["process_sd"] ** 2 == pytest.approx(parameters["sig2_u"], rel=1e-4)
    assert values(fit)["process_autocorrelation"] == pytest.approx(parameters["rho"], rel=1e-4)
    assert "area_sd is estimated as zero" in fit.diagnostics()["notes"][0]


DENSE = [
    "area=True walk=True interaction=by_time knots=3",
    "area=False walk=False interaction=none knots=0",
    "bspline degree 2",
    "Fay-Herriot, nested groups",
    "crossed groups, a spline and a walk",
    "area curve knots=2 unstructured interaction=pooled walk=False",
    "process=ar1 sampling=estimate interaction=by_time area=False",
    "multivariate, sampling covariances, own spline",
    "multivariate SPRWM",
    "multivariate GNK",
]


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("name", DENSE)
def test_it_is_the_dense_likelihoods_maximum_and_blup(name, method):
    case = CASES[name]
    frame = frame_for(case)
    fit = pysae.fit(model_for(case), frame, method=method)
    best = values(fit).fillna(0)

    def objective(value):
        oracle = case.gaussian(frame, value)
        return oracle.log_marginal() if method == "reml" else oracle.log_likelihood()

    oracle = case.gaussian(frame, best)
    assert fit.converged
    assert fit.diagnostics()["log_likelihood"] == pytest.approx(oracle.log_likelihood(), abs=1e-6)
    _, mean, _ = oracle.posterior(case.row_names(frame))
    np.testing.assert_allclose(fit.estimates().estimate, mean[: len(frame)], rtol=1e-6)
    for parameter in best.index[best.index.str.contains("_sd")]:
        for moved in (0.99 * best[parameter], 1.01 * best[parameter] + 1e-3):
            assert objective({**best, parameter: moved}) < objective(best) + 1e-8


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_second_order_mse_by_numerical_derivatives(method):
    case = Case((SplineCase(),), random_walk=True, interaction="pooled")
    frame = small_panel(20)
    frame["y"] += 150 * np.sin(3 * frame.year) + 40 * np.maximum(frame.x - 32, 0)
    fit = pysae.fit(model_for(case), frame, method=method)
    names = ["spline_sd[x]", "time_sd", "area_sd", "interaction_sd"]
    at, seen = values(fit)[names].to_numpy() ** 2, frame.y.notna().to_numpy()
    assert at.all()
    x = case.gaussian(frame, values(fit)).fixed
    beyond_fixed = np.eye(len(frame))
    beyond_fixed[:, seen] -= x @ np.linalg.pinv(x[seen])

    def pieces(variances):
        oracle = case.gaussian(frame, dict(zip(names, np.sqrt(variances), strict=True)))
        parts = [z @ g @ z.T for _, z, g in oracle.effects]
        errors, whole = oracle.sampling_covariance, sum(parts)
        latent = beyond_fixed @ sum(parts[:2]) @ beyond_fixed.T + sum(parts[2:])
        total = (latent + errors)[np.ix_(seen, seen)]
        weights = latent[:, seen] @ np.linalg.inv(total)
        fitted = (whole + errors)[np.ix_(seen, seen)] if method == "ml" else total
        return weights, np.diag(latent - weights @ latent[seen]), fitted, total, oracle

    _, _, fitted, total, oracle = pieces(at)
    ends = [(pieces(at + step), pieces(at - step), 2 * step.sum()) for step in 1e-4 * np.diag(at)]
    d_weights, d_g1, d_fitted = ([(a[k] - b[k]) / h for a, b, h in ends] for k in range(3))
    inverse = np.linalg.inv(fitted)
    information = [[np.trace(inverse @ a @ inverse @ b) / 2 for b in d_fitted] for a in d_fitted]
    covariance = np.linalg.inv(information)
    g3 = np.einsum("aij,jk,bik,ab->i", d_weights, total, d_weights, covariance, optimize=True)
    expected = np.diag(oracle.posterior(case.row_names(frame))[2])[: len(frame)] + 2 * g3
    if method == "ml":
        weighted = inverse @ x[seen]
        lost = [
            np.trace(np.linalg.solve(x[seen].T @ weighted, weighted.T @ d @ weighted))
            for d in d_fitted
        ]
        expected += covariance @ lost / 2 @ d_g1
    np.testing.assert_allclose(fit.estimates().sd ** 2, expected, rtol=1e-5)


def test_a_change_has_the_contrasts_error():
    case = Case(area_effect=False, interaction="none")
    frame = small_panel()
    fit = pysae.fit(model_for(case), frame, method="reml")
    names, mean, covariance = case.gaussian(frame, {}).posterior(case.row_names(frame))
    pair = [names.index(f"theta[a7 {year}]") for year in (2002, 2004)]
    with pytest.warns(UserWarning, match="The change is blank"):
        row = fit.change(2002, 2004).set_index("area").loc["a7"]
    gradient = 100 * np.array([-mean[pair[1]] / mean[pair[0]] ** 2, 1 / mean[pair[0]]])
    block = covariance[np.ix_(pair, pair)]
    assert row["sd"] ** 2 == pytest.approx([-1, 1] @ block @ [-1, 1])
    assert row["percent_sd"] ** 2 == pytest.approx(gradient @ block @ gradient)


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_a_variance_of_zero_is_a_result(method):
    milk = pd.read_csv(resource("data", "milk", "milk.csv"))
    fit = pysae.fit(MILK, milk.assign(std_error=milk.std_error * 10**0.5), method=method)
    assert (fit.converged, values(fit)["area_sd"]) == (True, 0)
    assert "area_sd is estimated as zero" in str(fit)
    assert fit.estimates().groupby(milk.major_area).estimate.std().max() < 1e-12


def test_a_correlation_of_one_is_a_result():
    one = one_year(40)
    frame = pd.concat([one.assign(kind="a"), one.assign(kind="b", y=one.y + one.z)])
    model = pysae.Multivariate("y ~ x", area="area", outcome="kind", se="se")
    fit = pysae.fit(model, frame, method="ml")
    assert fit.converged
    assert values(fit)["area_correlation[a, b]"] == pytest.approx(1, abs=1e-9)
    assert "is estimated as 1" in str(fit)


def test_units_and_saving(tmp_path):
    milk = pd.read_csv(resource("data", "milk", "milk.csv"))
    fit = pysae.fit(MILK, milk, method="reml")
    tiny = milk.assign(direct_est=milk.direct_est * 1e-9, std_error=milk.std_error * 1e-9)
    rescaled = pysae.fit(MILK, tiny, method="reml").estimates()[["estimate", "sd"]] * 1e9
    np.testing.assert_allclose(rescaled, fit.estimates()[["estimate", "sd"]], rtol=1e-9)
    fit.save(tmp_path / "fit.nc")
    again = pysae.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.estimates(), fit.estimates())
    pd.testing.assert_frame_equal(again.parameters(), fit.parameters())


def test_the_likelihood_ratio_test_of_a_fixed_covariance():
    case = CASES["multivariate, fixed A"]
    frame = frame_for(case)
    test = pysae.fit(model_for(case), frame, method="ml").diagnostics()["covariance_test"]

    def deviance(entries):
        lower = np.zeros((3, 3))
        lower[np.tril_indices(3)] = entries
        lower *= np.array([[50], [0.5], [35]])
        free = type(case)(cov=True, known=(lower @ lower.T).tolist())
        return -2 * free.gaussian(frame, {}).log_likelihood()

    best = minimize(deviance, [1, 0.5, 1, 0.5, 0.5, 1]).fun
    expected = -2 * case.gaussian(frame, {}).log_likelihood() - best
    assert (test["statistic"], test["df"]) == (pytest.approx(expected, abs=1e-4), 6)


def test_the_limited_composite():
    frame = one_year()
    model = pysae.FayHerriot("y ~ x", area="area", se="se", variance=100, limit=1)
    table = pysae.fit(model, frame, method="reml").estimates()
    weights = 1 / (100 + frame.se**2)
    seen = frame.dropna()
    line = np.polyval(np.polyfit(seen.x, seen.y, 1, w=np.sqrt(weights.dropna())), frame.x)
    composite = line + (100 * weights * (frame.y - line)).fillna(0)
    expected = composite.clip(frame.y - frame.se, frame.y + frame.se)
    assert (expected != composite).any()
    np.testing.assert_allclose(table.estimate, expected)
    with pytest.raises(pysae.InputError, match="limit works only with"):
        pysae.fit(model, frame)


def test_priors_are_not_silently_ignored():
    model = pysae.FayHerriot("y ~ x", area="area", se="se", priors="paper")
    with pytest.raises(pysae.InputError, match="uses no priors"):
        pysae.fit(model, one_year(), method="ml")
