// Fay (1987), equation 3.1, for two outcomes or more.
//   Y = X beta + b + e
// where an area's b ~ N(0, A) and e ~ N(0, D_i). The paper estimates A by ML; here it has a prior.
//
// Sampled literally, b sticks wherever A is nearly singular, as it often is. So the likelihood is
// that of equation 3.4, with b integrated out, and b is then drawn about the mean in equation 3.3.
functions {
#include functions/sd_prior.stan
}
data {
  int<lower=1> n_rows;
  int<lower=1> n_coefficients;
  matrix[n_rows, n_coefficients] design;    // X, made orthogonal
  int<lower=0, upper=1> has_flat_prior;
  int<lower=1> n_areas;
  int<lower=2> n_outcomes;
  array[n_areas, n_outcomes] int<lower=1, upper=n_rows> row_at;
  array[n_rows] int<lower=1> place;         // along the areas' outcomes, laid end to end
  array[n_areas] vector[n_outcomes] is_observed;
  array[n_areas] vector[n_outcomes] cell_direct;  // Y_i, standardised
  array[n_areas] matrix[n_outcomes, n_outcomes] sampling_covariance;  // D_i
  array[n_outcomes] vector[2] area_sd_prior;
}
parameters {
  vector[n_coefficients] beta;
  vector<lower=0>[n_outcomes] area_sd;
  corr_matrix[n_outcomes] area_correlation;
}
transformed parameters {
  matrix[n_outcomes, n_outcomes] A = quad_form_diag(area_correlation, area_sd);
  vector[n_rows] expected = design * beta;
}
model {
  if (!has_flat_prior) {
    beta ~ normal(0, 10);
  }
  for (k in 1 : n_outcomes) {
    area_sd[k] ~ sd_prior(area_sd_prior[k]);
  }
  area_correlation ~ lkj_corr(2);
  for (i in 1 : n_areas) {
    // An outcome with no estimate has a residual of 0 and a variance of 1, so adds a constant.
    cell_direct[i] ~ multi_normal(is_observed[i] .* expected[row_at[i]],
                                  quad_form_diag(A, is_observed[i]) + sampling_covariance[i]);
  }
}
generated quantities {
  vector[n_rows] theta;
  {
    matrix[n_outcomes, n_areas] b;
    for (i in 1 : n_areas) {
      matrix[n_outcomes, n_outcomes] total = quad_form_diag(A, is_observed[i]) + sampling_covariance[i];
      matrix[n_outcomes, n_outcomes] shrinkage = A * quad_form_diag(inverse(total), is_observed[i]);
      b[ : , i] = multi_normal_rng(shrinkage * (cell_direct[i] - expected[row_at[i]]),
                                   add_diag(A - shrinkage * A, 1e-10));
    }
    theta = expected + to_vector(b)[place];
  }
}
