"""REML and ML for counts, against lme4 and glmmTMB."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pysae
from benchmarks.real_counts import murders, ohio
from tests.support.pairs import described, simulated

LME4 = {
    "scotland": pysae.FayHerriot(
        "cases ~ aff", area="district", family="poisson", exposure="expected"
    ),
    "ncsids": pysae.FayHerriot(
        "deaths ~ nonwhite", area="county", family="binomial", trials="births"
    ),
}


@pytest.mark.parametrize("name", LME4)
def test_lme4(name, shared):
    folder, model = shared / "reference/second_set", LME4[name]
    areas, theirs = (
        pd.read_csv(folder / f"{name}_lme4_{each}.csv").query(f"fit == '{model.family}_nAGQ1'")
        for each in ("areas", "params")
    )
    fit = pysae.fit(model, folder / f"{name}.csv", method="ml")
    ours, theirs = fit.parameters(), theirs.set_index("term")
    assert fit.converged and "Laplace" in repr(fit)
    # lme4 stops its inner iterations early, which moves its figures in the fourth digit.
    np.testing.assert_allclose(ours["mean"] ** [1, 1, 2], theirs.value[:3], rtol=2e-3)
    np.testing.assert_allclose(ours.sd[:2], theirs.se[:2], rtol=0.02)
    assert fit.diagnostics()["log_likelihood"] == pytest.approx(theirs.value.loglik_lme4, abs=2e-3)
    found = fit.estimates()
    assert (abs(found.estimate - areas.best_predictor.to_numpy()) < 0.05 * found.sd).all()


@pytest.mark.parametrize(
    ("family", "interaction"), [("poisson", "pooled"), ("negative-binomial", "none")]
)
def test_glmmtmb(family, interaction, shared):
    theirs = pd.read_csv(shared / "reference/third_set/params.csv", index_col="term")
    theirs = theirs[theirs.fit == f"ohio_{family.replace('-', '_')}_ml"]
    options = {"family": family, "exposure": "population", "interaction": interaction}
    fit = pysae.fit(
        pysae.Longitudinal("deaths ~ t", area="fips", time="year", **options), ohio(), method="ml"
    )
    assert fit.converged
    np.testing.assert_allclose(fit.parameters()["mean"], theirs.value.drop("loglik"), rtol=2e-5)
    np.testing.assert_allclose(fit.parameters().sd[:2], theirs.se[:2], rtol=0.01)
    assert fit.diagnostics()["log_likelihood"] == pytest.approx(theirs.value.loglik, abs=1e-5)


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_a_category_with_no_cases_has_no_maximum(method):
    table = simulated(False, False)
    model = replace(described("poisson", "area", False), formula="cases ~ x + C(region)")
    assert pysae.fit(model, table, method=method).converged
    with (
        pytest.raises(pysae.InputError, match=r"no maximum.*no cases"),
        pytest.warns(UserWarning, match="no cases in region r1,"),
    ):
        pysae.fit(
            model, table.assign(cases=table.cases.mask(table.region == "r1", 0)), method=method
        )


def test_counts_with_no_extra_scatter_have_an_infinite_dispersion(tmp_path, cli):
    model = described("negative-binomial", "no-interaction", True)
    table = simulated(True, False).assign(cases=lambda f: (f.n * f.truth).round())
    fit = pysae.fit(model, table, method="ml")
    fit.save(tmp_path / "fit.nc")
    fit = pysae.load(tmp_path / "fit.nc")
    assert fit.parameters()["mean"].iloc[-1] == np.inf
    assert "dispersion is estimated as infinite" in " ".join(fit.diagnostics()["notes"])
    limit = pysae.fit(replace(model, family="poisson"), table, method="ml")
    np.testing.assert_allclose(fit.estimates().estimate, limit.estimates().estimate, rtol=1e-4)
    (alarm,) = pysae.check(fit).summary["alarms"]
    assert "have not been smoothed" in alarm
    with warnings.catch_warnings(action="error"):
        fit.predict(table[:1].assign(year=2004, cases=None))
    assert cli("report", tmp_path / "fit.nc", "--out", "out").status == 0
    assert ">infinite<" in Path("out/report.html").read_text()


def test_the_coefficients_and_the_total_of_rare_events_are_unbiased_by_reml(shared):
    """The coefficients' joint mode with the effects is three standard errors from these."""
    model = pysae.FayHerriot(
        "murders ~ log(density)", area="fips", family="poisson", exposure="population"
    )
    table = murders().query("year == 1990")
    ml = pysae.fit(model, table, method="ml").parameters()[:2]
    reml = pysae.fit(model, table, method="reml")
    assert (abs(reml.parameters()["mean"][:2] - ml["mean"]) < 0.5 * ml.sd).all()
    assert reml.aggregate()["count"].item() == pytest.approx(table.murders.sum(), rel=0.005)


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_a_few_cases_with_a_large_variance(method):
    """Undamped steps for the coefficients oscillate here."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"area": range(60), "x": rng.normal(size=60), "n": 12, "cases": 0})
    table.loc[:4, "cases"] = 1, 1, 2, 4, 8
    fit = pysae.fit(described("binomial", "area", False), table, method=method)
    assert fit.converged and fit.parameters()["mean"].iloc[-1] > 2


def test_a_dispersion_that_may_be_infinite_has_an_open_interval():
    model = described("negative-binomial", "no-interaction", True)
    found = pysae.fit(model, simulated(True, False), method="ml").parameters().iloc[-1]
    assert found.upper == np.inf
    assert 1 / found.lower == pytest.approx(
        1 / found["mean"] + 1.959964 * found.sd / found["mean"] ** 2
    )
