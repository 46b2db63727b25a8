"""Each refusal names the column, the areas and the remedy."""

import numpy as np
import pandas as pd
import pytest

import pysae
from tests.support.cases import prepare
from tests.support.panels import KEYS, one_year


def spoil(panel, column, value):
    rows = (panel.area == "a7") & (panel.year == 2002)
    return panel.assign(**{column: panel[column].astype(object).mask(rows, value)})


def refusal(frame, formula="y ~ x", **options):
    with pytest.raises(pysae.InputError) as caught:
        prepare(pysae.Longitudinal(formula, **KEYS | options), frame)
    return str(caught.value)


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("se", 0, "is 0 for a7 2002. Correct it, or leave the estimate blank"),
        ("se", -3, "is negative for a7 2002"),
        ("se", None, "is missing for a7 2002"),
        ("se", np.inf, "has 'inf' (bad values for a7 2002)"),
        ("y", "51,571", "has '51,571' (bad values for a7 2002). It is unclear"),
        ("x", None, "missing for a7 2002. Fill it in"),
        ("x", "n.a.", "has 'n.a.' (bad values for a7 2002)"),
        ("region", None, "missing for a7 2002"),
        ("area", " ", "is blank in row"),
        ("year", "spring", "has 'spring'"),
        ("year", 2004, "duplicates for a7 2004"),
    ],
)
def test_bad_cells(panel, column, value, words):
    message = refusal(spoil(panel, column, value), "y ~ x + C(region)")
    assert column in message
    assert words in message


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ regoin + w", "no column regoin or w in the table. Did you mean region?"),
        ("y ~ x + z + I(2 * x - z)", "I(2 * x - z) is collinear with x and z"),
        ("y ~ x + spline(x)", "A spline already holds"),
        ("y ~ log(x - 30)", "log(x - 30) is not a finite number for a"),
        (
            "y ~ spline(year, knots=3)",
            "year takes 4 distinct values in the sampled rows. Use at most 2",
        ),
        ("y ~ spline(x, knots=30) + spline(z, knots=30)", "60 knots of spline(x) and spline(z)"),
        ("y ~ spline(x, knots=[25, 90])", "those at 90 are not"),
        ("y ~ spline(x, knots=[30, 30])", "must be distinct"),
        ("y ~ spline(x, placement='split', split=5)", "leaves one side"),
        ("y ~ C(area)", "yet a3 2001"),
        ("y ~ area", "For categories, write C(area)"),
        ("y ~ x + x^2", "write I(x ** 2)"),
        ("y ~ log(x)**2", "write I(log(x) ** 2)"),
        ("y ~ .", "Name them"),
    ],
)
def test_formulas_that_the_data_do_not_bear(panel, formula, words):
    assert words in refusal(panel, formula)


def test_effects_that_the_formula_already_holds(panel):
    assert "time_sd cannot be" in refusal(panel, "y ~ C(year)", random_walk=True)
    assert "area_sd cannot be" in refusal(panel[panel.area != "a3"], "y ~ C(area)")


def test_too_little_data(panel):
    assert "needs at least two times" in refusal(panel[panel.year == 2004])
    assert "blank in every row" in refusal(panel.assign(y=np.nan))
    assert "no rows of data" in refusal(panel[:0])
    constant = panel.assign(w=panel.groupby("area").x.transform("mean"))
    assert "never changes within" in refusal(constant, area_curve="spline(w, knots=1)")


def test_theorem_1_at_its_boundary():
    model = pysae.FayHerriot("y ~ x", area="area", se="se", priors="paper")
    seen = one_year().dropna()
    assert prepare(model, seen[:6]).sd_priors() == {"area_sd": "inv_gamma_variance(0.001, 0.001)"}
    with pytest.raises(pysae.InputError, match=r"Theorem 1.*area_sd has 5 and needs 6"):
        prepare(model, seen[:5])


def test_theorem_1_holds_for_each_time(panel):
    thin = pd.concat([panel[panel.year != 2004], panel[panel.year == 2004].dropna()[:3]])
    assert "interaction_sd[2004] has 3" in refusal(thin, priors="paper")


def test_flat_priors_need_enough_effects(panel):
    message = refusal(panel, "y ~ spline(x, knots=2)", priors={"spline_sd": "flat_variance"})
    assert "spline_sd[x] the posterior may be improper" in message


def test_a_prior_for_a_parameter_that_is_not_there(panel):
    message = refusal(panel, priors={"interaction_sd[2003]": "half_normal(5)"})
    assert "Unknown parameter in priors: interaction_sd[2003]" in message


def test_a_census_copied_into_every_year(panel):
    copied = panel.assign(census=panel.groupby("area").truth.transform("first"))
    with pytest.raises(pysae.InputError, match="census is the same in 2001 and 2002 for every"):
        prepare(pysae.Anchored("y ~ x", anchor="census", **KEYS), copied)


def test_sampler_settings_without_a_sampler(cli):
    with pytest.raises(pysae.InputError, match="Drop engine and draws"):
        model = pysae.FayHerriot("y ~ x", area="area", se="se")
        pysae.fit(model, one_year(), method="reml", engine="gibbs", draws=50)
    one_year().to_csv("areas.csv", index=False)
    flags = ("--model", "fh", "--formula", "y ~ x", "--area", "area", "--se", "se", "--out", "out")
    assert "Drop chains" in cli("fit", "areas.csv", *flags, "--method", "ml", "--chains", "2").err
