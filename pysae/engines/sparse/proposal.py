"""A Student-t proposal about the posterior's mode, refined by importance sampling."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import softmax

from pysae.arrays import Floats
from pysae.errors import EngineError

_GOOD_EFFICIENCY, _MOST_ROUNDS = 0.65, 5
# A variance with few effects has a long tail, which every chain may miss, unseen by R-hat, unless
# some proposals are wide along its axis.
_WIDE_SHARE, _STRETCH = 0.2, 4.0


@dataclass(frozen=True)
class Proposal:
    """``efficiency`` is the effective share of its draws, as importance samples.

    Points are the rows of an array.
    """

    centre: Floats
    root: Floats
    efficiency: float = 0

    def refined(
        self, log_density: Callable[[Floats], Floats], rng: np.random.Generator, n: int
    ) -> Self:
        """Moved to the target's mean and covariance, in rounds of about ``n`` points."""
        proposal, size = self, len(self.centre)
        n_points = max(2 * n // 5, 25 * size)
        for _ in range(_MOST_ROUNDS):
            free = proposal.draw(rng, n_points)
            if not np.isfinite(logs := log_density(free) - proposal.log_density(free)).any():
                raise EngineError("The sparse engine found no starting point. Try firmer priors.")
            weights = softmax(logs)
            effective = 1 / np.sum(weights**2)
            proposal = replace(proposal, efficiency=effective / n_points)
            if proposal.efficiency > _GOOD_EFFICIENCY:
                break
            # The old moments count as a few draws, so that a poor round cannot collapse it.
            share, mean = effective / (effective + 2 * size), weights @ free
            scatter = (free - mean).T * weights @ (free - mean)
            root = np.linalg.cholesky(
                share * scatter + (1 - share) * proposal.root @ proposal.root.T
            )
            centre = share * mean + (1 - share) * proposal.centre
            proposal, n_points = (
                replace(proposal, centre=centre, root=np.asarray(root, float)),
                max(n_points, n),
            )
        return proposal

    @property
    def _df(self) -> int:
        return 4 + len(self.centre)

    @property
    def sds(self) -> Floats:
        return np.asarray(np.linalg.norm(self.root, axis=1))

    def draw(self, rng: np.random.Generator, n: int) -> Floats:
        steps = rng.standard_normal((n, len(self.centre))) @ self.root.T
        wide = np.flatnonzero(rng.random(n) < _WIDE_SHARE)
        axis = rng.integers(len(self.centre), size=len(wide))
        steps[wide, axis] += _STRETCH * self.sds[axis] * rng.standard_normal(len(wide))
        return np.asarray(self.centre + steps * np.sqrt(self._df / rng.chisquare(self._df, (n, 1))))

    def log_density(self, free: Floats) -> Floats:
        """Less a constant. A wide component's scale matrix is a rank-one change of the main one."""
        whitening, size = np.linalg.inv(self.root), len(self.centre)
        z, axes = (free - self.centre) @ whitening.T, whitening * _STRETCH * self.sds
        growth = np.append(1, 1 + np.sum(axes**2, axis=0))
        along = np.column_stack([np.zeros(len(z)), z @ axes])
        distance = np.sum(z**2, axis=1, keepdims=True) - along**2 / growth
        shares = np.append(1 - _WIDE_SHARE, np.full(size, _WIDE_SHARE / size))
        kernels = -(self._df + size) / 2 * np.log1p(distance / self._df)
        return np.asarray(np.log(np.exp(kernels) @ (shares / np.sqrt(growth)) + 1e-300))
