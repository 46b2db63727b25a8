"""The demos: ordinary study files in ``data/``."""

import shutil
from collections.abc import Mapping
from pathlib import Path

from pysae.errors import InputError, require_choice
from pysae.resources import resource

_DEMOS = ("schools", "state-income", "family-income", "child-poverty", "milk", "fay-table-1")


def demo_files(name: str, data: Path | None) -> dict[str, Path]:
    """What a user needs to run a demo again, by the name it gets in the output folder."""
    require_choice("The demo", name, _DEMOS)
    home = resource("data", name)
    if data is None:
        return {path.name: path for path in (home / "study.toml", *sorted(home.glob("*.csv")))}
    if not (home / "real.toml").exists():
        raise InputError(f"The {name} demo has its real data bundled. Drop --data.")
    return {"study.toml": home / "real.toml"}


def copy_demo(files: Mapping[str, Path], folder: Path) -> None:
    for name, source in files.items():
        shutil.copyfile(source, folder / name)
