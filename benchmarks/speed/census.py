"""Head counts from a simulated survey and census, read from files."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import pysae
from benchmarks.common import print_row
from benchmarks.speed.timing import timed
from benchmarks.speed.tracts import peak_memory

N_AREAS, SAMPLED = 400, 0.005


def write(n_units: int, folder: Path) -> None:
    rng = np.random.default_rng(1)
    area, (x, z) = rng.integers(N_AREAS, size=n_units), rng.normal(size=(2, n_units)).round(3)
    census = pd.DataFrame({"area": area, "x": x, "z": z, "kind": rng.integers(4, size=n_units)})
    sample = census.iloc[: int(SAMPLED * n_units)]
    logs = (
        9
        + 0.3 * sample.x
        - 0.2 * sample.z
        + 0.1 * sample.kind
        + rng.normal(0, 0.15, N_AREAS)[sample.area]
    )
    sample.assign(income=np.exp(rng.normal(logs, 0.5))).to_csv(folder / "sample.csv", index=False)
    census.to_csv(folder / "census.csv", index=False)


def head_counts(folder: Path) -> tuple[float, int]:
    model = pysae.UnitLevel(
        "income ~ x + z + C(kind)",
        area="area",
        population=folder / "census.csv",
        transform="log",
        indicator="head-count",
        threshold=6000,
    )
    fit, seconds = timed(lambda: pysae.fit(model, folder / "sample.csv"))
    assert fit.converged
    return seconds, peak_memory()


def census() -> None:
    found = []
    for n_units in (10_000_000, 1_000_000):
        with (
            tempfile.TemporaryDirectory() as scratch,
            ProcessPoolExecutor(1, get_context("spawn")) as fresh,
        ):
            write(n_units, Path(scratch))
            found.append(fresh.submit(head_counts, Path(scratch)).result())
    (large, memory), (small, _) = found
    ratio = f"{large / small:.1f} times the time, {memory / 1e9:.2f} GB"
    print_row(
        "Head counts, 10 million simulated units",
        f"{large:.0f} s",
        f"1 million: {small:.0f} s",
        ratio,
        "12, 3 GB",
    )
