// The nested-error model of Battese, Harter and Fuller (1988):
//   y = x' beta + area effect + unit error
// with both integrated out. It needs only sums, so no cost here grows with the records.
//
// Under a Box-Cox transform the sums depend on its power, and come as Chebyshev series in it. The
// values are over their geometric mean, which leaves no Jacobian. Otherwise each series is constant.
functions {
#include functions/standard_deviations.stan
}
data {
  int<lower=1> n_records;
  int<lower=1> n_areas;                       // those with a sample
  vector<lower=1>[n_areas] size;
  int<lower=1> n_coefficients;
  matrix[n_areas, n_coefficients] mean_x;     // of the orthogonal columns
  matrix[n_coefficients, n_coefficients] within_xx;
  int<lower=1> n_terms;
  matrix[n_areas, n_terms] mean_y;            // standardised, less the REML regression
  matrix[n_coefficients, n_terms] within_xy;
  row_vector[n_terms] within_yy;
  vector[n_terms] term_order;
  vector[n_coefficients] reml_beta;
  matrix[n_coefficients, n_coefficients] reml_root;  // it helps the sampler, and changes no result
  matrix[n_coefficients, n_coefficients + 1] coefficient_prior;
  array[2] int<lower=1, upper=5> sd_family;   // the areas' SD, then the units'
  matrix[2, 2] sd_arguments;
  matrix[2, 3] sd_transform;
}
parameters {
  vector[n_coefficients] deviate;
  vector[2] unconstrained;
  real<lower=-1, upper=1> position;           // of the power in its range; idle if there is none
}
transformed parameters {
  vector[n_coefficients] beta = reml_beta + reml_root * deviate;
  vector[2] sd = exp(constrained_log_sd(unconstrained, sd_transform));
}
model {
  vector[n_terms] chebyshev = cos(term_order * acos(position));
  vector[n_coefficients] step = reml_root * deviate;
  real within = within_yy * chebyshev - 2 * dot_product(step, within_xy * chebyshev)
                + dot_product(step, within_xx * step);
  target += -(n_records - n_areas) * log(sd[2]) - within / (2 * square(sd[2]));
  mean_y * chebyshev ~ normal(mean_x * step, sqrt(square(sd[1]) + square(sd[2]) ./ size));
  target += -0.5 * dot_self(coefficient_prior * append_row(beta, -1));
  target += sd_log_prior(sd, sd_family, sd_arguments) + log_jacobian_of_sds(unconstrained, sd_transform);
}
