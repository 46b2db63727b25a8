"""The ``pysae`` executable, which has its process to itself and so can tune it."""

import ctypes
import gc
import os
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


def _keep_freed_memory() -> None:
    """By default glibc returns each large array to the system, and must then fault it in again."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_MMAP_THRESHOLD, 32 << 20)
        mallopt(_TRIM_THRESHOLD, 256 << 20)


def run() -> None:
    # Our matrices are small, so further threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if not any(each.startswith("--scheduler") for each in sys.argv):
        # xarray imports Dask wherever it is installed, which takes a second.
        sys.modules["dask"] = sys.modules["distributed"] = None  # type: ignore[assignment]
    # By default, a good part of a short command goes to looking for garbage among its imports.
    gc.set_threshold(200_000)
    _keep_freed_memory()
    from pysae.cli.app import main

    try:
        main()
    finally:
        gc.freeze()  # And again at the exit.
