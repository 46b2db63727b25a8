"""Each guard fires on its fault, its remedy works, and clean input passes in silence."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pysae
from tests.support.cases import prepare
from tests.support.panels import KEYS, one_year, small_panel, three_outcomes

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
AREAS = one_year()
SAMPLED, UNSAMPLED = (AREAS.index[AREAS.y.isna() == blank][0] for blank in (False, True))


def fh(formula="y ~ x", **options):
    return pysae.FayHerriot(formula, area="area", **{"se": "se", **options})


def changed(column, value, row=SAMPLED, frame=AREAS):
    return frame.assign(**{column: frame[column].mask(frame.index == row, value)})


def reml(model, frame=AREAS):
    return pysae.fit(model, frame, method="reml")


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_an_error_that_is_zero_but_for_rounding(unit):
    frame = AREAS.assign(y=unit * AREAS.y, se=unit * AREAS.se, v=(unit * AREAS.se) ** 2)
    for column, model, scale in [("se", fh(), unit), ("v", fh(se=None, var="v"), unit**2)]:
        for tiny in (1e-14, -1e-14):
            with pytest.raises(pysae.InputError, match=f"is 0 for {AREAS.area[SAMPLED]}\\."):
                prepare(model, changed(column, tiny * scale, frame=frame))
        assert prepare(model, changed(column, 1e-3 * scale, frame=frame)).cautions == []


def test_a_code_spelt_in_two_ways():
    panel = small_panel().assign(area=lambda f: f.area.str[1:].str.zfill(3))
    model, short = pysae.Longitudinal.spm("y ~ x", **KEYS), panel.area.str.lstrip("0")
    assert prepare(model, panel).cautions == []
    with pytest.raises(pysae.InputError, match="differ only in leading zeros: 001 and 1"):
        prepare(model, panel.assign(area=panel.area.where(panel.year < 2007, short)))


COUNTIES = [f"01{2 * k + 1:03}" for k in range(len(AREAS))]
DISTRICTS = [f"E070000{k:02}" for k in range(len(AREAS))]


@pytest.mark.parametrize(
    ("model", "column", "value", "frame", "message"),
    [
        (fh(), "area", "Total", AREAS, "'Total', which seems to be a total"),
        (fh(), "area", "All counties", AREAS, "seems to be a total"),
        (fh(), "area", "01000", AREAS.assign(area=COUNTIES), "'01000', which seems"),
        (fh(), "area", "E92000001", AREAS.assign(area=DISTRICTS), "'E92000001', which seems"),
        (fh(), "area", AREAS.area[UNSAMPLED].upper(), AREAS, "differ only in how they are written"),
        (fh("y ~ region"), "region", "NORTH", AREAS, "NORTH and north"),
        *(
            (model, "z", -999, AREAS, f"z is -999 for {AREAS.area[SAMPLED]}, far outside")
            for model in map(fh, ["y ~ z", "y ~ x:z", "y ~ poly(z, 2)", "y ~ offset(z)"])
        ),
        (fh(), "y", -9999, AREAS, "y is -9999"),
        (fh(), "x", "TRUE", AREAS.astype({"x": str}), "TRUE or FALSE"),
        (fh(gvf="z"), "z", 999, AREAS, "z is 999"),
        (fh("y ~ spline(z, knots=2)"), "z", 999, AREAS, "z is 999"),
        (fh("y ~ z"), "z", "04", AREAS.assign(z=AREAS.z.round().astype(str)), r"Write C\(z\)"),
        (fh(), "se", "±30", AREAS.astype({"se": str}), "name it as moe"),
    ],
)
def test_warnings(model, column, value, frame, message):
    assert prepare(model, frame).cautions == []
    with pytest.warns(UserWarning, match=message):
        fit = reml(model, changed(column, value, frame=frame))
    assert re.search(message, " ".join(fit.diagnostics()["notes"]))


def test_far_values_do_not_hide_one_another():
    frame = AREAS.assign(z=[-999, 999, -999, 5000, *AREAS.z[4:]])
    with pytest.warns(UserWarning, match="z is -999, 999 and 5000 for"):
        prepare(fh("y ~ z"), frame)
    with pytest.warns(UserWarning, match=f"z is 99 for {AREAS.area[UNSAMPLED]},"):
        prepare(fh("y ~ z"), changed("z", 99, UNSAMPLED))


@pytest.mark.parametrize(
    "term", ["x^2", "(x)^2", "(x - 1)**2", "(x + 1)^2", "1/x", "x*x", "x:x", "x - z", "(1 - x)"]
)
def test_arithmetic_outside_i_is_refused_with_advice_that_works(term):
    with pytest.raises(pysae.InputError, match=r"write I\(") as refused:
        fh(f"y ~ region + {term}")
    advice = re.search(r"write (.*) or the like", str(refused.value))[1]
    found = prepare(fh(f"y ~ 0 + {advice}"), AREAS).model.design.fixed[:, 0]
    expected = AREAS.eval(term.replace("^", "**").replace(":", "*"))
    np.testing.assert_allclose(np.sort(found), np.sort(expected))


@pytest.mark.parametrize(
    ("formula", "same"),
    [
        ("factor(region)", "C(region)"),
        ("as.factor(region)", "region"),
        ("I((x + z)^2 + 1)", "I((x + z) * (x + z))"),
        ("poly(x, 2)", "x + I(x**2)"),
        ("region * poly(x, degree=2, raw=TRUE)", "region * (x + I(x**2))"),
        ("(x + z)^2", "x + z + x:z"),
        ("x * z - x:z", "x + z"),
        ("region / x", "region + region:x"),
    ],
)
def test_formulas_as_r_has_them(formula, same):
    ours, plain = (reml(fh(f"y ~ {each}")).estimates().estimate for each in (formula, same))
    np.testing.assert_allclose(ours, plain, rtol=1e-6)


def test_polynomials_are_rs():
    frame = pd.DataFrame({"area": list("abcde"), "x": range(1, 6), "y": 1.0, "se": 1.0})
    columns = prepare(fh("y ~ poly(x, 2)"), frame).model.design.fixed[:, 1:]
    expected = np.array([[-2, -1, 0, 1, 2], [2, -1, -2, -1, 2]]) / np.sqrt([[10], [14]])
    np.testing.assert_allclose(columns, expected.T, atol=1e-12)


def test_a_ratio_of_numbers_and_a_transformed_response():
    with pytest.warns(UserWarning, match=r"write I\(x / z\)"):
        prepare(fh("y ~ x / z"), AREAS)
    with pytest.raises(pysae.InputError, match='set transform to "log"'):
        fh("log(y) ~ x")


@pytest.mark.parametrize(
    ("model", "frame", "options"),
    [
        (fh(), AREAS, {"method": "reml"}),
        (fh(), AREAS, {"draws": 20}),
        (fh(), AREAS, {"draws": 10, "engine": "gibbs", "chains": 2}),
        (fh(), pd.concat([AREAS] * 99).assign(area=lambda f: range(len(f))), {"draws": 20}),
        (
            pysae.Multivariate("y ~ x", area="area", outcome="kind", se="se"),
            three_outcomes(),
            {"method": "ml"},
        ),
    ],
)
@pytest.mark.slow
def test_an_offset_is_a_known_part_of_theta(model, frame, options):
    warnings.simplefilter("ignore", pysae.ConvergenceWarning)  # The same few draws are enough.
    frame = frame.assign(known=64.0 * frame.z.round(), y=(8 * frame.y).round() / 8)
    plain = pysae.fit(model, frame, **options).estimates()
    with_offset = replace(model, formula="y ~ x + offset(known)")
    moved = pysae.fit(with_offset, frame.assign(y=frame.y + frame.known), **options).estimates()
    np.testing.assert_allclose(moved.estimate - frame.known.to_numpy(), plain.estimate, rtol=1e-6)
    np.testing.assert_allclose(moved.sd, plain.sd, rtol=1e-6)


def test_models_that_take_no_offset_say_so():
    with pytest.raises(pysae.InputError, match="anchored model takes no offset"):
        pysae.Anchored("y ~ offset(x)", anchor="census", **KEYS)
    with pytest.raises(pysae.InputError, match="takes no offset"):
        pysae.ErrorsInVariables.median_income(
            area="a", survey="y", survey_size="n", covariates="offset(x)"
        )


@pytest.mark.parametrize("x", [AREAS.x, AREAS.x.round(-1), AREAS.x.clip(lower=33)])
def test_the_advised_number_of_knots_works(x):
    with pytest.raises(pysae.InputError) as refused:
        prepare(fh("y ~ z + region + spline(x, knots=30)"), AREAS.assign(x=x))
    count = int(re.search(r"at most (\d+)", str(refused.value))[1])
    model = fh(f"y ~ z + region + spline(x, knots={count})")
    assert len(prepare(model, AREAS.assign(x=x)).knots().get("spline(x)", [])) == count


def test_a_covariance_in_the_outcomes_own_rows():
    frame = three_outcomes().query("kind != 'r'").groupby("area").filter(lambda f: len(f) == 2)
    frame["both"] = frame.groupby("area").with_p.transform("max")
    frame["own"] = frame.both.where(frame.kind == "p")
    frame["other"] = frame.both.where(frame.kind == "q", 2 * frame.both)

    def correlation(cov):
        model = pysae.Multivariate("y ~ x", area="area", outcome="kind", se="se", cov=cov)
        return prepare(model, frame).survey.sampling_correlation

    assert np.isclose(correlation("both"), 0.3).any()
    np.testing.assert_array_equal(correlation({"p": "own"}), correlation("both"))
    with pytest.warns(UserWarning, match="own rows are not used"):
        np.testing.assert_array_equal(correlation({"p": "other"}), correlation("both"))


def test_limits_that_do_not_hold_the_estimate():
    frame = AREAS.assign(a=AREAS.y - 9, b=AREAS.y + 9)
    with pytest.raises(pysae.InputError, match="not between b and a"):
        prepare(fh(se=None, lower="b", upper="a"), frame)
    with pytest.raises(pysae.InputError, match="name lower and upper in its place"):
        prepare(fh(se="I((b - a) / 3.92)"), frame)
    with pytest.raises(pysae.InputError, match="lower with upper, not lower"):
        fh(se=None, lower="a")
    with pytest.warns(UserWarning, match="rse is in percent"):
        prepare(fh(se=None, rse="r"), frame.assign(r=frame.se / frame.y))
