"""Against a real CmdStan, with no stand-in. Each build takes a minute or two."""

import os
import signal
import subprocess
import sys
import time

import pytest

import pysae
from pysae.engines import cmdstan
from pysae.engines.interface import SamplerSettings
from pysae.engines.progress import progress_bar
from tests.support.panels import KEYS, one_year

pytestmark = pytest.mark.cmdstan
FIT = [sys.executable, "-m", "pysae", "fit", "areas.csv", "--model", "fh", "--formula", "y ~ x"]
FIT += ["--area", "area", "--se", "se", "--engine", "cmdstan"]


def test_two_processes_build_once_under_a_path_with_spaces(tmp_path):
    home = tmp_path / "my files"
    (home / "temp").mkdir(parents=True)
    one_year().to_csv(home / "areas.csv", index=False)
    environment = os.environ | {"PYSAE_CACHE": str(home / "a cache"), "TMPDIR": str(home / "temp")}
    options = {"cwd": home, "env": environment, "stderr": subprocess.PIPE, "text": True}
    processes = [subprocess.Popen([*FIT, "--out", out], **options) for out in ("one", "two")]
    messages = [process.communicate()[1] for process in processes]
    assert [process.returncode for process in processes] == [0, 0], messages
    assert sum("Compiling" in message for message in messages) == 1
    assert (home / "one/estimates.csv").read_text() == (home / "two/estimates.csv").read_text()

    long_run = [*FIT, "--draws", "900000", "--out", "three"]
    process = subprocess.Popen(
        long_run,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **options,
    )
    while not list((home / "temp").rglob("*.csv")):
        assert process.poll() is None
        time.sleep(0.1)
    process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=10)[1] == "Stopped. Nothing was written.\n"
    assert not list((home / "temp").iterdir())


@pytest.mark.parametrize(
    "options",
    [
        {"random_walk": True, "sampling_correlation": "estimate"},
        {"area_curve": "spline(x, knots=1)", "interaction": "pooled"},
    ],
)
@pytest.mark.oldest
def test_it_agrees_with_the_embedded_engine(options, panel):
    model = pysae.Longitudinal("y ~ spline(x, knots=3)", **KEYS, **options)
    ours, theirs = (pysae.fit(model, panel, engine=name) for name in ("embedded", "cmdstan"))
    assert theirs.converged
    assert theirs.diagnostics()["versions"]["cmdstan"] in cmdstan.status().detail
    for first, second, mean in [
        (ours.estimates(), theirs.estimates(), "estimate"),
        (ours.parameters(), theirs.parameters(), "mean"),
    ]:
        assert ((first[mean] - second[mean]).abs() < 0.15 * first.sd).all()


def test_a_failed_build_is_explained_and_not_cached(tmp_path, monkeypatch):
    monkeypatch.setenv("PYSAE_CACHE", str(tmp_path))
    with (
        progress_bar("", SamplerSettings(1, 4, 10, 10, 0.9), False) as bar,
        pytest.raises(pysae.EngineError, match=r"could not compile.*build\.log"),
    ):
        cmdstan.build("model { x ~ normal(0, 1); }", bar)
    assert not list(tmp_path.rglob("model"))
