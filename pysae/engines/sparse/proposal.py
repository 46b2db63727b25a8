"""A Student-t proposal about the posterior's mode, refined by importance sampling."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from pysae.arrays import Floats
from pysae.engines.sparse.variances import Point, Variances
from pysae.errors import EngineError

# No direction is stretched beyond this, however flat the mode is there.
_WIDEST = 3.0
_GOOD_EFFICIENCY, _MOST_ROUNDS = 0.65, 5
# A variance with few effects has a long tail, which every chain may miss, unseen by R-hat, unless
# some proposals are wide along its axis.
_WIDE_SHARE, _STRETCH = 0.2, 4.0


@dataclass(frozen=True)
class Proposal:
    """``efficiency`` is the effective share of its draws, as importance samples."""

    variances: Variances
    centre: Floats
    root: Floats
    efficiency: float = 0

    @classmethod
    def fitted(cls, variances: Variances, rng: np.random.Generator, warmup: int) -> Self:
        proposal = cls(variances, *mode_of(variances.smooth))
        n = max(warmup // 5, 25 * len(proposal.centre))
        for _ in range(_MOST_ROUNDS):
            free = np.array([proposal._free(rng) for _ in range(n)])
            weights = softmax([proposal._weighed(each)[1] for each in free])
            effective = 1 / np.sum(weights**2)
            proposal = replace(proposal, efficiency=effective / n)
            if proposal.efficiency > _GOOD_EFFICIENCY:
                break
            # The old moments count as a few draws, so that a poor round cannot collapse it.
            share = effective / (effective + 2 * len(proposal.centre))
            mean = weights @ free
            scatter = (free - mean).T * weights @ (free - mean)
            root = np.linalg.cholesky(
                share * scatter + (1 - share) * proposal.root @ proposal.root.T
            )
            proposal, n = (
                replace(proposal, centre=share * mean + (1 - share) * proposal.centre, root=root),
                max(n, warmup // 2),
            )
        return proposal

    @property
    def _df(self) -> int:
        return 4 + len(self.centre)

    @cached_property
    def _stretch(self) -> Floats:
        """The SD that each variance's wide component adds along its own axis."""
        return np.asarray(_STRETCH * np.linalg.norm(self.root, axis=1))

    @cached_property
    def _whitening(self) -> Floats:
        return np.asarray(np.linalg.inv(self.root))

    def _free(self, rng: np.random.Generator) -> Floats:
        step = self.root @ rng.standard_normal(len(self.centre))
        if rng.random() < _WIDE_SHARE:
            axis = rng.integers(len(step))
            step[axis] += self._stretch[axis] * rng.standard_normal()
        return np.asarray(self.centre + step * np.sqrt(self._df / rng.chisquare(self._df)))

    def _log_density(self, free: Floats) -> float:
        """Less a constant. A wide component's scale matrix is a rank-one change of the main one."""
        z, axes = self._whitening @ (free - self.centre), self._whitening * self._stretch
        growth = np.append(1, 1 + np.sum(axes**2, axis=0))
        distance = z @ z - np.append(0, z @ axes) ** 2 / growth
        shares = np.append(1 - _WIDE_SHARE, np.full(len(z), _WIDE_SHARE / len(z)))
        kernels = -(self._df + len(z)) / 2 * np.log1p(distance / self._df)
        return float(np.logaddexp.reduce(np.log(shares / np.sqrt(growth)) + kernels))

    def _weighed(self, free: Floats) -> tuple[Point | None, float]:
        point = self.variances.at(free)
        return point, point.log_density - self._log_density(free) if point else -np.inf

    def draw(self, rng: np.random.Generator) -> tuple[Point | None, float]:
        """A point, and the log of its importance weight."""
        return self._weighed(self._free(rng))

    def start(self, rng: np.random.Generator) -> tuple[Point, float]:
        """Nearly a posterior draw: the best of a few, by Gumbel's trick."""
        n = int(min(5 / self.efficiency, 200))
        point, weight = max(
            (self.draw(rng) for _ in range(n)), key=lambda each: each[1] + rng.gumbel()
        )
        if point is None:
            raise EngineError("The sparse engine found no starting point. Try firmer priors.")
        return point, weight


def mode_of(variances: Variances) -> tuple[Floats, Floats]:
    """And a root of the inverse curvature there."""

    def height(free: Floats) -> float:
        point = variances.at(free)
        return -point.log_density if point else 1e12

    options = {"eps": 1e-5, "ftol": 1e-9, "gtol": 1e-2}
    found = minimize(height, variances.start(), method="L-BFGS-B", options=options)  # type: ignore[call-overload]
    steps = 0.02 * np.eye(len(found.x))
    ahead, curvature = [height(found.x + h) for h in steps], np.empty(steps.shape)
    for a, b in combinations_with_replacement(range(len(steps)), 2):
        if a == b:
            bend = ahead[a] - 2 * found.fun + height(found.x - steps[a])
        else:
            bend = height(found.x + steps[a] + steps[b]) - ahead[a] - ahead[b] + found.fun
        curvature[a, b] = curvature[b, a] = bend / 0.02**2
    values, vectors = np.linalg.eigh(curvature)
    return found.x, np.linalg.cholesky(
        vectors / np.maximum(np.abs(values), _WIDEST**-2) @ vectors.T
    )
