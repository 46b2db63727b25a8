import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae.formula.design import build_design
from pysae.formula.parsing import parse_formula
from pysae.models.base import settings_of
from pysae.models.families import model_from_settings
from pysae.tables.reading import read_table
from pysae.tables.survey import read_survey
from tests.support.cases import prepare
from tests.support.panels import KEYS


def design(formula, frame):
    model = pysae.Longitudinal(formula, **KEYS)
    survey = read_survey(read_table(frame), {"area": "area", "time": "year"}, "y", None)
    built = build_design(parse_formula(model.formula), survey)
    return pd.DataFrame(
        built.fixed[survey.input_order], columns=[name.labels[0][1] for name in built.names]
    )


def test_formula_terms(panel):
    frame = panel.rename(columns={"z": "net z"})
    columns = design("y ~ C(region) + log(`net z`) + x:`net z` + I(x**2 / 10)", frame)
    expected = {
        "Intercept": 1.0,
        "C(region)[T.south]": panel.region == "south",
        "C(region)[T.west]": panel.region == "west",
        "log(net z)": np.log(panel.z),
        "I(x ** 2 / 10)": panel.x**2 / 10,
        "x:net z": panel.x * panel.z,
    }
    pd.testing.assert_frame_equal(columns, pd.DataFrame(expected).astype(float))
    assert list(design("y ~ 0 + region", panel)) == [
        f"region[{r}]" for r in ("north", "south", "west")
    ]
    assert list(design("y ~ 0 + spline(x, degree=2)", panel)) == ["x", "x^2"]


@pytest.mark.parametrize(
    "term",
    [
        "__import__('os').getcwd()",
        "{open('marker', 'w')}",
        "I(x.__class__)",
        "np.log(x)",
        "log((lambda: x)())",
        "I([each for each in x])",
        "spline(x, knots=open('marker', 'w'))",
        "spline(open('marker', 'w'))",
        "C(open('marker', 'w'))",
    ],
)
def test_a_formula_cannot_run_code(term, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(pysae.InputError):
        pysae.FayHerriot(f"y ~ {term}", area="area", se="se")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "x + z"}, "must have the form"),
        ({"formula": "y ~ (x"}, "Cannot read the formula"),
        ({"formula": "log(y) ~ x"}, "untransformed"),
        ({"formula": "y ~ y + x"}, "both sides"),
        ({"formula": "y ~ 0"}, "no terms"),
        ({"formula": "y ~ spline(x):z"}, "part of an interaction"),
        ({"formula": "y ~ spline(x, knots=41)"}, "from 0 to 40"),
        ({"formula": "y ~ spline(x, degree=4)"}, "from 1 to 3"),
        ({"formula": "y ~ spline(x, knot=4)"}, "Did you mean knots"),
        ({"formula": "y ~ spline(x, basis='b-spline')"}, "Did you mean bspline"),
        ({"formula": "y ~ spline(x, split=30)"}, "needs both"),
        ({"formula": "y ~ spline(x, knots=[3], placement='equal')"}, "Drop one"),
        ({"se": None}, "exactly one of se, var and moe"),
        ({"var": "v"}, "not se and var"),
        ({"moe_level": 0.95}, "goes with moe"),
        ({"se": "y"}, "two roles"),
        ({"area": "estimate"}, "Rename your area"),
        ({"random_walk": "no"}, "true or false"),
        ({"interaction": "yearly"}, "by_time, pooled or none"),
        ({"area_curve": "x"}, "one term such as"),
        ({"area_curve": "spline(x)", "area_effect": False}, "needs area_effect"),
        ({"priors": "papers"}, "Did you mean paper"),
        ({"priors": {"time_sd": "flat_sd"}}, "Unknown prior for this model: time_sd"),
        ({"priors": {"area_sd": "normal(0, 1)"}}, "must be half_normal"),
        ({"priors": {"area_sd": "half_normal(-1)"}}, "positive numbers"),
        ({"priors": {"coefficient": "normal(1)"}}, r"normal\(mean, sd\)"),
    ],
)
def test_bad_descriptions(options, message):
    with pytest.raises(pysae.InputError, match=message):
        pysae.Longitudinal(**{"formula": "y ~ x", **KEYS, **options})


def test_a_model_is_a_frozen_value():
    priors = {"base": "paper", "area_sd": "half_normal(3)"}
    model = pysae.Longitudinal.gnk("y ~ spline(x)", area_effect=True, priors=priors, **KEYS)
    priors["area_sd"] = "flat_sd"
    assert model.priors["area_sd"] == "half_normal(3)"
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.area = "county"
    copies = [pickle.loads(pickle.dumps(model)), model_from_settings(settings_of(model))]
    assert len({model, *copies, dataclasses.replace(model)}) == 1


def test_presets_print_their_equations():
    text = {
        name: str(getattr(pysae.Longitudinal, name)("y ~ x", priors="paper", **KEYS))
        for name in ("spm", "sprwm", "gnk")
    }
    assert "= regression + area effect + interaction" in text["spm"]
    assert "= regression + area effect + time effect + interaction" in text["sprwm"]
    assert "= regression + time effect + interaction" in text["gnk"]
    assert "time_sd: inv_gamma_variance(0.001, 0.001)" in text["gnk"]


@pytest.mark.parametrize("preset", ["spm", "sprwm"])
def test_a_knot_sweep_needs_at_most_two_programs(preset, panel):
    family = getattr(pysae.Longitudinal, preset)
    models = [family(f"y ~ spline(x, knots={k})", **KEYS) for k in range(41)]
    assert len({prepare(model, panel).source() for model in models}) <= 2


def test_no_label_reaches_the_program(panel):
    odd = panel.rename(columns={"x": "*/ x;"}).assign(area=panel.area + "}")
    plain, renamed = (
        prepare(pysae.Longitudinal(f"y ~ spline(`{x}`)", **KEYS), frame)
        for x, frame in (("x", panel), ("*/ x;", odd))
    )
    assert plain.source(True) == renamed.source(True)


def test_predictions_move_no_knot_and_are_noted(panel):
    model = pysae.Longitudinal("y ~ spline(x)", **KEYS)
    future = panel[panel.year == 2004].assign(year=2010, y=np.nan, x=99)
    prepared = prepare(model, pd.concat([panel, future]))
    assert prepared.knots() == prepare(model, panel).knots()
    assert "spline(x) is extrapolated for a1 2010" in prepared.notes[0]
    assert "no direct estimate at 2010" in prepared.notes[1]
