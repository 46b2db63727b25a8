"""The ``pysae`` executable, which has its process to itself and so can tune it."""

import gc
import os
import sys


def run() -> None:
    # Our matrices are small, so further threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if not any(each.startswith("--scheduler") for each in sys.argv):
        # xarray imports Dask wherever it is installed, which takes a second.
        sys.modules["dask"] = sys.modules["distributed"] = None  # type: ignore[assignment]
    # By default, a good part of a short command goes to looking for garbage among its imports.
    gc.set_threshold(200_000)
    from pysae.cli.app import main

    try:
        main()
    finally:
        gc.freeze()  # And again at the exit.
