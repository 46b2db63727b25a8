"""Draws of theta that are too many to hold, made again from the parameters whenever needed."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from pysae.arrays import Floats
from pysae.programs.base import Program
from pysae.tables.transforms import Transform

# Saved fits depend on these, and on the noise below: a change needs a new format version.
_TILE_DRAWS, _TILE_ROWS, _NOISE_BITS = 50, 500, 16


def ingredients(program: Program, seed: int) -> dict[str, xr.Variable]:
    """What `Redrawn` needs beside the parameters. Rows are sorted, so their order cannot matter."""
    survey = program.survey
    recipe = {"seed": seed, "transform": survey.transform.name, "out_of": survey.transform.out_of}
    recipe["noise_bits"] = _NOISE_BITS
    return {
        "redraw_design": xr.Variable(("sorted_row", "fixed"), program.design.fixed, recipe),
        "redraw_offset": xr.Variable("sorted_row", program.design.offset),
        "redraw_direct": xr.Variable("sorted_row", np.where(survey.sampled, survey.direct, 0)),
        "redraw_precision": xr.Variable(
            "sorted_row", np.where(survey.sampled, 1 / survey.sampling_variance, 0)
        ),
        "redraw_order": xr.Variable("row", survey.input_order),
    }


@dataclass(frozen=True)
class Redrawn:
    """Given the coefficients and ``area_sd``, Fay-Herriot areas are independent normals.

    Each tile of draws and rows has its own random stream, so every pass sees the same draws.
    """

    dataset: xr.Dataset

    @cached_property
    def _n_draws(self) -> int:
        return self.dataset.sizes["chain"] * self.dataset.sizes["draw"]

    def by_rows(self) -> Iterator[Floats]:
        """All draws of a few sorted rows at a time."""
        n_rows = self.dataset.sizes["row"]
        for row in range(0, n_rows, _TILE_ROWS):
            block = np.empty((self._n_draws, min(_TILE_ROWS, n_rows - row)))
            for k in range(0, self._n_draws, _TILE_DRAWS):
                draws, rows = slice(k, k + _TILE_DRAWS), slice(row, row + _TILE_ROWS)
                block[draws] = self._theta(draws, rows, self._noise(k, row, slice(None)))
            yield block

    def by_draws(self, step: int = 1) -> Iterator[Floats]:
        """Every ``step``-th draw of all rows, a few at a time, in input order."""
        n_rows = self.dataset.sizes["row"]
        for k in range(0, self._n_draws, _TILE_DRAWS):
            kept = slice(-k % step, None, step)
            if not (own := range(k, min(k + _TILE_DRAWS, self._n_draws))[kept]):
                continue
            block, draws = np.empty((len(own), n_rows)), slice(own.start, own.stop, step)
            for row in range(0, n_rows, _TILE_ROWS):
                rows = slice(row, row + _TILE_ROWS)
                block[:, rows] = self._theta(draws, rows, self._noise(k, row, kept))
            yield self.in_input_order(block)

    def in_input_order(self, values: Floats) -> Floats:
        return values.take(self.dataset["redraw_order"].to_numpy(), axis=-1)

    @cached_property
    def _recipe(self) -> dict[str, Any]:
        return dict(self.dataset.variables["redraw_design"].attrs)

    @cached_property
    def _factors(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Two pairs whose products are ``regression - direct`` and ``1 + sd**2 * precision``."""
        design, precision = (
            self.dataset[f"redraw_{n}"].to_numpy() for n in ("design", "precision")
        )
        offset = np.asarray(self.dataset.get("redraw_offset", 0))
        parameters = self.dataset["quantities"].to_numpy().reshape(self._n_draws, -1)
        ones = np.ones(self._n_draws)
        return (
            np.column_stack([parameters[:, :-1], ones]),
            np.vstack([design.T, offset - self._direct]),
            np.column_stack([parameters[:, -1] ** 2, ones]),
            np.vstack([precision, np.ones(len(precision))]),
        )

    def _noise(self, first_draw: int, first_row: int, kept: slice) -> Floats:
        n_draws = min(_TILE_DRAWS, self._n_draws - first_draw)
        n_rows = min(_TILE_ROWS, len(self._direct) - first_row)
        # NumPy keeps a bit generator's stream from release to release, but not its normals'.
        bits = np.random.PCG64([int(self._recipe["seed"]), first_draw, first_row])
        if "noise_bits" not in self._recipe:
            return np.asarray(
                ndtri(((bits.random_raw((n_draws, n_rows))[kept] >> 12) + 0.5) / 2**52)
            )
        raw = np.ascontiguousarray(bits.random_raw((n_draws, -(-n_rows // 4)))[kept], "<u8")
        return _normal_quantiles().take(raw.view("<u2")[:, :n_rows], mode="wrap")

    @cached_property
    def _direct(self) -> Floats:
        return self.dataset["redraw_direct"].to_numpy()

    def _theta(self, draws: slice, rows: slice, noise: Floats) -> Floats:
        """In place, for it is done hundreds of millions of times."""
        coefficients, design, variance, precision = self._factors
        theta, shrinkage = (
            coefficients[draws] @ design[:, rows],
            variance[draws] @ precision[:, rows],
        )
        np.reciprocal(shrinkage, out=shrinkage)
        theta *= shrinkage
        theta += self._direct[rows]
        shrinkage *= variance[draws, :1]
        noise *= np.sqrt(shrinkage, out=shrinkage)
        theta += noise
        return Transform(self._recipe["transform"], float(self._recipe["out_of"])).back(theta)


@cache
def _normal_quantiles() -> Floats:
    """Far more than a row has draws, and much quicker to look up than to compute."""
    return np.asarray(ndtri((np.arange(2**_NOISE_BITS) + 0.5) / 2**_NOISE_BITS))
