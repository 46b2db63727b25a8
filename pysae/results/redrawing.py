"""Draws of theta that are too many to hold, made again from the parameters whenever needed."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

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

    @property
    def _n_draws(self) -> int:
        return self.dataset.sizes["chain"] * self.dataset.sizes["draw"]

    def by_rows(self) -> Iterator[Floats]:
        """All draws of a few sorted rows at a time."""
        for row in range(0, self.dataset.sizes["row"], _TILE_ROWS):
            yield np.vstack([self._tile(k, row) for k in range(0, self._n_draws, _TILE_DRAWS)])

    def by_draws(self, step: int = 1) -> Iterator[Floats]:
        """Every ``step``-th draw of all rows, a few at a time, in input order."""
        rows = range(0, self.dataset.sizes["row"], _TILE_ROWS)
        for k in range(0, self._n_draws, _TILE_DRAWS):
            kept = slice(-k % step, None, step)
            yield self.in_input_order(np.hstack([self._tile(k, row, kept) for row in rows]))

    def in_input_order(self, values: Floats) -> Floats:
        return np.asarray(values[..., self.dataset["redraw_order"].to_numpy()])

    @cached_property
    def _arrays(self) -> dict[str, Floats]:
        return {str(name): each.to_numpy() for name, each in self.dataset.variables.items()}

    def _tile(self, first_draw: int, first_row: int, kept: slice = slice(None)) -> Floats:
        arrays, rows = self._arrays, slice(first_row, first_row + _TILE_ROWS)
        design, direct, precision = (
            arrays[f"redraw_{name}"][rows] for name in ("design", "direct", "precision")
        )
        recipe, n_fixed = self.dataset.variables["redraw_design"].attrs, design.shape[1]
        parameters = arrays["quantities"].reshape(-1, n_fixed + 1)
        parameters = parameters[first_draw : first_draw + _TILE_DRAWS]
        coefficients, sd = parameters[kept, :n_fixed], parameters[kept, n_fixed:]
        regression, variance = coefficients @ design.T, sd**2 / (1 + sd**2 * precision)
        if "redraw_offset" in arrays:
            regression += arrays["redraw_offset"][rows]
        # NumPy keeps a bit generator's stream from release to release, but not its normals'.
        bits = np.random.PCG64([int(recipe["seed"]), first_draw, first_row])
        if "noise_bits" in recipe:
            raw = bits.random_raw((len(parameters), -(-len(design) // 4)))[kept]
            noise = _normal_quantiles().take(raw.astype("<u8").view("<u2")[:, : len(design)])
        else:
            raw = bits.random_raw((len(parameters), len(design)))[kept]
            noise = ndtri(((raw >> 12) + 0.5) / 2**52)
        theta = regression + variance * precision * (direct - regression) + variance**0.5 * noise
        return Transform(recipe["transform"], float(recipe["out_of"])).back(theta)


@cache
def _normal_quantiles() -> Floats:
    """Far more than a row has draws, and much quicker to look up than to compute."""
    return np.asarray(ndtri((np.arange(2**_NOISE_BITS) + 0.5) / 2**_NOISE_BITS))
