"""Fay-Herriot on any number of simulated areas."""

import re
import resource
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import pysae
from benchmarks.speed.timing import Run, ours

FAY_HERRIOT = pysae.FayHerriot("y ~ x + z", area="area", se="se")


def simulated_areas(n_areas: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    x, z, effect = rng.normal(size=(3, n_areas))
    se = rng.uniform(0.5, 2, n_areas)
    y = rng.normal(20 + 2 * x - z + effect, se)
    return pd.DataFrame({"area": np.arange(n_areas), "y": y, "se": se, "x": x, "z": z})


def fit_tracts(n_areas: int) -> tuple[Run, int]:
    """The run, and this process's peak memory in bytes."""
    pysae.fit(FAY_HERRIOT, simulated_areas(30))
    run = ours(FAY_HERRIOT, simulated_areas(n_areas))
    return run, peak_memory()


def at_two_sizes(work: Callable[[int], tuple[Run, int]]) -> Iterator[tuple[Run, int]]:
    """Each in a new process, whose peak memory is its own."""
    for n_areas in (85_000, 8_500):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            yield fresh.submit(work, n_areas).result()


def peak_memory() -> int:
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux, getrusage would count the parent's peak too.
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
