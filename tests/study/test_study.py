import json
from pathlib import Path

import pandas as pd
import pytest

import pysae
from benchmarks.simulated_states import simulate
from pysae.resources import resource
from pysae.study.plan import read_study
from pysae.study.running import prepare_jobs
from tests.support.panels import small_panel

STUDY = """
table = "panel.csv"
seed = 4
change = [2002, 2004]
baseline = "FH"

[truth]
table = "panel.csv"
value = "truth"
where = { year = 2004 }

[[model]]
name = "FH"
model = "fh"
formula = "y ~ x"
area = "area"
se = "se"
where = { year = 2004 }

[[model]]
name = "Curves"
model = "spm"
formula = "y ~ x"
area = "area"
time = "year"
se = "se"
interaction = "pooled"
area_curve = "spline(x, knots=1)"
priors = { area_sd = "half_normal(100)" }
"""


@pytest.fixture
def run(cli):
    def run_text(text):
        small_panel().to_csv("panel.csv", index=False)
        Path("study.toml").write_text(text)
        return cli("run", "study.toml", "--out", "out")

    return run_text


@pytest.mark.slow
def test_models_with_and_without_time(run, cli):
    assert run(STUDY).status == 0
    estimates = pd.read_csv("out/estimates.csv", dtype=str)
    assert [*estimates.columns[:3], estimates.columns[-1]] == ["area", "year", "direct", "model"]
    assert set(estimates.year.dropna()) == {"2001", "2002", "2004", "2007"}
    comparison = pd.read_csv("out/comparison.csv", index_col="model")
    assert list(comparison.index) == ["direct", "FH", "Curves"]
    assert comparison.asd_improvement["FH"] == 0
    models = json.loads(Path("out/summary.json").read_text())["models"]
    assert (models["Curves"]["seed"], models["Curves"]["sd_priors"]["area_sd"]) == (
        4,
        "half_normal(100)",
    )
    assert set(pd.read_csv("out/changes.csv").model) == {"Curves"}
    assert pysae.load("out/fit.nc", name="Curves").model.interaction == "pooled"
    with pytest.raises(pysae.InputError, match="'FH' and 'Curves'"):
        pysae.load("out/fit.nc")
    assert cli("export", "study.toml", "--name", "Curves", "--out", "stan").status == 0
    assert "area_lkj_eta" in json.loads(Path("stan/data.json").read_text())


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("seed = 4", "sead = 4", "Did you mean seed"),
        ("seed = 4", "seed = ", "not a valid TOML"),
        ("interaction =", "interactions =", "Curves: Unknown setting"),
        ('"spline(x,', '"spline(w,', "Curves: There is no column w"),
        ('name = "Curves"', 'name = "FH"', "used twice"),
        ('name = "Curves"', 'name = "direct"', "kept for the comparison"),
        ('baseline = "FH"', 'baseline = "GNK"', "baseline must be"),
        ('value = "truth"\nwhere = { year = 2004 }', 'value = "truth"', "FH has no time column"),
        ("year = 2004", "year = 2005", "has year = 2005"),
        ("[2002, 2004]", "[2002]", "two times"),
    ],
)
def test_mistakes_are_found_before_any_fit(run, monkeypatch, old, new, words):
    monkeypatch.setattr("pysae.study.running.fit_program", None)
    result = run(STUDY.replace(old, new))
    assert result.status == 2
    assert words in result.err
    assert not Path("out").exists()


@pytest.mark.slow
def test_the_simulated_demo(cli):
    result = cli("demo", "state-income", "--out", "out")
    table = pd.read_csv("out/comparison.csv", index_col="model")
    assert result.status == 0
    assert "These data are simulated" in result.out
    assert table.asd["SPRWM, 5 quantile knots"] < table.asd["direct"]
    assert table.coverage["SPRWM, 5 quantile knots"] > 0.85
    assert len(read_study(Path("out/study.toml"), None, {}).jobs) == 4


def test_the_bundled_panel_is_the_generators():
    for name, table in zip(("panel", "truth"), simulate(), strict=True):
        bundled = pd.read_csv(resource("data", "state-income", f"simulated_{name}.csv"))
        pd.testing.assert_frame_equal(bundled, table)


def test_the_real_demo_fits_its_data(shared):
    study = read_study(resource("data", "state-income", "real.toml"), shared / "data/states", {})
    assert {len(each.survey.direct) for each in prepare_jobs(study).values()} >= {255}
    assert [each.name for each in study.comparators] == ["SAIPE"]


@pytest.mark.newest
def test_the_milk_demo_can_be_copied_and_run(cli):
    assert "Arora and Lahiri" in cli("demo", "milk", "--out", "demo").out
    assert cli("run", "demo/study.toml", "--out", "again").status == 0
    assert Path("again/estimates.csv").read_text() == Path("demo/estimates.csv").read_text()
