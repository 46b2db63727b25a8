"""A full disk, a signal, too little memory, a huge formula or an odd character leaves no mess."""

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

import pysae
from pysae.outputs.scratch import locked_scratch
from pysae.tables import records as record_files
from tests.support.panels import one_year

FIT = ["fit", "t.csv", "--model=fh", "--formula=y ~ x", "--area=area", "--se=se", "--out=out"]
REML = [*FIT, "--method=reml"]
on_posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")


@pytest.fixture(autouse=True)
def table(cli):
    one_year().to_csv("t.csv", index=False)


def contents():
    return {path.name: path.is_file() and path.read_bytes() for path in Path("out").iterdir()}


def in_a_process(prelude, *arguments):
    code = f"import os, signal, resource\n{prelude}\nfrom pysae.cli.app import main\nmain()"
    return subprocess.Popen(
        [sys.executable, "-c", code, *arguments], stderr=subprocess.PIPE, text=True
    )


def stopped_in_the_swap(number):
    prelude = (
        "replace = os.replace\n"
        "def stopping(source, target):\n"
        "    replace(source, target)\n"
        "    if os.fspath(target) == 'out/estimates.csv' and 'new' in os.fspath(source):\n"
        f"        os.kill(os.getpid(), {int(number)})\n"
        "os.replace = stopping"
    )
    process = in_a_process(prelude, *REML, "--level=0.5", "--force")
    process.communicate()
    return process.returncode


@on_posix
@pytest.mark.slow
def test_sigterm_in_the_swap_restores_the_earlier_results(cli):
    cli(*REML)
    before = contents()
    assert stopped_in_the_swap(signal.SIGTERM) == 143 and contents() == before


@on_posix
@pytest.mark.slow
def test_the_next_run_undoes_what_a_killed_one_left(cli):
    cli(*REML)
    before = contents()
    assert stopped_in_the_swap(signal.SIGKILL) == -9
    assert contents()["estimates.csv"] != before["estimates.csv"]
    assert "--force" in cli(*REML).err and contents() == before


def test_a_live_run_s_files_are_left_alone(cli):
    Path("out").mkdir()
    with locked_scratch(Path("out")) as scratch:
        assert cli(*REML).status == 0 and scratch.new.exists()


@on_posix
@pytest.mark.slow
def test_sigterm_stops_the_sampler():
    prelude = "import sys, stanli\nsample = stanli.Model.sample\n"
    prelude += (
        "stanli.Model.sample = lambda *a, **k: print('go', file=sys.stderr) or sample(*a, **k)"
    )
    process = in_a_process(prelude, *FIT, "--tails=student_t", "--draws=500000")
    assert "go\n" in process.stderr
    time.sleep(1)
    process.terminate()
    assert "Stopped" in process.communicate(timeout=60)[1] and process.returncode == 143


@on_posix
@pytest.mark.slow
def test_a_full_disk_is_one_line(cli):
    cli(*REML)
    before = contents()
    limit = "resource.setrlimit(resource.RLIMIT_FSIZE, (12_000, 12_000))"
    process = in_a_process(limit, *REML, "--force")
    assert process.communicate()[1].endswith(
        "Error: No space left for 'out'. Free some, or choose another place.\n"
    )
    assert process.returncode == 1 and contents() == before


def test_a_lack_of_memory_is_one_line(cli, monkeypatch):
    monkeypatch.setattr("pysae.cli.commands.run_study", lambda *_, **__: np.empty(2**58))
    result = cli(*REML)
    assert result.status == 1 and "Error: There is not enough memory" in result.err


@pytest.mark.parametrize(
    "terms",
    [
        "*".join(f"x{k}" for k in range(16)),
        f"({'+'.join(f'x{k}' for k in range(40))})^5",
        "(a + b + c)^50",
        ":".join(f"poly(x{k}, 10)" for k in range(9)),
    ],
)
def test_a_huge_formula_is_refused_before_it_is_expanded(terms):
    with pytest.raises(pysae.InputError, match=r"over the limit of 2,000|power 50"):
        pysae.FayHerriot(f"y ~ {terms}", area="area", se="se")


@pytest.mark.parametrize(
    ("n_names", "words"), [(20_000, "too few for 20000 coefficients"), (19_000, "too many to hold")]
)
def test_a_column_of_names_is_counted_before_it_is_expanded(n_names, words, monkeypatch):
    monkeypatch.delattr("pysae.formula.design.SimpleFormula")
    frame = pd.DataFrame({"area": range(20_000), "y": np.arange(20_000) % 7, "se": 1.0})
    model = pysae.FayHerriot("y ~ C(name)", area="area", se="se")
    with pytest.raises(pysae.InputError, match=words):
        pysae.fit(model, frame.assign(name=frame.area % n_names), method="reml")


def test_parquet_s_size_is_known_before_it_is_read(monkeypatch):
    one_year().to_parquet("t.parquet")
    monkeypatch.setattr(record_files, "MAX_CELLS", 10)
    monkeypatch.delattr(record_files, "block_of")
    with pytest.raises(pysae.InputError, match="limit of 10 cells"):
        pysae.direct("t.parquet", value="y", weight="se")


def test_deep_nesting_is_no_valid_toml(cli):
    Path("s.toml").write_text(f"title = {'[' * 2000}{']' * 2000}")
    assert "not a valid TOML" in cli("run", "s.toml", "--out=out").err
    assert "not valid TOML" in cli(*REML, f"--set=priors={'[' * 2000}{']' * 2000}").err


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_control_characters_in_a_label_come_back(suffix):
    names = ["a\vb", "a\r=1+1", "a\nb", "\x01c"]
    frame = one_year().assign(area=lambda f: [*names, *f.area[4:]])
    model = pysae.FayHerriot("y ~ x", area="area", se="se")
    pysae.fit(model, frame, method="reml").export(f"e.{suffix}")
    assert pysae.read(f"e.{suffix}").area.tolist() == frame.area.tolist()
    with pytest.raises(pysae.InputError, match="NUL character in row 1"):
        pysae.fit(model, frame.replace("a\vb", "a\0b"), method="reml")


@pytest.mark.parametrize("command", [REML, ["direct", "t.csv", "--value=y", "--weight=se"]])
def test_a_flag_given_twice_is_refused(cli, command):
    result = cli(*command, "--time=a", "--time", "b")
    assert result.status == 2 and "--time takes one value, but is given 2 times" in result.err


@pytest.mark.slow
def test_a_run_lists_the_files_that_it_read(cli):
    one_year().assign(neighbour=lambda f: f.area[::-1].to_numpy()).to_csv("n.csv", index=False)
    assert "Read n.csv and t.csv." in cli(*REML, "--neighbours=n.csv", "--spatial=none").err
    assert json.loads(Path("out/summary.json").read_text())["files_read"] == ["n.csv", "t.csv"]
