"""``pysae.read`` beside ``pandas.read_csv``, on simulated tables and on real ones."""

import gzip
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import pysae
from benchmarks.common import SHARED, print_row
from benchmarks.speed.timing import timed

N_ROWS = 300_000
REAL = {
    "real ACS housing records": "microdata/wa_2015_housing.csv.gz",
    "real county murders": "counts/county_murders.csv.gz",
}


def simulated() -> pd.DataFrame:
    """Codes, names, whole numbers and decimals, some of them blank."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({f"x{k}": rng.normal(50, 20, N_ROWS).round(k + 2) for k in range(5)})
    return frame.assign(
        x0=frame.x0.mask(rng.random(N_ROWS) < 0.1),
        code=[f"{k:07}" for k in range(N_ROWS)],
        name=[f"Tract {k}, North" for k in range(N_ROWS)],
        region=rng.choice(["North", "South", "Añasco"], N_ROWS),
        year=rng.integers(2000, 2020, N_ROWS),
        count=rng.integers(0, 10**6, N_ROWS),
    )


def _compare(work: str, path: Path, **options: str) -> None:
    # A short read is repeated, since the clock ticks in hundredths of a second.
    repeats = range(1 + 10**7 // path.stat().st_size)
    own, theirs = (
        min(timed(lambda read=read: [read() for _ in repeats])[1] for _ in range(5)) / len(repeats)
        for read in (partial(pysae.read, path), partial(pd.read_csv, path, **options))
    )
    beside = f"pandas.read_csv: {theirs:.2g} s"
    print_row(f"Reading {work}", f"{own:.2g} s", beside, f"{own / theirs:.1f} times the time", "5")


def reading() -> None:
    with TemporaryDirectory() as folder:
        path, frame = Path(folder, "table.csv"), simulated()
        frame.to_csv(path, index=False, na_rep="NA")
        _compare("300,000 simulated rows of 10 columns", path)
        frame.to_csv(path, index=False, sep=";", decimal=",")
        _compare("the same with decimal commas", path, sep=";", decimal=",")
        for name, file in REAL.items():
            path.write_bytes(gzip.decompress((SHARED / "data" / file).read_bytes()))
            _compare(name, path)
