// The coefficients that all areas share, integrated out.
//
// `cross` is [W y]' V^-1 [W y], for the design W, the direct estimates y and their covariance V
// given the coefficients. Any normal prior on the fixed coefficients has been added to it.

/**
 * Cholesky factor of the coefficients' posterior precision, bordered by the response.
 * The first `n_fixed` coefficients are unpenalised; the others are standard normal times
 * `penalised_sd`, which stays well conditioned as an SD goes to zero.
 */
matrix coefficient_factor(matrix cross, int n_fixed, vector penalised_sd) {
  int n_penalised = rows(penalised_sd);
  vector[rows(cross)] stretch = append_row(append_row(rep_vector(1, n_fixed), penalised_sd), 1);
  // The 1 in the response's corner keeps a perfect fit positive definite.
  vector[rows(cross)] ridge = append_row(rep_vector(0, n_fixed), rep_vector(1, n_penalised + 1));
  // Stan's test of symmetry is absolute, so rounding fails it where a variance is tiny.
  return cholesky_decompose(0.5 * (cross + cross') .* (stretch * stretch') + diag_matrix(ridge));
}

/** Log marginal likelihood, up to a constant, from that factor and log |V|. */
real marginal_log_likelihood(matrix factor, real log_determinant) {
  int n = rows(factor) - 1;
  vector[n + 1] pivots = diagonal(factor);
  return -0.5 * (log_determinant + square(pivots[n + 1]) - 1) - sum(log(head(pivots, n)));
}

/** The coefficients given the data: their mean at zero `noise`, a draw at standard normal. */
vector draw_coefficients(matrix factor, vector penalised_sd, vector noise) {
  int n = rows(noise);
  row_vector[n] unit = mdivide_right_tri_low(factor[n + 1, 1 : n] + noise', factor[1 : n, 1 : n]);
  return unit' .* append_row(rep_vector(1, n - rows(penalised_sd)), penalised_sd);
}
