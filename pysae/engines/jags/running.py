"""Running a BUGS program through the ``jags`` command."""

import os
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil

from pysae.arrays import Floats, Mask
from pysae.engines.interface import Draws, Progress, SamplerSettings, Status
from pysae.engines.jags.bugs import Bugs
from pysae.errors import EngineError
from pysae.programs.base import Program

# Gibbs steps are cheap and sticky, so many make one kept draw.
_THINNING = 10


def status() -> Status:
    if (path := shutil.which("jags")) is None:
        return Status(
            False,
            "There is no jags on the PATH. Install it with `apt-get install jags`, "
            "`brew install jags` or `conda install -c conda-forge jags`; on Windows, put the "
            "folder that holds jags.bat on the PATH.",
        )
    try:
        return Status(True, f"JAGS {_version()} at {path}")
    except (OSError, subprocess.TimeoutExpired) as error:
        return Status(False, f"{path} does not start ({error}). Install JAGS again.")


def _command() -> str:
    # On Windows it is jags.bat, which only a search of the PATH finds under the bare name.
    return str(Path(shutil.which("jags") or "jags").absolute())


def _version() -> str:
    run = subprocess.run([_command()], input=b"exit\n", capture_output=True, timeout=60)
    match = re.search(rb"JAGS (\d\S*)", run.stdout)
    return match[1].decode() if match else "unknown"


def sample(bugs: Bugs, program: Program, sampler: SamplerSettings, progress: Progress) -> Draws:
    names = program.variables()
    variables = _sample(bugs, names, sampler, progress)
    # JAGS writes six digits. Where they are too few, it runs again for the distance from the mean.
    means = {name: draws.mean(axis=(0, 1)) for name, draws in variables.items()}
    coarse = [name for name in names if _is_coarse(variables[name], _pinned(program, name))]
    if coarse:
        lines = [f"  {name}_rest <- {name} - {name}_mean\n" for name in coarse]
        source = bugs.program.rstrip().removesuffix("}") + "".join(lines) + "}\n"
        data = {**bugs.data, **{f"{name}_mean": means[name] for name in coarse}}
        monitored = [f"{name}_rest" if name in coarse else name for name in names]
        variables = _sample(replace(bugs, program=source, data=data), monitored, sampler, progress)
        variables |= {name: variables.pop(f"{name}_rest") + means[name] for name in coarse}
    return Draws.without_records(variables, {"jags": _version()})


def _pinned(program: Program, name: str) -> Mask | bool:
    return name == "theta" and ~np.isnan(program.pinned()[program.estimated])


def _is_coarse(draws: Floats, is_constant: Mask | bool) -> bool:
    size, spread = np.abs(draws.mean(axis=(0, 1))), draws.std(axis=(0, 1))
    return bool(np.any((spread < 1e-4 * size) & (size != 1) & ~np.asarray(is_constant)))


def _sample(
    bugs: Bugs, names: list[str], sampler: SamplerSettings, progress: Progress
) -> dict[str, Floats]:
    rng = np.random.default_rng(sampler.seed)
    script = [
        "load glm",
        'model in "model.bug"',
        'data in "data.R"',
        "compile, nchains(1)",
        'parameters in "start-{chain}.R"',
        "initialize",
        f"adapt {sampler.warmup}",
        f"update {sampler.warmup * _THINNING // 2}",
        *(f"monitor {name}, thin({_THINNING})" for name in names),
        f"update {sampler.draws * _THINNING}",
        'coda *, stem("draws-{chain}-")',
        "exit\n",
    ]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "model.bug").write_text(bugs.program)
        (folder / "data.R").write_text(_dump(bugs.data))
        for chain in range(sampler.chains):
            log_sd = bugs.log_scale + rng.uniform(-2.5, 0, bugs.n_sds)
            start = _dump({"log_sd": log_sd, ".RNG.seed": rng.integers(2**30)})
            (folder / f"start-{chain}.R").write_text(
                f'{start}".RNG.name" <- "base::Mersenne-Twister"\n'
            )
            (folder / f"run-{chain}").write_text("\n".join(script).replace("{chain}", str(chain)))
        _run_chains(folder, sampler, progress)
        chains = [_read_coda(folder, chain, sampler.draws) for chain in range(sampler.chains)]
    return {name: np.stack([chain[name] for chain in chains]) for name in names}


def _dump(data: Mapping[str, Any]) -> str:
    """R's dump format, which holds arrays by column."""
    lines = []
    for name, value in data.items():
        array = np.asarray(value, dtype=float)
        text = f"c({', '.join(map(repr, array.ravel(order='F').tolist()))})"
        if array.ndim > 1:
            text = f"structure({text}, .Dim = c({', '.join(map(str, array.shape))}))"
        lines.append(f'"{name}" <- {text}\n')
    return "".join(lines)


def _run_chains(folder: Path, sampler: SamplerSettings, progress: Progress) -> None:
    waiting, running = list(range(sampler.chains)), dict[int, psutil.Popen]()
    try:
        while waiting or running:
            if waiting and len(running) < (os.cpu_count() or 1):
                chain = waiting.pop(0)
                with (folder / f"log-{chain}").open("w") as log:
                    streams: dict[str, Any] = {
                        "stdin": subprocess.DEVNULL,
                        "stdout": log,
                        "stderr": log,
                    }
                    running[chain] = psutil.Popen(
                        [_command(), f"run-{chain}"], cwd=folder, **streams
                    )
            time.sleep(0.02)
            for chain in [each for each in running if running[each].poll() is not None]:
                del running[chain]
                progress.advance(chain, sampler.warmup + sampler.draws)
    finally:
        for process in running.values():
            # The jags command is a script that starts the real program.
            for each in (*process.children(recursive=True), process):
                each.kill()
            process.wait()


def _read_coda(folder: Path, chain: int, n_draws: int) -> dict[str, Floats]:
    index = folder / f"draws-{chain}-index.txt"
    if not index.exists():
        log = " ".join((folder / f"log-{chain}").read_text(errors="replace").split())
        raise EngineError(f"JAGS failed: {log[-400:]}")
    nodes = [line.split()[0].partition("[")[0] for line in index.read_text().splitlines()]
    table = pd.read_csv(folder / f"draws-{chain}-chain1.txt", sep=r"\s+", header=None, usecols=[1])
    values = table.to_numpy(dtype=float).reshape(len(nodes), n_draws).T
    return {name: values[:, np.array(nodes) == name] for name in set(nodes)}
