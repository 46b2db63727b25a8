"""Gaussian Markov random fields of unit scale: effects whose precision is sparse."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pysae.arrays import Floats, Ints, Mask
from pysae.linalg.sparse_factor import Factor, Pattern

# Makes an intrinsic precision invertible. The constraints remove the direction where it matters.
_JITTER = 1e-9


@dataclass(frozen=True)
class Field:
    """Its precision is B'B, where B is ``root - rho * lag``, and ``constraints`` times it is 0.

    It has ``n_layers`` consecutive variables for each node.
    """

    root: Any
    lag: Any
    constraints: Any
    n_layers: int = 1

    @property
    def size(self) -> int:
        return int(self.root.shape[1])

    @classmethod
    def independent(cls, n: int) -> Self:
        return cls(
            sparse.eye_array(n, format="csr"), sparse.csr_array((n, n)), sparse.csr_array((0, n))
        )

    @classmethod
    def simultaneous(cls, weights: Any) -> Self:
        """SAR, with each row of weights scaled to sum to 1. An island is independent."""
        sums, n = weights.sum(axis=1), weights.shape[0]
        lag = sparse.diags_array(1 / np.where(sums > 0, sums, 1)) @ weights
        return cls(
            sparse.eye_array(n, format="csr"), sparse.csr_array(lag), sparse.csr_array((0, n))
        )

    @classmethod
    def intrinsic(cls, weights: Any) -> Self:
        """ICAR, as scaled by Freni-Sterrantino, Ventrucci and Rue (2018).

        In each connected part it sums to 0, and its variances have a geometric mean of 1. An island
        is standard normal. The root has a row for each edge, then for each island.
        """
        n, edges = weights.shape[0], sparse.triu(weights, format="coo")
        part, identity = (
            connected_components(weights, directed=False)[1],
            sparse.eye_array(n, format="csr"),
        )
        sizes = np.bincount(part)
        root = sparse.vstack(
            [identity[edges.row] - identity[edges.col], identity[sizes[part] == 1]], "csr"
        )
        constraints = sparse.csr_array((np.ones(n), (part, np.arange(n))))[sizes > 1]
        unscaled = cls(root, 0 * root, constraints)
        logs = np.bincount(part, np.log(unscaled.variances())) / sizes
        scaled = sparse.csr_array(root @ sparse.diags_array(np.exp(logs / 2)[part]))
        return cls(scaled, sparse.csr_array(root.shape), constraints)

    @classmethod
    def of_differences(cls, precisions: Any, alone: Mask, constraints: Any) -> Self:
        """``precisions`` are of neighbours' differences. A node ``alone`` is standard normal."""
        edges = sparse.triu(precisions, format="coo")
        identity = sparse.eye_array(len(alone), format="csr")
        scaling = sparse.diags_array(np.sqrt(edges.data))
        differences = scaling @ (identity[edges.row] - identity[edges.col])
        root = sparse.vstack([differences, identity[alone]], "csr")
        return cls(root, sparse.csr_array(root.shape), constraints)

    def difference_precisions(self) -> Any:
        """The argument of `of_differences` that gives an intrinsic field."""
        whole = self.root.T @ self.root
        found = sparse.csr_array(sparse.diags_array(whole.diagonal()) - whole)
        found.eliminate_zeros()
        return found

    def in_layers(self, n: int) -> Self:
        """As ``n`` independent copies."""
        root, lag, constraints = (
            sparse.csr_array(sparse.kron(each, sparse.eye_array(n), "csr"))
            for each in (self.root, self.lag, self.constraints)
        )
        return type(self)(root, lag, constraints, n)

    def rescaled(self, parts: Ints) -> Self:
        """In these parts of an intrinsic field, neighbours are as alike as in the largest part."""
        if not len(parts):
            return self
        sizes = self.constraints.sum(axis=1)
        # By Foster's theorem, this is half the mean variance of a difference between neighbours.
        roughness = (sizes - 1) / (self.constraints @ (self.root.T @ self.root).diagonal())
        factors = np.sqrt(roughness[parts] / roughness[sizes == sizes.max()].mean())
        scaling = sparse.diags_array(1 + self.constraints[parts].T @ (factors - 1))
        return replace(self, root=sparse.csr_array(self.root @ scaling))

    def with_levels(self, parts: Ints) -> Self:
        """In these parts of an intrinsic field, the mean is standard normal instead of 0.

        Each level is a further node, which its part's constraint ties to that mean. That keeps the
        precision sparse.
        """
        if not (n := len(parts)):
            return self
        sizes = self.constraints.sum(axis=1)
        ties = sparse.csr_array((-sizes[parts], (parts, np.arange(n))), shape=(len(sizes), n))
        root = sparse.block_diag([self.root, sparse.eye_array(n)], "csr")
        constraints = sparse.hstack([self.constraints, ties], "csr")
        return type(self)(root, sparse.csr_array(root.shape), constraints)

    def with_variance_factors(self, factors: Floats) -> Self:
        """Each of the independent normals behind the field has its variance multiplied."""
        scaling = sparse.diags_array(factors**-0.5)
        return replace(self, root=scaling @ self.root, lag=scaling @ self.lag)

    def precisions(self) -> list[Any]:
        """The coefficients of 1, rho and rho^2."""
        jitter = sparse.diags_array(_JITTER * (self.constraints > 0).sum(axis=0))
        cross = self.root.T @ self.lag
        return [self.root.T @ self.root + jitter, -cross - cross.T, self.lag.T @ self.lag]

    def variances(self) -> Floats:
        """Where rho is 0."""
        precision = self.precisions()[0].tocoo()
        pattern, nodes = (
            Pattern(precision.row, precision.col, self.constraints),
            np.arange(self.size),
        )
        factor = Factor(pattern, pattern.values(precision))
        return np.asarray(
            factor.inverse[pattern.places(nodes, nodes)] - np.sum(factor.removed**2, axis=1)
        )
