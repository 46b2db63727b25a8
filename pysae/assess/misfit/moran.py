"""Moran's I of the areas' held-out residuals, against its distribution under the fitted model."""

import numpy as np
from scipy.special import stdtr

from pysae.arrays import Floats, Ints
from pysae.assess.misfit.scores import Scores
from pysae.geography.graph import Graph
from pysae.linalg.simulation import Simulation

_N_SIMULATED, _AT_ONCE = 200, 20
_FEWEST_PAIRS = 10


def morans_i(scores: Scores, graph: Graph, node: Ints) -> tuple[float, float, float] | None:
    """I, its mean under the model, and the one-sided p-value. ``node`` is by observation, or -1."""
    equations, kept = scores.marginal.equations, node >= 0
    areas, first = np.unique(scores.place[0][kept], return_index=True)
    neighbours = (graph.weights[node[kept][first]][:, node[kept][first]] > 0).astype(float)
    if neighbours.nnz < 2 * _FEWEST_PAIRS:
        return None

    def statistic(weighted: Floats) -> Floats:
        z = scores.area_levels(weighted)[areas]
        z = z - z.mean(axis=0)
        return np.asarray(
            len(z) / neighbours.nnz * np.sum(z * (neighbours @ z), axis=0) / np.sum(z**2, axis=0)
        )

    simulation, rng = Simulation(equations), np.random.default_rng(0)
    noises = (
        rng.standard_normal((simulation.n_noise, _AT_ONCE)) for _ in range(_N_SIMULATED // _AT_ONCE)
    )
    simulated = np.concatenate(
        [statistic(equations.project(simulation.simulated(each)[1])) for each in noises]
    )
    (found,), expected = statistic(scores.r), float(simulated.mean())
    return (
        float(found),
        expected,
        float(stdtr(_N_SIMULATED - 1, (expected - found) / simulated.std(ddof=1))),
    )
