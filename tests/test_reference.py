"""Posteriors against other programs' results on real data."""

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae.models.base import specification_of
from pysae.resources import resource
from pysae.results.mixing import rhat_and_ess
from pysae.tables.reading import read_table

STATES = {"area": "state", "time": "year", "se": "cps_se", "priors": "paper"}
PAPER_MODELS = {
    "gnk": pysae.Longitudinal.gnk("cps_median ~ irs_mean_agi", **STATES),
    "spm0": pysae.Longitudinal.spm("cps_median ~ spline(irs_mean_agi, knots=0)", **STATES),
    "spm5": pysae.Longitudinal.spm("cps_median ~ spline(irs_mean_agi, knots=5)", **STATES),
}


@pytest.mark.parametrize("name", PAPER_MODELS)
@pytest.mark.slow
def test_the_papers_posterior(name, state_panel, shared):
    fit = pysae.fit(PAPER_MODELS[name], state_panel)
    reference = pd.read_csv(shared / "reference/paper_posterior.csv").query("model == @name")
    both = fit.estimates().merge(reference, on=["state", "year"], suffixes=("", "_reference"))
    assert fit.converged
    assert len(both) == 255
    assert ((both.estimate - both["mean"]).abs() / both.sd_reference).max() < 0.25
    assert (both.sd / both.sd_reference).between(0.9, 1.1).all()


@pytest.mark.newest
def test_milk_against_hbsae(shared):
    priors = {"coefficient": "flat", "area_sd": "flat_variance"}
    model = pysae.FayHerriot(
        "direct_est ~ C(major_area)", area="small_area", se="std_error", priors=priors
    )
    fit = pysae.fit(model, resource("data", "milk", "milk.csv"), draws=5000)
    reference = pd.read_csv(shared / "reference/milk_hbsae_areas.csv", index_col="area")
    posterior = fit.to_arviz().posterior
    theta = posterior["theta"].sel(area=reference.index.to_numpy()).to_numpy()
    squares = (theta - reference.post_mean.to_numpy()) ** 2
    variance = posterior["area_sd"].to_numpy()[..., None] ** 2
    draws = np.concatenate([theta, squares, variance], axis=-1)
    expected = [*reference.post_mean, *reference.post_var, 0.022658]
    mcse = draws.std(axis=(0, 1)) / np.sqrt(rhat_and_ess(draws)[1])
    assert fit.converged
    assert (np.abs(draws.mean(axis=(0, 1)) - expected) / mcse).max() < 4


def test_realigned_knots(state_panel):
    formula = "cps_median ~ spline(irs_mean_agi, knots=5, placement='split', split=47000)"
    table = read_table(state_panel)
    (knots,) = (
        specification_of(pysae.Longitudinal.spm(formula, **STATES)).program(table).knots().values()
    )
    np.testing.assert_allclose(knots, [36378, 41170, 48193, 50607, 55367], atol=0.51)


def test_the_papers_baseline_rows(state_panel, shared):
    saipe, census = (
        pd.read_csv(shared / f"data/states/{name}_median_hh_income.csv")
        for name in ("saipe", "census")
    )
    cps = state_panel.rename(columns={"cps_median": "estimate"})
    table = pysae.compare(
        {"CPS": cps, "SAIPE": saipe}, census, area="state", time="year", baseline="CPS"
    )
    assert table.asd.round().tolist() == [5_299_830, 3_134_906]
    assert table.aab.round().tolist() == [1753, 1424]
    assert table.arb.round(4).tolist() == [0.0415, 0.0326]
    assert table.asrb.round(4).tolist() == [0.0027, 0.0015]
