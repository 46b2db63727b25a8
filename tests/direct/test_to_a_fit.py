"""From records to a fit: in Python, by commands, and in a study file."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae.results.fit import result_of
from tests.support.records import DESIGN, small_survey

pytestmark = pytest.mark.filterwarnings("ignore:direct", "ignore:y is blank")
FLAGS = [word for name, column in DESIGN.items() for word in (f"--{name}", column)]
STUDY = """
[tables.survey]
table = "records.csv"
missing = ["-1"]
where = { area = ["a0", "a1", "a3", "a4", "a5", "a6", "village"] }
direct = { value = "y", weight = "w", area = "area", strata = "stratum", cluster = "psu" }

[[model]]
table = "survey"
model = "fh"
method = "reml"
formula = "direct ~ 1"
area = "area"
se = "direct_se"
gvf = "log(n)"
"""


@pytest.fixture
def records():
    records = small_survey().assign(name="Zoe Quill")
    records.loc[:4, "area"] = "village"
    records.loc[records.area == "a2", "y"] = np.nan
    return records


def test_gvf_fills_a_blank_variance(records):
    table = pysae.direct(records, **DESIGN)
    model = {"formula": "direct ~ 1", "area": "area", "se": "direct_se"}
    with pytest.raises(pysae.InputError, match="missing for village"):
        pysae.fit(pysae.FayHerriot(**model), table, method="reml")
    fit = pysae.fit(pysae.FayHerriot(**model, gvf="log(n)"), table, method="reml")
    found, known = fit.estimates().set_index("area"), table.dropna()
    line = np.poly1d(np.polyfit(np.log(known.n), np.log(known.direct_se**2), 1))
    scale = np.mean(known.direct_se**2 / np.exp(line(np.log(known.n))))
    variance = scale * np.exp(line(np.log(table.n.where(table.n > 0))))
    by_hand = pysae.fit(
        pysae.FayHerriot(**model), table.assign(direct_se=np.sqrt(variance)), method="reml"
    )
    np.testing.assert_allclose(
        found[["estimate", "sd"]], by_hand.estimates()[["estimate", "sd"]], 1e-6
    )
    assert found.index[~found.in_sample].tolist() == ["a2"] and (found.sd > 0).all()


def test_the_command_writes_the_table_and_spares_other_files(cli, records):
    records.to_csv("records.csv", index=False)
    result = cli("direct", "records.csv", *FLAGS, "--out", "out")
    assert result.status == 0 and "used: 100; estimates: 8; standard errors: 7." in result.err
    pd.testing.assert_frame_equal(pd.read_csv("out/direct.csv"), pysae.direct(records, **DESIGN))
    assert "--force" in cli("direct", "records.csv", *FLAGS, "--out", "out").err
    records.to_csv("direct.csv", index=False)
    result = cli("direct", "direct.csv", *FLAGS, "--out", ".", "--force")
    assert result.status == 2 and "which this command reads" in result.err


def test_a_study_narrows_the_estimates_not_the_design_and_keeps_no_record(cli, records):
    records.fillna(-1).to_csv("records.csv", index=False)
    Path("study.toml").write_text(STUDY)
    assert cli("run", "study.toml", "--out", "out").status == 0
    expected = pysae.direct(records, **DESIGN).query("area not in ['a2', 'a7']")
    columns = ["direct", "direct_se"]
    np.testing.assert_allclose(pd.read_csv("out/estimates.csv")[columns], expected[columns])
    saved = result_of(pysae.load("out/fit.nc")).program.survey.table.frame
    assert saved.shape == expected.shape
    assert not any(b"Quill" in path.read_bytes() for path in Path("out").iterdir())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cluster =", "clusters =", "Did you mean cluster?"),
        ('weight = "w", ', "", "column of weights"),
        ("missing = [", 'agency = "acs"\nmissing = [', "Unknown key beside direct: agency"),
        ("[tables.survey]", '[tables."records.csv"]\n[tables.survey]', "the whole file"),
    ],
)
def test_a_study_s_mistakes(cli, old, new, message):
    Path("study.toml").write_text(STUDY.replace(old, new))
    result = cli("run", "study.toml", "--out", "out")
    assert result.status == 2 and message in result.err


@pytest.mark.newest
def test_importing_the_package_leaves_the_function_in_place():
    code = "import pysae.design_based.request; from pysae import direct; print(direct.__name__)"
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parents[2])
    assert printed.split() == [b"direct"]
