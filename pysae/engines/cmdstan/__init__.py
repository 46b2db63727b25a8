"""The CmdStan engine: the same programs, compiled, through ``cmdstanpy``. It never downloads."""

import logging
import os
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import cmdstanpy
import numpy as np
import psutil

from pysae.engines.cmdstan.building import build
from pysae.engines.cmdstan.installation import CMDSTANPY_VERSION, Installation
from pysae.engines.cmdstan.installation import status as status
from pysae.engines.interface import Draws, Progress, SamplerSettings
from pysae.errors import EngineError
from pysae.programs.base import Program


def unsupported(program: Program) -> list[str]:
    return []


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
            for name in program.stan_variables() or runs[0].metadata.stan_vars
        }
        records = {
            name: np.stack([run.method_variables()[name][:, 0] for run in runs])
            for name in ("divergent__", "energy__")
        }
    versions = {"cmdstan": Installation.find().version, "cmdstanpy": CMDSTANPY_VERSION}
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
