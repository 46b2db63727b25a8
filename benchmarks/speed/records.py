"""Direct estimates from a file of simulated records, laid out as the ACS's public-use files are."""

import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

import pysae
from benchmarks.common import print_row
from benchmarks.speed.timing import timed
from benchmarks.speed.tracts import peak_memory

N_AREAS = 2400
REPLICATES = [f"weight{k}" for k in range(1, 81)]
_BLOCK = 50_000
Work = Callable[[Path], np.ndarray]


def write_records(path: Path, n_records: int) -> None:
    """The areas come in no order, and 20 columns are not needed."""
    rng = np.random.default_rng(1)
    with path.open("wb") as file:
        for start in range(0, n_records, _BLOCK):
            area, weight = rng.integers(N_AREAS, size=_BLOCK), rng.integers(20, 300, _BLOCK)
            factors = 1 + rng.choice([-1, 0, 0, 1], (len(REPLICATES), _BLOCK)) / np.sqrt(2)
            columns = {
                "area": area,
                "income": rng.lognormal(10 + area / N_AREAS, 0.8).astype(int),
                **{f"other{k}": rng.integers(100, size=_BLOCK) for k in range(20)},
                "weight": weight,
                **dict(zip(REPLICATES, np.rint(weight * factors).astype(int), strict=True)),
            }
            csv.write_csv(pa.table(columns), file, csv.WriteOptions(include_header=start == 0))


def with_pysae(path: Path) -> np.ndarray:
    design = {"weight": "weight", "replicates": "weight*", "replicate_type": "sdr"}
    table = pysae.direct(path, value="income", area="area", **design)
    return table[["area", "direct", "direct_se"]].to_numpy()


def with_svy(path: Path) -> np.ndarray:
    import polars
    import svy

    frame = polars.read_csv(path, columns=["area", "income", "weight", *REPLICATES])
    design = svy.Design(wgt="weight", rep_wgts=svy.SdrWgts(prefix="weight", n_reps=len(REPLICATES)))
    means = svy.Sample(frame, design).estimation.mean(
        "income", by="area", method="replication", variance_center="estimate"
    )
    return np.array(sorted((int(each.by_level[0]), each.est, each.se) for each in means.estimates))


def _measured(work: Work, warm_up: Path, path: Path) -> tuple[np.ndarray, float, int]:
    warnings.simplefilter("ignore")
    work(warm_up)  # Imports are in nobody's time.
    return *timed(lambda: work(path)), peak_memory()


def records(n_records: int = 3_000_000) -> None:
    with tempfile.TemporaryDirectory() as folder:
        warm_up, tenth, whole = (Path(folder, f"{name}.csv") for name in "abc")
        for path, size in {warm_up: _BLOCK, tenth: n_records // 10, whole: n_records}.items():
            write_records(path, size)
        found = []
        for work, path in ((with_pysae, whole), (with_pysae, tenth), (with_svy, whole)):
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
                found.append(fresh.submit(_measured, work, warm_up, path).result())
        size = whole.stat().st_size
    (own, seconds, memory), (_, small, _), (theirs, rival, rival_memory) = found
    np.testing.assert_allclose(own, theirs, rtol=1e-8)
    print_row(
        f"Direct means, {n_records:,} records in {size / 1e9:.1f} GB",
        f"{seconds:.1f} s, {memory / 1e9:.1f} GB",
        f"svy: {rival:.1f} s, {rival_memory / 1e9:.1f} GB; a tenth of the records: {small:.1f} s",
        f"{seconds / rival:.2f} of svy's time; {seconds / small:.1f} times the tenth's",
        "1, 6 GB; 12",
    )
