"""Matrices over all rows that are block diagonal by area plus low rank.

Sums, products and inverses keep that form, so every formula costs time linear in the areas.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pysae.arrays import Floats


def transposed(blocks: Floats) -> Floats:
    return blocks.swapaxes(-1, -2)


def block_product(a: Floats, b: Floats) -> Floats:
    # matmul loops over blocks, which is slow for many of size one.
    return a * b if a.shape[-2:] == (1, 1) else a @ b


def inner(a: Floats, b: Floats) -> Floats:
    """A'B, for tall matrices held by area, row and column."""
    n_rows = a.shape[0] * a.shape[1]
    return (
        a.reshape(n_rows, -1).T @ b.reshape(n_rows, -1)
        if a.size and b.size
        else np.zeros((a.shape[2], b.shape[2]))
    )


def times(tall: Floats, small: Floats) -> Floats:
    flat = tall.reshape(tall.shape[0] * tall.shape[1], tall.shape[2]) @ small
    return flat.reshape(*tall.shape[:2], small.shape[1])


def invert_blocks(blocks: Floats) -> tuple[Floats, float]:
    """The inverses of symmetric blocks, and the sum of their log absolute determinants.

    They are positive definite, unless a likelihood that is not log-concave gave a row its weight.
    """
    if blocks.shape[-1] == 1:
        return 1 / blocks, float(np.log(np.abs(blocks)).sum())
    try:
        pivots = np.diagonal(np.linalg.cholesky(blocks), axis1=-2, axis2=-1)
        log_determinant = 2 * np.log(pivots).sum()
    except np.linalg.LinAlgError:
        if np.diagonal(blocks, axis1=-2, axis2=-1).min() >= 0:
            raise
        log_determinant = np.linalg.slogdet(blocks)[1].sum()
    return np.asarray(np.linalg.inv(blocks), dtype=float), float(log_determinant)


def root(covariance: Floats) -> Floats:
    """R with R R' equal to each covariance, which may be singular; negative parts are dropped."""
    if covariance.shape[-1] == 1:
        return np.sqrt(np.maximum(covariance, 0))
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0))[..., None, :])


@dataclass(frozen=True)
class BlockLowRank:
    """``blockdiag(blocks) + left right'``. All three are by area, row and column."""

    blocks: Floats
    left: Floats
    right: Floats

    @classmethod
    def of_blocks(cls, blocks: Floats) -> "BlockLowRank":
        nothing = np.empty((*blocks.shape[:2], 0))
        return cls(blocks, nothing, nothing)

    @property
    def T(self) -> "BlockLowRank":
        return BlockLowRank(transposed(self.blocks), self.right, self.left)

    def apply(self, tall: Floats) -> Floats:
        product = block_product(self.blocks, tall)
        return product + times(self.left, inner(self.right, tall)) if self.left.size else product

    def plus(self, left: Floats, right: Floats, blocks: Any = 0) -> "BlockLowRank":
        return BlockLowRank(
            self.blocks + blocks,
            np.concatenate([self.left, left], axis=2),
            np.concatenate([self.right, right], axis=2),
        )

    def __sub__(self, other: "BlockLowRank") -> "BlockLowRank":
        return self.plus(-other.left, other.right, -other.blocks)

    def __matmul__(self, other: "BlockLowRank") -> "BlockLowRank":
        own = BlockLowRank(
            block_product(self.blocks, other.blocks), self.left, other.T.apply(self.right)
        )
        return own.plus(block_product(self.blocks, other.left), other.right)

    def diagonal(self) -> Floats:
        return np.asarray(np.diagonal(self.blocks, 0, 1, 2) + np.vecdot(self.left, self.right))

    def diagonal_blocks(self) -> Floats:
        if self.blocks.shape[-1] == 1:
            return np.asarray(self.blocks + np.sum(self.left * self.right, axis=2, keepdims=True))
        return self.blocks + self.left @ transposed(self.right)

    def diagonal_blocks_with(self, other: "BlockLowRank") -> Floats:
        """The diagonal blocks of self other'."""
        return (self @ other.T).diagonal_blocks()

    def trace_with(self, other: "BlockLowRank") -> float:
        """tr(self other)."""
        with_blocks = np.vdot(self.diagonal_blocks(), transposed(other.blocks))
        return float(with_blocks + np.vdot(other.right, self.apply(other.left)))
