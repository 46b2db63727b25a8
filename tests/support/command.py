"""Running the command line in this process."""

import io
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from unittest.mock import patch

import pytest

from pysae.cli.app import main


@dataclass
class Result:
    status: int
    out: str
    err: str


def exit_status(*arguments):
    with patch("sys.argv", ["pysae", *map(str, arguments)]), pytest.raises(SystemExit) as stopped:
        main()
    return stopped.value.code


def run_command(*arguments):
    """For code that also runs outside pytest."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        return Result(exit_status(*arguments), out.getvalue(), err.getvalue())


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Runs ``pysae`` with the given arguments, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: Result(exit_status(*arguments), *capsys.readouterr())
