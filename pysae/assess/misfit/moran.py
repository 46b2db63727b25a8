"""Moran's I of the held-out residuals, against its distribution under the fitted model."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import stdtr

from pysae.arrays import Floats, Ints
from pysae.assess.misfit.scores import Scores
from pysae.geography.graph import Graph
from pysae.linalg.simulation import Simulation

_N_SIMULATED, _AT_ONCE = 200, 20
_FEWEST_PAIRS = 10


class MoransI(NamedTuple):
    """``expected`` is its mean under the model, and the p-value is one-sided."""

    found: float
    expected: float
    p_value: float


class Moran:
    """``node`` is by observation, and is -1 where the graph lacks its area."""

    def __init__(self, scores: Scores, graph: Graph, node: Ints) -> None:
        self._scores, self._kept = scores, node >= 0
        self._areas, first, self._area = np.unique(
            scores.place[0][self._kept], return_index=True, return_inverse=True
        )
        nodes = node[self._kept][first]
        self._neighbours: Any = (graph.weights[nodes][:, nodes] > 0).astype(float)
        self.has_enough_pairs = self._neighbours.nnz >= 2 * _FEWEST_PAIRS

    @cached_property
    def _weighted(self) -> list[Floats]:
        """P y for the data, and then for sets of tables simulated from the model."""
        equations, rng = self._scores.marginal.equations, np.random.default_rng(0)
        simulation = Simulation(equations)
        shapes = [(simulation.n_noise, _AT_ONCE)] * (_N_SIMULATED // _AT_ONCE)
        tables = (simulation.simulated(rng.standard_normal(shape))[1] for shape in shapes)
        return [self._scores.r, *map(equations.project, tables)]

    def of_areas(self) -> MoransI:
        """Of each area's level, over all its rows."""
        levels = (self._scores.area_levels(each)[self._areas, None] for each in self._weighted)
        present = np.ones((len(self._areas), 1))
        return _tested([self._statistic(z - z.mean(axis=0), present) for z in levels])

    def of_times(self, time: Ints) -> MoransI | None:
        """Within each time, of what is left of the rows by their areas' and their times' means."""
        scores, kept = self._scores, self._kept
        place = self._area, np.unique(time[kept], return_inverse=True)[1]
        present = np.zeros((len(self._areas), place[1].max() + 1))
        present[place] = 1
        present *= present.sum(axis=1, keepdims=True) > 1
        if np.vdot(present, self._neighbours @ present) < 2 * _FEWEST_PAIRS:
            return None
        # An area's subgroups are pooled.
        cell = np.ravel_multi_index(place, present.shape)
        precision = np.bincount(cell, scores.precision[kept])[cell]
        weights = precision.clip(1e-9 * np.median(precision)) ** -0.5
        pooling = sparse.csr_array(
            (weights, (cell, np.arange(len(cell)))), (present.size, len(cell))
        )

        def statistic(weighted: Floats) -> Floats:
            z = (pooling @ weighted[scores.place][kept]).reshape(*present.shape, -1)
            seen = present[..., None]
            for axis in (1, 0):
                means = (z * seen).sum(axis, keepdims=True) / seen.sum(axis, keepdims=True).clip(1)
                z = (z - means) * seen
            return self._statistic(z, present)

        return _tested([*map(statistic, self._weighted)])

    def _statistic(self, z: Floats, present: Floats) -> Floats:
        """``z`` is by area, time and table."""
        around = (self._neighbours @ z.reshape(len(z), -1)).reshape(z.shape)
        scale = present.sum() / np.vdot(present, self._neighbours @ present)
        return np.asarray(scale * np.sum(z * around, axis=(0, 1)) / np.sum(z**2, axis=(0, 1)))


def _tested(statistics: list[Floats]) -> MoransI:
    (found,), simulated = statistics[0], np.concatenate(statistics[1:])
    distance = (simulated.mean() - found) / simulated.std(ddof=1)
    return MoransI(float(found), float(simulated.mean()), float(stdtr(_N_SIMULATED - 1, distance)))
