"""The CmdStan engine: the same programs, compiled, through ``cmdstanpy``. It never downloads."""

import hashlib
import logging
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import partial
from importlib.metadata import version
from pathlib import Path

import cmdstanpy
import numpy as np
import psutil
from filelock import FileLock
from platformdirs import user_cache_path

from pysae.engines.interface import Draws, Progress, SamplerSettings, Status
from pysae.errors import EngineError
from pysae.programs.base import Program

FEATURES = None
_IS_WINDOWS = os.name == "nt"
_EXECUTABLE = "model.exe" if _IS_WINDOWS else "model"
_CMDSTANPY = version("cmdstanpy")
_OLDEST = (2, 35)
_OLDEST_FOR_CMDSTANPY_2 = (2, 37)
_INSTALL = (
    "Install it with `python -m cmdstanpy.install_cmdstan` (a download; it needs a C++ compiler "
    "and make) or `conda install -c conda-forge cmdstan`, or set CMDSTAN to its folder."
)


def status() -> Status:
    try:
        home = Path(cmdstanpy.cmdstan_path())
    except ValueError:
        place = os.environ.get("CMDSTAN") or "~/.cmdstan (CMDSTAN is not set)"
        return Status(False, f"There is no complete CmdStan in {place}. {_INSTALL}")
    found = _version(home)
    numbers = tuple(int(part) for part in re.findall(r"\d+", found)[:2])
    if numbers < _OLDEST:
        return Status(False, f"CmdStan in {home} is version {found}, before 2.35. {_INSTALL}")
    if numbers < _OLDEST_FOR_CMDSTANPY_2 and not _CMDSTANPY.startswith("1."):
        return Status(
            False,
            f"cmdstanpy {_CMDSTANPY} needs CmdStan 2.37 or later, but {home} holds "
            f'{found}. Run `pip install "cmdstanpy<2"`, or install a newer CmdStan.',
        )
    if not shutil.which(_make()):
        return Status(
            False, f"CmdStan {found} needs {_make()}, which is not on the PATH. Install it."
        )
    return Status(True, f"CmdStan {found} in {home}, cmdstanpy {_CMDSTANPY}")


def _make() -> str:
    """The one that cmdstanpy will run. From version 2 it also looks for its own RTools."""
    if finder := getattr(cmdstanpy.utils.cmdstan, "make_command", None):
        return str(finder())
    return os.environ.get("MAKE", "mingw32-make" if _IS_WINDOWS else "make")


def _version(home: Path) -> str:
    makefile = (home / "makefile").read_text(encoding="utf-8", errors="replace")
    match = re.search(r"^CMDSTAN_VERSION := (\S+)", makefile, re.MULTILINE)
    return match[1] if match else "unknown"


def cache_folder() -> Path:
    return Path(os.environ.get("PYSAE_CACHE") or user_cache_path("pysae")) / "cmdstan"


def build(program: str, progress: Progress) -> Path:
    """The program's executable, compiled once for each text and CmdStan."""
    home = Path(cmdstanpy.cmdstan_path()).resolve()
    # An executable links to libraries in its CmdStan's folder, so the folder is part of the key.
    digest = hashlib.sha256(f"{home}\n{program}".encode()).hexdigest()[:20]
    folder = cache_folder() / _version(home) / digest
    executable = folder / _EXECUTABLE
    if executable.exists():
        return executable
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # One lock for all programs: a CmdStan's first builds also write its own shared objects.
        with FileLock(folder.parent / "build.lock"):
            if not executable.exists():
                progress.say("Compiling the Stan program; later fits will reuse it.")
                _compile(program, executable)
    except OSError as error:
        raise EngineError(
            f"Cannot build in {folder}: {error}. Set PYSAE_CACHE to a writable folder."
        ) from error
    return executable


def _compile(program: str, executable: Path) -> None:
    # make cannot take a path with spaces, which the cache's may have.
    with tempfile.TemporaryDirectory(dir=_plain_temporary_folder()) as scratch:
        source = Path(scratch, "model.stan")
        source.write_text(program, encoding="utf-8")
        try:
            built = cmdstanpy.compile_stan_file(source)
        except (ValueError, RuntimeError) as error:
            log = executable.with_name("build.log")
            log.write_text(str(error), encoding="utf-8")
            raise EngineError(f"{_build_advice(str(error))} The full log is in {log}.") from None
        shutil.copy(source, executable.with_name(source.name))
        # The executable appears whole or not at all, so no lock is needed to use it.
        Path(shutil.copy(built, executable.with_name("partial"))).replace(executable)


def _plain_temporary_folder() -> str:
    # Windows shortens a name with spaces to one with a ~, which make takes there.
    awkward = r"[\s$%#:]" if _IS_WINDOWS else r"[\s~$%#:]"
    for folder in (tempfile.gettempdir(), "/tmp", cache_folder()):
        if _IS_WINDOWS and Path(folder).is_dir():
            with suppress(RuntimeError):
                folder = cmdstanpy.utils.windows_short_path(str(folder))
        if not re.search(awkward, os.path.splitdrive(folder)[1]) and os.access(folder, os.W_OK):
            return str(folder)
    raise EngineError("CmdStan cannot build under a path with spaces. Set TMPDIR to one without.")


def _build_advice(log: str) -> str:
    if "PCH" in log or "precompiled header" in log:
        return (
            "CmdStan's precompiled header is out of date. Run "
            '`python -c "import cmdstanpy; cmdstanpy.rebuild_cmdstan()"`.'
        )
    if "Permission denied" in log or "Read-only file system" in log:
        return "CmdStan must write to its own folder. Have its owner run `make build` there."
    errors = [
        line.strip() for line in log.splitlines() if re.search(r"rror|not found|No such", line)
    ]
    cause = f": {errors[0][:200]}" if errors else ""
    return f"CmdStan could not compile the program{cause}. Check that its C++ compiler works."


def sample(program: Program, sampler: SamplerSettings, progress: Progress) -> Draws:
    with _quiet_logger(), tempfile.TemporaryDirectory() as scratch:
        executable = build(program.source(), progress)
        data = Path(scratch, "data.json")
        data.write_text(program.data_json(), encoding="utf-8")
        try:
            model = cmdstanpy.CmdStanModel(exe_file=executable)
            runs = _run_chains(
                partial(model.sample, inits=program.init_radius), data, sampler, progress
            )
        except (ValueError, RuntimeError, OSError) as error:
            reason = " ".join(str(error).partition("Command and output files")[0].split())
            raise EngineError(f"CmdStan failed: {reason[:400]}") from error
        variables = {
            name: np.stack([run.stan_variable(name) for run in runs])
            for name in program.variables() or runs[0].metadata.stan_vars
        }
        records = {
            name: np.stack([run.method_variables()[name][:, 0] for run in runs])
            for name in ("divergent__", "energy__")
        }
    versions = {
        "cmdstan": _version(Path(cmdstanpy.cmdstan_path())),
        "cmdstanpy": _CMDSTANPY,
    }
    return Draws(
        program.from_stan(variables), records["divergent__"] > 0, records["energy__"], versions
    )


def _run_chains(
    sample_from: Callable[..., cmdstanpy.CmdStanMCMC],
    data: Path,
    sampler: SamplerSettings,
    progress: Progress,
) -> list[cmdstanpy.CmdStanMCMC]:
    # One call for each chain: cmdstanpy's own queue starts the waiting chains even after Ctrl-C.
    run_chain = partial(
        sample_from,
        data=str(data),
        chains=1,
        seed=sampler.seed,
        iter_warmup=sampler.warmup,
        iter_sampling=sampler.draws,
        adapt_delta=sampler.target_acceptance,
        metric=sampler.metric,
        sig_figs=17,
        show_progress=False,
    )
    folders = [data.with_name(f"chain-{chain}") for chain in range(sampler.chains)]
    pool = ThreadPoolExecutor(max_workers=os.cpu_count())
    runs = []
    try:
        for chain, folder in enumerate(folders):
            runs.append(pool.submit(run_chain, chain_ids=[chain + 1], output_dir=str(folder)))
        while wait(runs, timeout=0.2).not_done:
            for chain, folder in enumerate(folders):
                progress.advance(chain, _iterations_done(folder, sampler))
        return [run.result() for run in runs]
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        while any(run.running() for run in runs):
            _stop_chains(data)
            wait(runs, timeout=0.1)


def _stop_chains(data: Path) -> None:
    """cmdstanpy keeps its processes to itself, so ours are known by the data that they read."""
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if any(str(data) in word for word in child.cmdline()):
                child.terminate()


def _iterations_done(folder: Path, sampler: SamplerSettings) -> int:
    """Estimated from the size of the chain's file, which gains a row for each kept draw."""
    for path in folder.glob("*.csv"):
        with path.open("rb") as file:
            rows = (line for line in file if line[:1] not in b"#l")
            if first := next(rows, b""):
                return sampler.warmup + min(path.stat().st_size // len(first), sampler.draws)
    return 0


@contextmanager
def _quiet_logger() -> Iterator[None]:
    """cmdstanpy logs every step and whole console dumps; pysae reports the outcome itself."""
    logger = logging.getLogger("cmdstanpy")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled
