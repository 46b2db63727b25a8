"""The embedded engine: Stan's compiler, mathematics and NUTS from the ``stanli`` wheel."""

import io
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from importlib.metadata import version

import numpy as np
import stanli

from pysae.arrays import Floats
from pysae.engines.interface import Draws, Progress, SamplerSettings, Status
from pysae.errors import EngineError
from pysae.programs.base import Program

_ITERATION = re.compile(r"Chain \[(\d+)\] Iteration: +(\d+)")


def status() -> Status:
    return Status(True, f"stanli {version('stanli')}")


def compile_error(source: str) -> str | None:
    """What Stan's compiler has against a program, if anything."""
    try:
        stanli.stan_to_mir(source)
    except RuntimeError as error:
        return str(error)
    return None


def log_density(program: Program) -> Callable[[Floats], tuple[float, Floats]]:
    """The program's log density and gradient; minus infinity where it has none."""
    model = stanli.Model(stan_code=program.source(), data=dict(program.data()))

    def evaluate(point: Floats) -> tuple[float, Floats]:
        with suppress(RuntimeError):
            value, gradient = model.log_prob_grad(point)
            if np.isfinite(value) and np.isfinite(gradient).all():
                return value, gradient
        return -np.inf, np.zeros(len(point))

    return evaluate


def unsupported(program: Program) -> list[str]:
    return []


def sample(program: Program, sampler: SamplerSettings, progress: Progress) -> Draws:
    try:
        model = stanli.Model(stan_code=program.source(), data=dict(program.data()))
        with _progress_from_stdout(progress) as refresh:
            run = model.sample(
                seed=sampler.seed,
                chains=sampler.chains,
                warmup=sampler.warmup,
                samples=sampler.draws,
                delta=sampler.target_acceptance,
                metric=sampler.metric,
                init_radius=program.init_radius,
                refresh=refresh,
            )
    except RuntimeError as error:
        raise EngineError(f"The embedded engine failed: {error}") from error
    shape, wanted = (sampler.chains, sampler.draws), program.stan_variables() or run.variables
    return Draws(
        variables=program.from_stan({name: run.draws(name) for name in wanted}),
        diverging=run["divergent__"].reshape(shape) > 0,
        energy=run["energy__"].reshape(shape),
        versions={"stanli": version("stanli")},
    )


class _ProgressReader(io.StringIO):
    def __init__(self, progress: Progress) -> None:
        super().__init__()
        self._progress = progress

    def write(self, text: str) -> int:
        if match := _ITERATION.match(text):
            self._progress.advance(int(match[1]) - 1, int(match[2]))
        return len(text)


@contextmanager
def _progress_from_stdout(progress: Progress) -> Iterator[int]:
    """stanli reports only by printing. Yields how often it should."""
    # Standard output belongs to the whole process, so it is borrowed only when that is safe.
    if not progress.is_shown or threading.current_thread() is not threading.main_thread():
        yield 0
        return
    with redirect_stdout(_ProgressReader(progress)):
        yield 50
