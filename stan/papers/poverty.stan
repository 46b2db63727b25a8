// The errors-in-variables model of child poverty, sections 2.1 and 3.2; its equations are unnumbered.
//   mu_i ~ N(f(eta), sigma_mu^2)
//   X_ij ~ N(a_j + b_j mu_i + c_j mu_i^2, sigma_ij^2)
// The anchor has a = 0 and b = 1, and only food stamps have a c. A survey's zero is censored: it
// counts as the probability of a value under a threshold. The paper's priors are not public.
//
// Sampled literally, all the mu_i and all the a_j can only shift together, and barely mix. So each
// mu_i is sampled as a deviation from about where its measures put it, which changes no result.
data {
  int<lower=1> n_rows;
  int<lower=1> n_coefficients;
  matrix[n_rows, n_coefficients] design;    // of f, made orthogonal
  vector[n_rows] latent_offset;             // from the log population
  int<lower=1> n_measures;
  matrix[n_rows, n_measures] value;         // X_ij, standardised; the threshold, where censored
  matrix[n_rows, n_measures] is_measured;
  matrix[n_rows, n_measures] variance_shape;  // the variance, or what it is proportional to
  int<lower=1> n_measured;
  array[n_measured] int measured;           // places in to_vector(value)
  int<lower=0> n_censored;
  array[n_censored] int censored;
  int<lower=0> n_biases;
  matrix[n_rows, n_biases] bias_design;     // a column for each a_j, and for any covariates in it
  // Each of these has a 1 where a parameter belongs to a measure.
  matrix[n_biases, n_measures] bias_of;
  int<lower=0> n_slopes;
  matrix[n_slopes, n_measures] slope_of;
  int<lower=0> n_curvatures;
  matrix[n_curvatures, n_measures] curvature_of;
  int<lower=0> n_factors;
  matrix[n_factors, n_measures] factor_of;
  int<lower=0> n_constants;
  matrix[n_constants, n_measures] constant_of;
}
parameters {
  vector[n_coefficients] eta;
  real<lower=0> area_sd;                    // sigma_mu
  vector[n_biases] bias;
  row_vector[n_slopes] slope;
  row_vector[n_curvatures] curvature;
  row_vector<lower=0>[n_factors] factor_sd;
  row_vector<lower=0>[n_constants] constant_sd;
  vector[n_rows] deviate;
}
transformed parameters {
  vector[n_rows] theta;                     // mu
  real log_density;
  {
    vector[n_rows] expected = latent_offset + design * eta;
    matrix[n_rows, n_measures] a = bias_design * diag_pre_multiply(bias, bias_of);
    row_vector[n_measures] b = 1 + (slope - 1) * slope_of;
    row_vector[n_measures] c = curvature * curvature_of;
    matrix[n_rows, n_measures] variance = diag_post_multiply(variance_shape, 1 + (square(factor_sd) - 1) * factor_of)
                                          + rep_matrix(square(constant_sd) * constant_of, n_rows);
    // One Gauss-Newton step from `expected` towards the measures.
    matrix[n_rows, n_measures] steepness = rep_matrix(b, n_rows) + 2 * expected * c;
    matrix[n_rows, n_measures] weight = is_measured .* steepness ./ variance;
    vector[n_rows] precision = inv_square(area_sd) + (weight .* steepness) * rep_vector(1, n_measures);
    vector[n_rows] pull = (weight .* (value - a - expected * b - square(expected) * c)) * rep_vector(1, n_measures);
    theta = expected + pull ./ precision + deviate .* inv_sqrt(precision);

    vector[n_rows * n_measures] mean = to_vector(a + theta * b + square(theta) * c);
    vector[n_rows * n_measures] sd = to_vector(sqrt(variance));
    log_density = normal_lpdf(theta | expected, area_sd) - 0.5 * sum(log(precision))  // its Jacobian
                  + normal_lpdf(to_vector(value)[measured] | mean[measured], sd[measured])
                  + normal_lcdf(to_vector(value)[censored] | mean[censored], sd[censored]);
  }
}
model {
  eta ~ normal(0, 5);
  bias ~ normal(0, 5);
  slope ~ normal(0, 5);
  curvature ~ normal(0, 5);
  area_sd ~ normal(0, 1);
  factor_sd ~ normal(0, 1);
  constant_sd ~ normal(0, 1);
  target += log_density;
}
