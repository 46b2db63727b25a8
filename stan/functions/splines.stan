// Spline bases, for exported programs. Each gives the penalised columns, one for each knot.

/** (x - knot)^degree to the right of each knot, zero to its left. */
matrix truncated_basis(vector x, vector knots, int degree) {
  matrix[rows(x), rows(knots)] basis;
  for (k in 1 : rows(knots)) {
    basis[ : , k] = pow(fmax(x - knots[k], 0), degree);
  }
  return basis;
}

/** The distance from each knot, whatever the degree of the polynomial part. */
matrix radial_basis(vector x, vector knots) {
  return abs(rep_matrix(x, rows(knots)) - rep_matrix(knots', rows(x)));
}

/**
 * B-splines on the range `bounds`, combined so that each column's coefficient is one difference
 * of order degree + 1 between neighbouring B-spline coefficients.
 */
matrix bspline_basis(vector x, vector knots, int degree, vector bounds) {
  int n_knots = rows(knots);
  int n_splines = n_knots + degree + 1;
  real spacing = (bounds[2] - bounds[1]) / (n_knots + 1);
  vector[degree + 1] reach = spacing * linspaced_vector(degree + 1, 0, degree);
  vector[n_splines + degree + 1] grid
    = append_row(append_row(bounds[1] - reverse(reach), knots), bounds[2] + reach);
  matrix[rows(x), n_splines + degree] pieces = rep_matrix(0, rows(x), n_splines + degree);
  matrix[n_splines, n_splines] differences = diag_matrix(rep_vector(1, n_splines));
  for (i in 1 : rows(x)) {
    // Counting interior knots alone continues the end pieces beyond the range.
    int interval = degree + 1;
    for (k in 1 : n_knots) {
      interval += x[i] >= knots[k];
    }
    pieces[i, interval] = 1;
  }
  for (order in 1 : degree) {
    for (j in 1 : (n_splines + degree - order)) {
      pieces[ : , j] = (x - grid[j]) / (grid[j + order] - grid[j]) .* col(pieces, j)
                       + (grid[j + order + 1] - x) / (grid[j + order + 1] - grid[j + 1])
                         .* col(pieces, j + 1);
    }
  }
  for (order in 1 : (degree + 1)) {
    for (j in 1 : (n_splines - order)) {
      differences[j] = differences[j + 1] - differences[j];
    }
  }
  return pieces[ : , 1 : n_splines] * differences[1 : n_knots]'
         / tcrossprod(differences[1 : n_knots]);
}
