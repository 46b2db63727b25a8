// Linear algebra on many small matrices at once, with vector operations across them.
//
// `n` matrices of `size` rows are stacked by row: all the first rows, then all the second rows,
// and so on. `n` vectors are the rows of an n by size matrix.
//
// For the embedded engine, which misjudges the shape of a computed matrix in generated
// quantities: sizes come as arguments, and callers pass variables, not expressions.

/** From [V M], with V positive definite, to [U U'^-1 M], where U is upper triangular and U'U = V. */
matrix block_factor(matrix bordered, int n, int size) {
  int width = cols(bordered);
  matrix[size * n, width] factor;
  for (q in 1 : size) {
    matrix[n, width] part = block(bordered, (q - 1) * n + 1, 1, n, width);
    for (earlier in 1 : (q - 1)) {
      matrix[n, width] done = block(factor, (earlier - 1) * n + 1, 1, n, width);
      part -= rep_matrix(col(done, q), width) .* done;
    }
    factor[(q - 1) * n + 1 : q * n] = part .* rep_matrix(inv_sqrt(col(part, q)), width);
  }
  return factor;
}

/** The sum of log |V| over the blocks. */
real block_log_determinant(matrix factor, int n, int size) {
  real total = 0;
  for (q in 1 : size) {
    total += 2 * sum(log(segment(col(factor, q), (q - 1) * n + 1, n)));
  }
  return total;
}

/** U^-1 times each vector. */
matrix block_back_solve(matrix factor, matrix vectors, int n, int size) {
  matrix[n, size] solved = rep_matrix(0, n, size);
  for (step in 1 : size) {
    int q = size + 1 - step;
    matrix[n, size] own = block(factor, (q - 1) * n + 1, 1, n, size);
    solved[ : , q] = (col(vectors, q) - (own .* solved) * rep_vector(1, size)) ./ col(own, q);
  }
  return solved;
}

/** Each block's transpose times its vector. */
matrix block_transposed_times(matrix blocks, matrix vectors, int n, int size) {
  matrix[n, size] total = rep_matrix(0, n, size);
  for (q in 1 : size) {
    total += block(blocks, (q - 1) * n + 1, 1, n, size) .* rep_matrix(col(vectors, q), size);
  }
  return total;
}

/** One matrix as every one of `n` blocks. */
matrix block_repeat(matrix common, int n, int size) {
  return to_matrix(rep_matrix(to_row_vector(common), n), size * n, size);
}
