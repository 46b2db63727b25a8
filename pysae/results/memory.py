"""The limit on draws held in memory."""

from collections.abc import Iterable

import numpy as np

from pysae.arrays import Floats
from pysae.errors import InputError

MAX_DRAW_BYTES = 4 * 2**30


def most_draws(per_draw: int) -> int:
    """How many draws of so many numbers can be held."""
    return MAX_DRAW_BYTES // (8 * per_draw)


def require_memory(n_draws: int, per_draw: int, remedy: str) -> None:
    if n_draws > most_draws(per_draw):
        raise InputError(
            f"The draws would take {8 * n_draws * per_draw / 2**30:.1f} GiB, over the limit of "
            f"{MAX_DRAW_BYTES / 2**30:.0f}. {remedy}"
        )


def require_room(n_draws: int, n_rows: int) -> None:
    """For a result that needs every draw of every row at once."""
    require_memory(n_draws, n_rows, "This needs them all at once, so fit fewer areas at a time.")


def gathered(batches: Iterable[Floats], n_draws: int, n_rows: int) -> Floats:
    """All the batches as one array, by draw and row."""
    require_room(n_draws, n_rows)
    draws, done = np.empty((n_draws, n_rows)), 0
    for batch in batches:
        draws[done : done + len(batch)] = batch
        done += len(batch)
    return draws
