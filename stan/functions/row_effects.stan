// An independent effect in each row, integrated out with the sampling error.
//
// `sampled` is 1 where a row has a direct estimate and 0 elsewhere; `total_variance` is the
// sampling variance plus the effect's, and may be any positive number where `sampled` is 0.

/** R^-1 times the columns, for the rows' covariance R. Rows with no direct estimate become zero. */
matrix weight_rows(matrix columns, vector sampled, vector total_variance) {
  // diag_pre_multiply is quadratic in the rows on the embedded engine.
  return rep_matrix(sampled ./ total_variance, cols(columns)) .* columns;
}

/** What the rows add to log |V|. */
real row_log_determinant(vector sampled, vector total_variance) {
  return dot_product(sampled, log(total_variance));
}

/** The effects given the residuals: their mean at zero `noise`, a draw at standard normal. */
vector draw_row_effects(vector residual, vector sampled, vector sampling_variance,
                        vector effect_variance, vector noise) {
  vector[rows(residual)] total = sampling_variance + effect_variance;
  vector[rows(residual)] kept = sampled .* sampling_variance ./ total + (1 - sampled);
  return sampled .* effect_variance ./ total .* residual + sqrt(effect_variance .* kept) .* noise;
}
