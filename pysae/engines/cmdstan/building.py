"""Compiling a Stan program, into a cache that all of a user's fits share."""

import hashlib
import os
import re
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import cmdstanpy
from filelock import FileLock
from platformdirs import user_cache_path

from pysae.engines.cmdstan.installation import IS_WINDOWS, Installation
from pysae.engines.interface import Progress
from pysae.errors import EngineError

_EXECUTABLE = "model.exe" if IS_WINDOWS else "model"


def cache_folder() -> Path:
    return Path(os.environ.get("PYSAE_CACHE") or user_cache_path("pysae")) / "cmdstan"


def build(program: str, progress: Progress) -> Path:
    """The program's executable, compiled once for each text and CmdStan."""
    cmdstan = Installation.find()
    # An executable links to libraries in its CmdStan's folder, so the folder is part of the key.
    digest = hashlib.sha256(f"{cmdstan.home}\n{program}".encode()).hexdigest()[:20]
    folder = cache_folder() / cmdstan.version / digest
    executable = folder / _EXECUTABLE
    if executable.exists():
        return executable
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # One lock for all programs: a CmdStan's first builds also write its own shared objects.
        with FileLock(folder.parent / "build.lock"):
            if not executable.exists():
                progress.say(
                    "Compiling the Stan program, which takes a minute or two. Later fits reuse it."
                )
                _compile(cmdstan, program, executable)
    except OSError as error:
        raise EngineError(
            f"Cannot build in {folder}: {error}. Set PYSAE_CACHE to a writable folder."
        ) from error
    return executable


def _compile(cmdstan: Installation, program: str, executable: Path) -> None:
    # make cannot take a path with spaces, which the cache's may have.
    with tempfile.TemporaryDirectory(dir=_plain_temporary_folder()) as scratch:
        source = Path(scratch, "model.stan")
        source.write_text(program, encoding="utf-8")
        try:
            built = cmdstanpy.compile_stan_file(source, cpp_options=cmdstan.make_options())
        except (ValueError, RuntimeError) as error:
            log = executable.with_name("build.log")
            log.write_text(str(error), encoding="utf-8")
            advice = _build_advice(cmdstan, str(error))
            raise EngineError(f"{advice} The full log is in {log}.") from None
        shutil.copy(source, executable.with_name(source.name))
        # The executable appears whole or not at all, so no lock is needed to use it.
        Path(shutil.copy(built, executable.with_name("partial"))).replace(executable)


def _plain_temporary_folder() -> str:
    # Windows shortens a name with spaces to one with a ~, which make takes there.
    awkward = r"[\s$%#:]" if IS_WINDOWS else r"[\s~$%#:]"
    for folder in (tempfile.gettempdir(), "/tmp", cache_folder()):
        if IS_WINDOWS and Path(folder).is_dir():
            with suppress(RuntimeError):
                folder = cmdstanpy.utils.windows_short_path(str(folder))
        if not re.search(awkward, os.path.splitdrive(folder)[1]) and os.access(folder, os.W_OK):
            return str(folder)
    raise EngineError("CmdStan cannot build under a path with spaces. Set TMPDIR to one without.")


def _build_advice(cmdstan: Installation, log: str) -> str:
    if "PCH" in log or "precompiled header" in log:
        return (
            "CmdStan's precompiled header is out of date. Run "
            '`python -c "import cmdstanpy; cmdstanpy.rebuild_cmdstan()"`.'
        )
    if "Permission denied" in log or "Read-only file system" in log:
        return "CmdStan must write to its own folder. Have its owner run `make build` there."
    faults = re.findall(r"^.*(?:undefined reference|rror|not found|No such).*$", log, re.MULTILINE)
    cause = f": {faults[0].strip()[:200]}" if faults else ""
    if re.search("(Syntax|Semantic) error", log):
        return f"CmdStan {cmdstan.version} could not compile the program{cause}."
    remedy = cmdstan.activation_advice() or "Check that its C++ compiler works."
    return f"CmdStan could not compile the program{cause}. {remedy}"
