"""Sparse effects in the mixed-model equations, at a cost near that of one sparse factorisation."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pysae.arrays import Floats, Ints
from pysae.linalg.blocks import block_product, transposed
from pysae.linalg.fields import Field
from pysae.linalg.grid import Grid
from pysae.linalg.sparse_factor import Factor, Pattern


def _precisions(fields: Sequence[Field]) -> list[Any]:
    by_power = zip(*(each.precisions() for each in fields), strict=True)
    return [sparse.block_diag(each, "coo") for each in by_power]


class FieldLayout:
    """Fields laid end to end, and the node that each row has in each. Only one may have a lag."""

    def __init__(self, fields: Sequence[Field], nodes: Sequence[Ints], grid: Grid) -> None:
        self.sizes, self.grid = [each.size for each in fields], grid
        starts = np.cumsum([0, *self.sizes])
        constraints = sparse.block_diag([each.constraints for each in fields], "csr")
        columns = np.concatenate([start + own for start, own in zip(starts, nodes, strict=False)])
        entries = np.ones(len(columns)), (np.tile(grid.position, len(fields)), columns)
        self.loadings = sparse.csr_array(entries, shape=(grid.n_rows, starts[-1]))
        self.to_nodes = self.loadings.T.tocsr()
        precisions = _precisions(fields)
        rows, columns = (
            np.concatenate([each.coords[axis] for each in precisions]) for axis in (0, 1)
        )
        self._prior_pattern = Pattern(rows, columns, constraints)

        # Every pair of nodes that two places of one area have, and that pair's place in the blocks.
        by_place = np.array(
            [grid.by_area(start + own, spare=-1) for start, own in zip(starts, nodes, strict=False)]
        )
        blocks = np.arange(grid.n_rows * grid.area_size).reshape(grid.n_areas, grid.area_size, -1)
        a, b, block = np.broadcast_arrays(
            by_place[:, None, :, :, None], by_place[None, :, :, None, :], blocks
        )
        a, b, block = (each[(a >= 0) & (b >= 0)] for each in (a, b, block))
        self.pattern = pattern = Pattern(np.append(rows, a), np.append(columns, b), constraints)
        self.pairs = sparse.csr_array(
            (np.ones(len(a)), (block, pattern.places(a, b))), shape=(blocks.size, len(pattern.rows))
        )
        self.from_blocks = self.pairs.T
        self.set_fields(fields)

    def set_fields(self, fields: Sequence[Field]) -> None:
        """They must have the pattern of neighbours that this layout was made for."""
        precisions = _precisions(fields)
        self.root, self.lag = (
            sparse.block_diag([getattr(each, name) for each in fields], "csr")
            for name in ("root", "lag")
        )
        self._precisions = [
            np.array([each.values(q) for q in precisions])
            for each in (self._prior_pattern, self.pattern)
        ]
        self._prior: tuple[float, Factor] | None = None

    def prior(self, rho: float) -> Factor:
        if self._prior is None or self._prior[0] != rho:
            self._prior = rho, Factor(self._prior_pattern, [1, rho, rho**2] @ self._precisions[0])
        return self._prior[1]

    def precision(self, rho: float) -> Floats:
        """The prior's, in the pattern of the posterior's."""
        return np.asarray([1, rho, rho**2] @ self._precisions[1])


class FieldEquations:
    """The fields' share of the equations, given ``weights``, the precision of each area's block.

    Tall matrices are by area, place and column. Each field is of unit scale, times its SD.
    """

    def __init__(self, layout: FieldLayout, sds: Floats, rho: float, weights: Floats) -> None:
        self.layout, self.rho, self.weights = layout, rho, weights
        self.scale: Floats = np.repeat(sds, layout.sizes)
        pattern = layout.pattern
        self._scales = self.scale[pattern.rows] * self.scale[pattern.columns]
        # An entry off the diagonal has been counted from both sides.
        cross = (
            layout.from_blocks @ weights.ravel() / np.where(pattern.rows == pattern.columns, 1, 2)
        )
        self._prior = layout.prior(rho)
        self._factor = Factor(pattern, layout.precision(rho) + self._scales * cross)
        self.log_determinant = self._factor.log_determinant - self._prior.log_determinant

    def to_rows(self, by_node: Floats) -> Floats:
        rows = np.asarray(self.layout.loadings @ (self.scale[:, None] * by_node))
        return rows.reshape(*self.weights.shape[:2], by_node.shape[1])

    def _to_nodes(self, tall: Floats) -> Floats:
        flat = tall.reshape(self.layout.grid.n_rows, tall.shape[2])
        return np.asarray(self.scale[:, None] * (self.layout.to_nodes @ flat))

    def estimate(self, tall: Floats, perturbation: Floats | None = None) -> Floats:
        """The fields' conditional mean, given each column as the data."""
        right_side = self._to_nodes(block_product(self.weights, tall))
        return self._factor.solve(right_side if perturbation is None else right_side + perturbation)

    def prior_covariance_times(self, tall: Floats) -> Floats:
        return self.to_rows(self._prior.solve(self._to_nodes(tall)))

    @property
    def n_noise(self) -> int:
        return int(self.layout.root.shape[0])

    def perturbation(self, noise: Floats) -> Floats:
        """Normal vectors whose covariance is the prior's precision."""
        layout: Any = self.layout
        found = layout.root.T @ noise
        return np.asarray(found - self.rho * (layout.lag.T @ noise) if self.rho else found)

    def simulated(self, noise: Floats) -> Floats:
        return self._prior.solve(self.perturbation(noise))

    @cached_property
    def covariance_blocks(self) -> Floats:
        """The conditional covariance of the fields' sum, among each area's places."""
        whole = (self.layout.pairs @ (self._scales * self._factor.inverse)).reshape(
            self.weights.shape
        )
        removed = self.to_rows(self._factor.removed)
        return np.asarray(whole - removed @ transposed(removed))
