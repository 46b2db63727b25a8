import hashlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import stanli

import pysae
from tests.support.panels import one_year, small_panel

FH = ("areas.csv", "--model", "fh", "--formula", "y ~ x", "--area", "area", "--se", "se")
SPM = ("panel.csv", "--model", "spm", "--area", "area", "--time", "year", "--se", "se")


@pytest.fixture(autouse=True)
def tables(tmp_path):
    one_year().to_csv(tmp_path / "areas.csv", index=False)
    small_panel().to_csv(tmp_path / "panel.csv", index=False)


@pytest.mark.newest
def test_fit_writes_the_contracted_files(cli):
    assert cli("fit", *FH, "--seed", 7, "--level", 0.9, "--out", "out").status == 0
    fit = pysae.fit(pysae.FayHerriot("y ~ x", area="area", se="se"), "areas.csv", seed=7)
    pd.testing.assert_frame_equal(pd.read_csv("out/estimates.csv"), fit.estimates(0.9))
    pd.testing.assert_frame_equal(pd.read_csv("out/parameters.csv"), fit.parameters(0.9))
    pd.testing.assert_frame_equal(pysae.load("out/fit.nc").estimates(), fit.estimates())
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["input_sha256"] == hashlib.sha256(Path("areas.csv").read_bytes()).hexdigest()
    assert (summary["converged"], summary["engine"], summary["seed"]) == (True, "embedded", 7)
    assert {"max_rhat", "min_ess_bulk", "divergences", "cpu_seconds", "versions"} < set(summary)


def test_an_unconverged_fit_is_written_with_status_3(cli):
    result = cli("fit", *FH, "--draws", 10, "--out", "out")
    assert result.status == 3
    assert "NOT CONVERGED" in result.err
    assert json.loads(Path("out/summary.json").read_text())["converged"] is False
    assert cli("compare", "out", "--truth", "areas.csv", "--value", "truth").status == 3


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((*FH[:-1], "sigma"), "no column sigma"),
        (("panel.csv", *FH[1:]), "name the time column"),
        (("absent.csv", *FH[1:]), "Cannot read absent.csv"),
        ((*FH, "--time", "year"), "Unknown setting for the fh model: time"),
        ((*FH[:2], "spm", *FH[3:]), "needs time"),
        ((*FH, "--level", 95), "level must lie between 0 and 1"),
        ((*SPM, "--formula", "y ~ x", "--change", 2001, 2003), "no year 2003"),
    ],
)
def test_bad_input_gives_one_message_and_writes_nothing(cli, arguments, words):
    result = cli("fit", *arguments, "--out", "out")
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert words in result.err
    assert not Path("out").exists()


@pytest.mark.slow
def test_results_are_replaced_only_with_force(cli):
    cli("fit", *FH, "--level", 0.5, "--out", "out")
    cli("compare", "out", "--truth", "areas.csv", "--value", "truth", "--out", "out")
    Path("out/mine.txt").write_text("earlier")
    earlier = Path("out/estimates.csv").read_text()
    assert cli("fit", *FH, "--out", "out").status == 2
    assert Path("out/estimates.csv").read_text() == earlier
    assert Path("out/comparison.csv").exists()
    assert cli("fit", *FH, "--out", "out", "--force").status == 0
    assert Path("out/estimates.csv").read_text() != earlier
    assert Path("out/mine.txt").read_text() == "earlier"
    assert not Path("out/comparison.csv").exists()


@pytest.mark.slow
def test_compare_takes_folders_and_tables(cli):
    cli("fit", *FH, "--out", "mine")
    arguments = ("mine", "copy=mine/estimates.csv", "--truth", "areas.csv", "--value", "truth")
    result = cli("compare", *arguments, "--out", "scores")
    table = pd.read_csv("scores/comparison.csv", index_col="model")
    errors = pd.read_csv("mine/estimates.csv").estimate - one_year().truth
    assert (result.status, list(table.index)) == (0, ["direct", "mine", "copy"])
    np.testing.assert_allclose(table.asd[1:], (errors**2).mean())
    assert "ASRB" in result.out


@pytest.mark.slow
def test_an_exported_program_runs_alone(cli):
    arguments = (*SPM, "--formula", "y ~ spline(x, knots=4, degree=2)")
    assert cli("export", *arguments, "--out", "stan").status == 0
    program = Path("stan/model.stan").read_text()
    assert "ordered[4] knots_1" in program
    assert "truncated_basis(x_1, knots_1, 2)" in program
    theta = stanli.Model(stan_code=program, data="stan/data.json").sample(refresh=0)
    labels = pd.read_csv("stan/labels.csv", index_col="quantity").stan
    cli("fit", *arguments, "--out", "out")
    for row in pd.read_csv("out/estimates.csv").itertuples():
        exported = theta[labels[f"theta[{row.area} {row.year}]"]].mean()
        assert abs(exported - row.estimate) < 0.15 * row.sd


def test_doctor_and_a_missing_cmdstan(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("CMDSTAN", str(tmp_path / "nowhere"))
    result = cli("doctor")
    assert result.status == 0
    assert "embedded: works" in result.out
    assert "cmdstan: not available" in result.out
    assert "install_cmdstan" in result.out
    result = cli("fit", *FH, "--engine", "cmdstan", "--out", "out")
    assert result.status == 2
    assert "nowhere" in result.err


@pytest.mark.slow
def test_ctrl_c_stops_cleanly(tmp_path):
    arguments = (*SPM, "--formula", "y ~ x", "--draws", "200000", "--out", "out")
    process = subprocess.Popen(
        [sys.executable, "-m", "pysae", "fit", *arguments],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        env={"TTY_COMPATIBLE": "1", "TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while b"%" not in process.stderr.read1():
        assert process.poll() is None
    time.sleep(1)
    process.send_signal(signal.SIGINT)
    _, messages = process.communicate(timeout=20)
    assert process.returncode == 130
    assert b"Nothing was written" in messages
    assert b"Traceback" not in messages
    assert not (tmp_path / "out").exists()


def test_help_does_not_import_pandas():
    code = "import sys, pysae.cli.app; print('pandas' in sys.modules or 'numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_compare_reads_the_truth_with_the_reading_options(cli):
    Path("mine.csv").write_text("area,estimate\na,1230\nb,2350\n")
    Path("census.csv").write_text("area;truth\na;1.234\nb;2.345\n")
    arguments = ("mine.csv", "--truth", "census.csv", "--area", "area", "--out", "scores")
    refused = cli("compare", *arguments)
    assert (refused.status, "decimal" in refused.err) == (2, True)
    assert cli("compare", *arguments, "--decimal", ",").status == 0
    assert pd.read_csv("scores/comparison.csv").aab.item() == 4.5


@pytest.mark.slow
def test_a_console_that_lacks_a_labels_letters(tmp_path):
    one_year().replace("west", "\u0141\u00f3d\u017a").to_csv(tmp_path / "areas.csv", index=False)
    model = ["--model=fh", "--formula=y ~ region", "--area=area", "--se=se", "--method=reml"]
    command = [sys.executable, "-m", "pysae", "fit", "areas.csv", *model, "--out=out"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
    assert (run.returncode, b"\\u0141" in run.stdout) == (0, True)


def test_the_package_runs_as_a_module():
    printed = subprocess.check_output([sys.executable, "-m", "pysae", "--version"], text=True)
    assert printed.split() == ["pysae", pysae.__version__]
