"""Rows padded to the same number for every area, so that all areas can be worked on at once."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pysae.arrays import Floats, Ints


class Grid:
    """``codes`` has each sorted row's level of each key, ``area`` among them.

    With a ``cell`` key, each run of ``cell_size`` places holds all of that key's levels.
    """

    def __init__(self, codes: Mapping[str, Ints], cell: str | None = None) -> None:
        area = codes["area"]
        within_cell = codes[cell] if cell else np.zeros_like(area)
        others = np.column_stack([codes[role] for role in codes if role != cell])
        starts = np.concatenate([[True], np.diff(others, axis=0).any(axis=1)])
        counts = np.bincount(area[starts])
        cell_in_area = np.cumsum(starts) - 1 - (np.cumsum(counts) - counts)[area]
        self.n_areas = len(counts)
        self.cell_size = int(within_cell.max()) + 1
        self.cells_per_area = int(counts.max())
        self.n_cells = self.n_areas * self.cells_per_area
        self.area_size = self.cells_per_area * self.cell_size
        self.n_rows = self.n_areas * self.area_size
        self.position = area * self.area_size + cell_in_area * self.cell_size + within_cell

    def pad(self, values: Any, spare: float = 0) -> Any:
        """Put values in their places; ``spare`` fills the padding and replaces NaN."""
        padded = np.full((self.n_rows, *values.shape[1:]), spare, dtype=values.dtype)
        padded[self.position] = np.where(np.isnan(values), spare, values)
        return padded

    def by_area(self, values: Any, spare: float = 0) -> Any:
        return self.pad(values, spare).reshape(self.n_areas, self.area_size, *values.shape[1:])

    def by_cell(self, values: Any, spare: float = 0) -> Any:
        return self.pad(values, spare).reshape(self.n_cells, self.cell_size, *values.shape[1:])

    def rows(self, by_area: Any) -> Any:
        """The inverse of ``by_area``."""
        return by_area.reshape(self.n_rows, *by_area.shape[2:])[self.position]


def stacked(blocks: Floats) -> Floats:
    """Blocks by block, row and column, in the layout of ``blocks.stan``."""
    return blocks.transpose(1, 0, 2).reshape(-1, blocks.shape[2])
