"""What pysae makes of a CmdStan's folder. These folders are imitations, and build nothing."""

import pytest

from pysae.engines.cmdstan import building
from pysae.engines.cmdstan.installation import Installation, status

LINK_FAILURE = "ld: lib/libtbb.so: undefined reference to `__cxa_call_terminate@CXXABI_1.3.15'"


@pytest.fixture
def environment(tmp_path, monkeypatch):
    """A conda environment that is not activated, with only CMDSTAN set."""
    for folder in ("conda-meta", "bin/cmdstan/make"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "bin/cmdstan/makefile").write_text("CMDSTAN_VERSION := 2.39.0\n")
    (tmp_path / "bin/cmdstan/bin").mkdir()
    (tmp_path / "bin/cmdstan/bin/stanc").touch()
    (tmp_path / "bin/cmdstan/make/local").write_text("TBB_CXX_TYPE=gcc\n")
    (tmp_path / "bin/x86_64-conda-linux-gnu-c++").touch()
    monkeypatch.setenv("CMDSTAN", str(tmp_path / "bin/cmdstan"))
    for name in ("CXX", "CONDA_PREFIX", "MAKE"):
        monkeypatch.delenv(name, raising=False)
    return tmp_path.resolve()


def test_a_conda_cmdstan_builds_with_its_own_compiler(environment):
    assert Installation.find().make_options() == {
        "CXX": str(environment / "bin/x86_64-conda-linux-gnu-c++")
    }
    (environment / "conda-meta").rmdir()
    assert Installation.find().make_options() == {}


def test_a_compiler_that_the_user_chose_is_kept(environment, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("CXX", "clang++")
        assert Installation.find().make_options() == {}
    (environment / "bin/cmdstan/make/local").write_text("CXX = clang++\n")
    assert Installation.find().make_options() == {}


def test_a_lack_of_make_asks_for_activation_at_once(environment, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert not status().is_ready
    assert f"conda activate {environment}" in status().detail


def test_a_failed_link_names_its_cause(environment, monkeypatch):
    advice = building._build_advice(Installation.find(), LINK_FAILURE)
    assert "libtbb.so: undefined reference" in advice
    assert f"conda activate {environment}" in advice
    monkeypatch.setenv("CONDA_PREFIX", str(environment))
    assert "conda activate" not in building._build_advice(Installation.find(), LINK_FAILURE)


def test_the_environment_is_not_taken_for_cmdstans_folder(environment, monkeypatch):
    monkeypatch.setenv("CMDSTAN", str(environment))
    assert f"Set it to {environment / 'bin/cmdstan'}." in status().detail


def test_an_old_version_is_refused(environment):
    (environment / "bin/cmdstan/makefile").write_text("CMDSTAN_VERSION := 2.34.1\n")
    assert "older than 2.35" in status().detail
