"""Joint draws from a Gaussian model at given variances.

A posterior draw is the estimate, plus its error on data simulated from the model (Matheron's rule).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pysae.arrays import Floats
from pysae.linalg.blocks import block_product, inner, root, times
from pysae.linalg.equations import MixedModelEquations

_MOST_NUMBERS = 4_000_000
_MOST_EXACT = 700


class Latent(NamedTuple):
    """A column for each draw. ``theta`` is by area and place, and ``fields`` are of unit scale."""

    coefficients: Floats
    fields: Floats
    theta: Floats


def _quick_root(blocks: Floats) -> Floats:
    """Cholesky's, which is ten times quicker than `root`, unless a block is singular."""
    try:
        return np.asarray(np.linalg.cholesky(blocks)) if blocks.shape[-1] > 1 else root(blocks)
    except np.linalg.LinAlgError:
        return root(blocks)


class Simulation:
    """``noise`` is standard normal, with ``n_noise`` rows."""

    def __init__(self, equations: MixedModelEquations) -> None:
        self.equations, covariances = equations, equations.covariances
        self._roots = _quick_root(covariances.effects), _quick_root(covariances.errors)
        n_places, fields = equations.data.sampled.size, equations.fields
        sizes = [
            n_places,
            n_places,
            len(covariances.shared),
            len(equations.prior_design),
            fields.n_noise if fields else 0,
        ]
        *self._cuts, self.n_noise = np.cumsum(sizes).tolist()

    def probes(self, n: int) -> Iterator[Floats]:
        """Noise whose square is the identity: exactly if small, else roughly, in ``n`` columns."""
        if self.n_noise <= _MOST_EXACT:
            yield np.eye(self.n_noise)
            return
        rng, width = np.random.default_rng(0), max(_MOST_NUMBERS // self.n_noise, 1)
        for first in range(0, n, width):
            yield (
                2.0 * rng.integers(0, 2, (self.n_noise, min(width, n - first)), dtype=np.int8) - 1
            ) / np.sqrt(n)

    def _without_fields(self, noise: Floats) -> tuple[Latent, Floats, Floats]:
        """As `simulated`, but the truth's ``fields`` hold only the noise that would make them."""
        equations, n = self.equations, noise.shape[1]
        *own, shared, prior, sparse = np.split(noise, self._cuts)
        effects, errors = (
            block_product(r, z.reshape(*equations.data.sampled.shape, n))
            for r, z in zip(self._roots, own, strict=True)
        )
        coefficients = np.vstack([np.zeros((equations.data.fixed.shape[2], n)), shared])
        theta = effects + times(equations.design, coefficients) if len(shared) else effects
        prior = equations.prior_design @ coefficients + prior
        return Latent(coefficients, sparse, theta), theta + errors, prior

    def simulated(self, noise: Floats) -> tuple[Latent, Floats, Floats]:
        """With fixed coefficients of 0: the truth, the direct estimates, and the prior's rows."""
        truth, direct, prior = self._without_fields(noise)
        if not (fields := self.equations.fields):
            return truth, direct, prior
        by_node = fields.simulated(truth.fields)
        by_row = fields.to_rows(by_node)
        return Latent(truth.coefficients, by_node, truth.theta + by_row), direct + by_row, prior

    def draws(self, noise: Floats) -> Latent:
        """The fields' noise goes straight into their equations, which saves a solve."""
        equations, (truth, direct, prior) = self.equations, self._without_fields(noise)
        perturbation = equations.fields.perturbation(truth.fields) if equations.fields else None
        found = estimated(
            equations,
            equations.data.direct - direct,
            equations.prior_response - prior,
            perturbation,
        )
        return Latent(
            truth.coefficients + found.coefficients, found.fields, truth.theta + found.theta
        )


def estimated(
    equations: MixedModelEquations,
    direct: Floats,
    prior: Floats | None = None,
    perturbation: Floats | None = None,
) -> Latent:
    """The conditional means, given each column as the data.

    ``perturbation`` is added to the right side of the fields' equations.
    """
    right_side = inner(equations.weighted_design, direct)
    if prior is not None:
        right_side += equations.prior_design.T @ prior
    if perturbation is not None:
        right_side -= equations.fields_of_design.T @ perturbation
    coefficients = equations.coefficient_root @ (equations.coefficient_root.T @ right_side)
    theta, fields = times(equations.design, coefficients), np.empty((0, direct.shape[2]))
    if equations.fields:
        fields = equations.fields.estimate(direct - theta, perturbation)
        theta += equations.fields.to_rows(fields)
    gain = block_product(equations.covariances.effects, equations.block_precision)
    theta += block_product(gain, direct - theta)
    return Latent(coefficients, fields, theta)


def theta_draws(equations: MixedModelEquations, rng: np.random.Generator, n: int) -> Floats:
    """By area, place and draw."""
    simulation = Simulation(equations)
    return simulation.draws(rng.standard_normal((simulation.n_noise, n))).theta
