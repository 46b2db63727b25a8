"""The factorisation for fields with many variables in an area, against dense algebra."""

import numpy as np
import pytest
from scipy import sparse

from pysae.linalg.fronts import FrontTree
from pysae.linalg.multifrontal import MultifrontalCholesky


def layered_lattice(side, n_layers):
    """Two lattices that do not meet, with a dense block for each node and each pair."""
    path = sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(side, side))
    nodes = sparse.block_diag([sparse.kronsum(path, path), path])
    upper = sparse.triu(sparse.kron(nodes, np.ones((n_layers, n_layers))), format="coo")
    matrix = np.zeros(upper.shape)
    matrix[upper.row, upper.col] = np.random.default_rng(0).normal(size=upper.nnz)
    matrix += matrix.T
    matrix += np.diag(np.abs(matrix).sum(axis=1))
    return matrix, upper.row, upper.col, np.arange(len(matrix)) // n_layers


def test_it_solves_and_inverts():
    matrix, rows, columns, blocks = layered_lattice(11, 9)
    tree, inverse = FrontTree(rows, columns, blocks), np.linalg.inv(matrix)
    assert len(tree.fronts) > 5
    factor = MultifrontalCholesky(tree, matrix[rows, columns])
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1], rel=1e-12)
    np.testing.assert_allclose(
        factor.solve(np.eye(len(matrix))[:, ::50]), inverse[:, ::50], atol=1e-13
    )
    np.testing.assert_allclose(factor.inverse(), inverse[rows, columns], atol=1e-13)


@pytest.mark.parametrize("value", [-1, np.nan])
def test_it_refuses_a_matrix_that_is_no_precision(value):
    matrix, rows, columns, blocks = layered_lattice(3, 2)
    matrix[4, 4] = value
    with pytest.raises(np.linalg.LinAlgError):
        MultifrontalCholesky(FrontTree(rows, columns, blocks), matrix[rows, columns])
