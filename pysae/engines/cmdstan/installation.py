"""The CmdStan on this machine: where it is, whether it can run, and which compiler it needs."""

import os
import re
import shutil
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Self

import cmdstanpy

from pysae.engines.interface import Status

IS_WINDOWS = os.name == "nt"
CMDSTANPY_VERSION = version("cmdstanpy")
_OLDEST = (2, 35)
_OLDEST_FOR_CMDSTANPY_2 = (2, 37)
_INSTALL = (
    "Install it with `conda install -c conda-forge cmdstan`, or with `python -m "
    "cmdstanpy.install_cmdstan` (it needs a C++ compiler and make); or set CMDSTAN to its folder."
)


@dataclass(frozen=True)
class Installation:
    home: Path

    @classmethod
    def find(cls) -> Self:
        return cls(Path(cmdstanpy.cmdstan_path()).resolve())

    @property
    def version(self) -> str:
        makefile = (self.home / "makefile").read_text(encoding="utf-8", errors="replace")
        match = re.search(r"^CMDSTAN_VERSION := (\S+)", makefile, re.MULTILINE)
        return match[1] if match else "unknown"

    @property
    def conda_environment(self) -> Path | None:
        """The environment whose package this is. It is in bin, or on Windows in Library/bin."""
        holders = self.home.parents[1:3] if self.home.parent.name == "bin" else ()
        return next((each for each in holders if (each / "conda-meta").is_dir()), None)

    def make_options(self) -> dict[str, str]:
        """Name conda's own compiler, unless the user or an activated environment has named one.

        Its libraries need a newer C++ runtime than the system's compiler may link to.
        """
        local = self.home / "make" / "local"
        settings = local.read_text(encoding="utf-8", errors="replace") if local.is_file() else ""
        is_chosen = os.environ.get("CXX") or re.search(r"^\s*CXX\s*[:?]?=", settings, re.MULTILINE)
        if is_chosen or not self.conda_environment:
            return {}
        compiler = min(self.conda_environment.glob("bin/*-conda-linux-gnu-c++"), default=None)
        return {"CXX": str(compiler)} if compiler else {}

    def activation_advice(self) -> str | None:
        """What to do where a conda CmdStan lacks its environment's tools."""
        environment, active = self.conda_environment, os.environ.get("CONDA_PREFIX")
        if not environment or (active and Path(active).resolve() == environment):
            return None
        return (
            "This CmdStan belongs to a conda environment that is not activated. Run "
            f"`conda activate {environment}`, and then try again."
        )


def status() -> Status:
    try:
        found = Installation.find()
    except ValueError:
        return Status(False, _why_not_found())
    name = f"CmdStan {found.version} in {found.home}"
    numbers = tuple(int(part) for part in re.findall(r"\d+", found.version)[:2])
    if numbers < _OLDEST:
        return Status(False, f"{name} is older than 2.35. {_INSTALL}")
    if numbers < _OLDEST_FOR_CMDSTANPY_2 and not CMDSTANPY_VERSION.startswith("1."):
        return Status(
            False,
            f"cmdstanpy {CMDSTANPY_VERSION} needs CmdStan 2.37 or later, but {found.home} holds "
            f'{found.version}. Run `pip install "cmdstanpy<2"`, or install a newer CmdStan.',
        )
    if not shutil.which(make_command()):
        remedy = found.activation_advice() or "Install it."
        return Status(False, f"{name} needs {make_command()}, which is not on the PATH. {remedy}")
    return Status(True, f"{name}, cmdstanpy {CMDSTANPY_VERSION}")


def _why_not_found() -> str:
    if not (place := os.environ.get("CMDSTAN")):
        return f"There is no complete CmdStan in ~/.cmdstan (CMDSTAN is not set). {_INSTALL}"
    for inner in (Path(place, "bin", "cmdstan"), Path(place, "Library", "bin", "cmdstan")):
        if (inner / "makefile").is_file():
            return f"CMDSTAN names a conda environment, not CmdStan's folder. Set it to {inner}."
    return f"There is no complete CmdStan in {place}. {_INSTALL}"


def make_command() -> str:
    """The one that cmdstanpy will run. From version 2 it also looks for its own RTools."""
    if finder := getattr(cmdstanpy.utils.cmdstan, "make_command", None):
        return str(finder())
    return os.environ.get("MAKE", "mingw32-make" if IS_WINDOWS else "make")
