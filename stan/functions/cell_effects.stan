// Cells: groups of rows whose effects, or sampling errors, are correlated with one another, such
// as an area's outcomes or its times. Everything is stacked by cell as in blocks.stan.

/** A draw with this covariance, which may be singular, from standard normal `noise`. */
matrix draw_cells(matrix covariance, matrix noise, int n, int size) {
  matrix[size, size] jitter = diag_matrix(rep_vector(1e-12, size));
  matrix[size * n, size] definite = covariance + block_repeat(jitter, n, size);
  matrix[size * n, size] root = block_factor(definite, n, size);
  return block_transposed_times(root, noise, n, size);
}

/**
 * V^-1 times the residual less a simulated one. By Matheron's rule, any simulated effect plus its
 * covariance with the rows times this is a draw from its conditional distribution.
 */
matrix cell_weighted_residual(matrix total_covariance, matrix difference, int n, int size) {
  matrix[size * n, size + 1] bordered = append_col(total_covariance, to_vector(difference));
  matrix[size * n, size + 1] factor = block_factor(bordered, n, size);
  matrix[n, size] whitened = to_matrix(col(factor, size + 1), n, size);
  return block_back_solve(factor, whitened, n, size);
}
