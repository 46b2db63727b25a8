// The child poverty model as the paper writes it, with every county's true value sampled.
// Measure 1 is the anchor, 3 has a constant variance besides, and 6 is quadratic.
data {
  int n_areas;
  vector[n_areas] log_children;
  int n_seen;
  array[n_seen] int area;
  array[n_seen] int measure;
  vector[n_seen] value;
  vector[n_seen] shape;
  vector[n_seen] has_constant;
  vector[n_seen] is_quadratic;
  int n_under;
  array[n_under] int under_area;
  array[n_under] int under_measure;
  vector[n_under] threshold;
  vector[n_under] under_shape;
}
parameters {
  real level;
  real<lower=0> area_sd;
  vector[5] intercept;
  vector[5] slope;
  real curvature;
  vector<lower=0>[6] variance;
  real<lower=0> constant_variance;
  vector[n_areas] theta;
}
transformed parameters {
  vector[8] deviation = append_row(area_sd, sqrt(append_row(variance, constant_variance)));
}
model {
  vector[6] a = append_row(0, intercept);
  vector[6] b = append_row(1, slope);
  vector[n_seen] mu = theta[area];
  theta ~ normal(log_children + level, area_sd);
  value ~ normal(a[measure] + b[measure] .* mu + curvature * is_quadratic .* square(mu),
                 sqrt(variance[measure] .* shape + constant_variance * has_constant));
  target += normal_lcdf(threshold | a[under_measure] + b[under_measure] .* theta[under_area],
                        sqrt(variance[under_measure] .* under_shape));
}
