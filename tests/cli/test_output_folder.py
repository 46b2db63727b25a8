"""A command replaces its own results, all together, and nothing else."""

import shutil
import stat
from pathlib import Path

import pandas as pd
import pytest

import pysae
from pysae.outputs.ownership import RECORD
from tests.support.panels import one_year, small_panel

MODEL = ["--model", "fh", "--area", "area", "--se", "se"]
STUDY = """
table = "panel.csv"
method = "reml"
format = "xlsx"
ranks = true
exceedance = 900
max_cv = 0.1
change = [2001, 2002]
aggregate = { by = "region" }
truth = { table = "panel.csv", value = "truth" }
[[model]]
model = "spm"
formula = "y ~ x"
area = "area"
time = "year"
se = "se"
"""


@pytest.fixture
def fit(cli):
    one_year().to_csv("in.csv", index=False)

    def run(*more, table="in.csv", formula="y ~ x", out="out"):
        return cli("fit", table, *MODEL, "--formula", formula, "--method=reml", "--out", out, *more)

    return run


def contents(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_an_input_and_the_users_own_files_outlive_force(fit):
    one_year().to_excel("estimates.xlsx", index=False)
    Path("ranks.csv").write_text("area,rank\na1,1\n")
    before = contents(".")
    for _ in range(2):
        assert fit("--force", table="estimates.xlsx", out=".").status == 0
        assert contents(".").items() > before.items()
    refused = fit("--force", "--format", "xlsx", table="estimates.xlsx", out=".")
    assert (refused.status, "which this command reads" in refused.err) == (2, True)
    assert contents(".").items() > before.items()


@pytest.mark.parametrize("name", ["estimates.csv", "summary.json", "report.html", "fit.nc"])
@pytest.mark.parametrize("has_results", [False, True])
@pytest.mark.slow
def test_a_file_that_pysae_did_not_write_is_never_replaced(fit, name, has_results):
    Path("out").mkdir()
    if has_results:
        fit()
    Path("out", name).write_text("area,mine\na1,1\n")
    before, refused = contents(), fit("--force")
    assert (refused.status, f"{name}, which pysae did not write" in refused.err) == (2, True)
    assert contents() == before
    Path("out", name).rename("out/mine")
    assert fit("--force").status == 0


@pytest.mark.slow
def test_a_result_that_is_the_input_is_kept(fit, cli):
    fit("--format", "xlsx")
    before = contents()
    for table in ("out/estimates.csv", "out/../out/estimates.xlsx"):
        options = ["--formula", "direct ~ 1", "--se", "direct_se", "--method", "reml", "--force"]
        refused = cli("fit", table, *MODEL[:4], *options, "--out", "out")
        assert (refused.status, contents()) == (2, before)
    result = pysae.fit(pysae.FayHerriot("y ~ x", area="area", se="se"), "in.csv", method="reml")
    for write in (result.export, result.save):
        with pytest.raises(pysae.InputError, match="the table that was fitted"):
            write("in.csv")


@pytest.mark.slow
def test_force_works_on_a_folder_with_no_record(fit, cli):
    small_panel().to_csv("panel.csv", index=False)
    Path("study.toml").write_text(STUDY)
    assert cli("run", "study.toml", "--out", "out").status == 0
    assert cli("export", "study.toml", "--out", "out").status == 0
    assert cli("demo", "fay-table-1", "--out", "demo").status == 0
    pd.read_excel("out/ranks.xlsx").assign(remark="mine").to_excel("out/ranks.xlsx", index=False)
    for folder in ("out", "demo"):
        Path(folder, RECORD).unlink()
    shutil.copytree("out", "edited")
    pd.read_csv("out/estimates.csv").round(1).to_csv("edited/estimates.csv", index=False)
    assert "estimates.csv, which pysae did not write" in fit("--force", out="edited").err
    assert cli("export", "study.toml", "--out", "out", "--force").status == 0
    assert cli("demo", "fay-table-1", "--out", "demo", "--force").status == 0
    assert fit("--force").status == 0
    assert set(contents()) == {
        *(RECORD, "estimates.csv", "parameters.csv", "checks.csv", "summary.json", "fit.nc"),
        *("report.html", "model.stan", "data.json", "labels.csv", "ranks.xlsx"),
    }


@pytest.mark.parametrize(
    ("action", "locked", "more"),
    [("replace", "parameters.xlsx", ["--format=xlsx"]), ("unlink", "parameters.xlsx", [])],
)
@pytest.mark.slow
def test_a_locked_file_leaves_the_earlier_run_whole(fit, monkeypatch, action, locked, more):
    fit("--format=xlsx")
    before, real = contents(), getattr(Path, action)

    def refusing(*paths, **options):
        if Path(paths[-1]) == Path("out", locked):
            raise PermissionError(13, "Access is denied")
        return real(*paths, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Path, action, refusing)
        refused = fit("--force", *more, formula="y ~ 1")
    assert (refused.status, locked in refused.err, contents()) == (2, True, before)
    assert fit("--force", *more, formula="y ~ 1").status == 0
    assert contents()["estimates.csv"] != before["estimates.csv"]


def test_results_are_made_in_a_folder_with_ordinary_rights(fit, monkeypatch):
    """Windows gives a file the rights of the folder that it was made in."""
    modes, real = set(), shutil.rmtree

    def noting(path, **options):
        modes.add(stat.S_IMODE(Path(path).stat().st_mode))
        real(path, **options)

    monkeypatch.setattr(shutil, "rmtree", noting)
    fit()
    assert modes == {stat.S_IMODE(Path("out").stat().st_mode)}
