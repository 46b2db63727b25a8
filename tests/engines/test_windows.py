"""What differs on Windows, as far as it can be imitated."""

from pysae.engines.cmdstan import building, installation


def test_a_short_path_will_do_on_windows_alone(tmp_path, monkeypatch):
    (short := tmp_path / "RUNNER~1").mkdir()
    monkeypatch.setattr("tempfile.gettempdir", lambda: str(short))
    monkeypatch.setattr(building, "IS_WINDOWS", False)
    assert building._plain_temporary_folder() != str(short)
    monkeypatch.setattr(building, "IS_WINDOWS", True)
    assert building._plain_temporary_folder() == str(short)


def test_make_is_the_one_that_cmdstanpy_finds(monkeypatch):
    monkeypatch.setattr(
        "cmdstanpy.utils.cmdstan.make_command", lambda: "rtools-make", raising=False
    )
    assert installation.make_command() == "rtools-make"
