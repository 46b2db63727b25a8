"""The sparse engine's approximation for counts: its agreement with Stan, and its check."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pysae
from benchmarks.approximation import TABLES
from pysae.engines import chosen_engine
from pysae.engines.sparse import approximate
from pysae.likelihoods.families import COUNT_FAMILIES
from tests.support.cases import prepare
from tests.support.pairs import crosschecked, described, simulated


@pytest.mark.parametrize(
    ("n", "tails", "engine"),
    [(300, None, "embedded"), (301, None, "sparse"), (301, "student_t", "embedded")],
)
def test_only_a_large_table_goes_to_the_sparse_engine(n, tails, engine):
    table = pd.DataFrame({"area": range(n), "x": np.arange(n) % 7, "cases": 3, "n": 10})
    program = prepare(described("binomial", "area", False, tails=tails), table)
    assert chosen_engine("auto", program) == engine


# benchmarks/every_pair.py has all the pairs.
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The dispersion and")
@pytest.mark.parametrize(
    ("family", "effect"),
    list(zip(COUNT_FAMILIES, ["bym2", "group", "no-interaction", "no-interaction"], strict=False)),
)
def test_it_agrees_with_stan(family, effect):
    result = crosschecked(family, effect, True, draws=2000)
    assert result.verdict == "agree", result
    stans, ours = (fit.to_arviz().posterior for fit in result.fits.values())
    assert set(ours) == set(stans)
    if "area_effect" in stans:
        over = ["chain", "draw"]
        sd = stans.area_effect.std(over)
        assert abs((ours.area_effect.mean(over) - stans.area_effect.mean(over)) / sd).max() < 0.15
        np.testing.assert_allclose(ours.area_effect.std(over), sd, rtol=0.12)
    stans, ours = (pysae.loo(fit).elpd for fit in result.fits.values())
    assert abs(ours - stans).median() < 0.03


@pytest.mark.slow
def test_an_interpolant_that_is_wrong_is_corrected(monkeypatch):
    model, table = described("poisson", "area", False), simulated(False, False, sizes=(20, 80))
    right = pysae.fit(model, table, engine="sparse").parameters().iloc[-1]
    honest = approximate.Interpolant.__call__

    def tilt(slope):
        wrong = lambda own, x: honest(own, x) + slope * x[:, 0]  # noqa: E731
        monkeypatch.setattr(approximate.Interpolant, "__call__", wrong)

    tilt(6)
    with pytest.raises(pysae.EngineError, match="too irregular"):
        pysae.fit(model, table, engine="sparse", chains=2, draws=100)
    tilt(1.2)
    corrected = pysae.fit(model, table, engine="sparse").parameters().iloc[-1]
    assert corrected["mean"] == pytest.approx(right["mean"], abs=0.12 * right.sd)
    monkeypatch.setattr(approximate, "_MOST_INTERPOLATION_ERRORS", [np.inf])
    monkeypatch.setattr(approximate, "_MOST_MISS", np.inf)
    trusted = pysae.fit(model, table, engine="sparse").parameters().iloc[-1]
    assert trusted["mean"] > right["mean"] + 0.3 * right.sd


def test_a_fit_names_its_approximation():
    fit = pysae.fit(*TABLES["Simulated: 0.3 cases in an area"](), engine="sparse", draws=400)
    assert fit.converged and "expectation propagation passes its check" in repr(fit)
    assert 0 < fit.diagnostics()["approximation"]["error"] < 0.2


def _with_a_category_of_no_cases():
    table = simulated(False, False, sizes=(20, 80))
    model = replace(described("poisson", "area", False), formula="cases ~ x + C(region)")
    return model, table.assign(cases=table.cases.mask(table.region == "r1", 0))


@pytest.mark.slow
def test_the_check_fires_and_stan_takes_over(monkeypatch):
    model, table = _with_a_category_of_no_cases()
    with pytest.warns(
        pysae.ConvergenceWarning, match=r'may be off by .* for a1, a13.*engine="embedded"'
    ):
        forced = pysae.fit(model, table, engine="sparse")
    assert not forced.converged and forced.diagnostics()["attempts"] == 1
    monkeypatch.setattr("pysae.engines.sparse.MOST_COUNTS_FOR_STAN", 10)
    with pytest.warns(UserWarning, match="This fit uses Stan.*may be off"):
        record = pysae.fit(model, table).diagnostics()
    assert record["engine"] == "embedded" and "approximation" not in record
    assert "This fit uses Stan" in " ".join(record["notes"])


@pytest.mark.filterwarnings("ignore::pysae.ConvergenceWarning")
def test_stan_takes_over_where_the_sweeps_never_settle(monkeypatch):
    model, table = described("poisson", "area", False), simulated(False, False)
    monkeypatch.setattr("pysae.latent.expectation_propagation._MOST_SWEEPS", 0)
    with pytest.raises(pysae.EngineError, match=r'could not be solved.*engine="embedded"'):
        pysae.fit(model, table, engine="sparse")
    monkeypatch.setattr("pysae.engines.sparse.MOST_COUNTS_FOR_STAN", 10)
    with pytest.warns(UserWarning, match="This fit uses Stan.*could not be solved"):
        assert pysae.fit(model, table, chains=2, draws=30).diagnostics()["engine"] == "embedded"


@pytest.mark.parametrize(
    "family", [name for name, kind in COUNT_FAMILIES.items() if kind.parameters]
)
@pytest.mark.parametrize(
    ("effect", "is_panel", "words"),
    [
        ("area", False, "area effect"),
        ("bym2", False, "area effect"),
        ("sar", True, "interaction"),
        ("sar", False, None),
        ("no-interaction", True, None),
    ],
)
def test_a_dispersion_beside_an_effect_in_each_row_is_named(
    family, effect, is_panel, words, recwarn
):
    cautions = prepare(described(family, effect, is_panel), simulated(is_panel, False)).cautions
    said = [each for each in cautions if "dispersion" in each]
    assert [f"dispersion and the {words}" in each for each in said] == [True] * bool(words)
    assert {*said} <= {str(each.message) for each in recwarn}


def test_too_few_draws_are_no_reason_for_stan(monkeypatch):
    monkeypatch.setattr("pysae.engines.sparse.MOST_COUNTS_FOR_STAN", 10)
    with pytest.warns(pysae.ConvergenceWarning, match="more draws"):
        fit = pysae.fit(described("poisson", "area", False), simulated(False, False), draws=20)
    assert fit.diagnostics()["engine"] == "sparse"
