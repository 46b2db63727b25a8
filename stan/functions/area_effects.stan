// Effects that an area's rows share, integrated out for all areas at once.
//
// Every area has the same number of consecutive rows; spare ones have weight zero. An area's Q
// effects are normal with mean zero and reach its rows through the loadings Z. The matrices here
// have the columns [Z W y]: loadings, shared design, direct estimates. `weighted` is R^-1 [Z W y],
// where R is the covariance of the rows given the effects.

/** Column sums within each area. With a single intercept effect, this is `area_products`. */
matrix area_sums(matrix values, int n_areas, int area_size) {
  int width = cols(values);
  return to_matrix(rep_row_vector(1, area_size) * to_matrix(values, area_size, n_areas * width),
                   n_areas, width);
}

/** Z' R^-1 [Z W y] within each area, stacked: all areas for effect 1, then for effect 2, ... */
matrix area_products(matrix loadings, matrix weighted, int n_areas, int area_size) {
  int width = cols(weighted);
  matrix[cols(loadings) * n_areas, width] products;
  for (q in 1 : cols(loadings)) {
    matrix[rows(weighted), width] loaded = rep_matrix(col(loadings, q), width) .* weighted;
    products[(q - 1) * n_areas + 1 : q * n_areas] = area_sums(loaded, n_areas, area_size);
  }
  return products;
}

/** Prior precision of effects with these SDs; `correlation_factor` covers the first few. */
matrix correlated_precision(vector sd, matrix correlation_factor) {
  int n_correlated = rows(correlation_factor);
  matrix[rows(sd), rows(sd)] lower_factor = diag_matrix(rep_vector(1, rows(sd)));
  lower_factor[1 : n_correlated, 1 : n_correlated] = correlation_factor;
  return crossprod(mdivide_left_tri_low(lower_factor, diag_matrix(inv(sd))));
}

/** The area rows of the Cholesky factor of the mixed model equations; see blocks.stan. */
matrix area_factor(matrix products, matrix precision, int n_areas, int n_effects) {
  int width = cols(products);
  matrix[n_effects * n_areas, width] bordered
    = products + append_col(block_repeat(precision, n_areas, n_effects),
                            rep_matrix(0, n_effects * n_areas, width - n_effects));
  return block_factor(bordered, n_areas, n_effects);
}

/** [W y]' V^-1 [W y], from [W y]' R^-1 [Z W y]. */
matrix cross_without_area_effects(matrix cross, matrix factor) {
  int width = rows(cross);
  int first = cols(cross) - width + 1;
  matrix[rows(factor), width] shared = block(factor, 1, first, rows(factor), width);
  return block(cross, 1, first, width, width) - shared' * shared;
}

/**
 * The effects (areas by Q) given the data and the coefficients: their mean at zero `noise`, a
 * draw at standard normal.
 */
matrix draw_area_effects(matrix factor, vector coefficients, matrix noise, int n_areas,
                         int n_effects) {
  vector[n_effects * n_areas] residual
    = factor * append_row(rep_vector(0, n_effects), append_row(-coefficients, 1));
  matrix[n_areas, n_effects] whitened = to_matrix(residual, n_areas, n_effects) + noise;
  return block_back_solve(factor, whitened, n_areas, n_effects);
}

/** Each row's share of its area's effects. */
vector area_contribution(matrix loadings, matrix effects, int area_size) {
  vector[rows(loadings)] total = rep_vector(0, rows(loadings));
  for (q in 1 : cols(loadings)) {
    total += col(loadings, q) .* to_vector(rep_matrix(col(effects, q)', area_size));
  }
  return total;
}
