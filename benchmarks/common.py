"""What the benchmarks share. Run each from the repository's root: python -m benchmarks.NAME"""

import os
from pathlib import Path

import pandas as pd

SHARED = Path(os.environ.get("PYSAE_SHARED", "../shared"))


def state_table(name: str) -> pd.DataFrame:
    return pd.read_csv(SHARED / "data" / "states" / f"{name}.csv")


def print_row(*cells: object) -> None:
    """A row of a Markdown table, as the docs show it."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
