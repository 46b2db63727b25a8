// The model of the mean and the variance, equations 2.1 and 2.3.
//   Y_ij = X_ij' beta + b_i + e_ij,  e_ij ~ N(0, sigma_ij^2 / n_ij)
//   log sigma_ij^2 = X_ij' tau + v_i
// where b_i ~ N(0, sigma_b^2) and v_i ~ N(0, sigma_v^2).
//
// Nothing is integrated out. The multipliers help the sampler, and change no result.
functions {
#include functions/sd_prior.stan
#include functions/rough_sd.stan
}
data {
  int<lower=1> n_rows;
  int<lower=1> n_observed;
  array[n_observed] int<lower=1, upper=n_rows> observed;
  vector[n_observed] direct;                // Y_ij, standardised
  vector<lower=0>[n_observed] size;         // n_ij
  int<lower=1> n_coefficients;
  matrix[n_rows, n_coefficients] design;    // X, made orthogonal
  int<lower=1> n_variance_coefficients;
  matrix[n_observed, n_variance_coefficients] variance_design;
  vector[n_observed] variance_centre;       // a typical log sigma^2, so that tau is near 0
  int<lower=0, upper=1> has_flat_prior;
  int<lower=1> n_areas;
  array[n_rows] int<lower=1, upper=n_areas> area;
  vector<lower=0>[n_areas] area_information;
  vector[2] area_sd_prior;
  vector[2] variance_sd_prior;
}
parameters {
  vector[n_coefficients] beta;
  vector[n_variance_coefficients] tau;
  real<lower=0> area_sd;                    // sigma_b
  real<lower=0> variance_sd;                // sigma_v
  vector<multiplier=rough_sd(area_sd, area_information)>[n_areas] area_effect;  // b_i
  vector<multiplier=inv_sqrt(inv_square(variance_sd) + 1)>[n_areas] variance_effect;  // v_i
}
transformed parameters {
  vector[n_rows] theta = design * beta + area_effect[area];
  vector[n_observed] log_variance = variance_centre + variance_design * tau + variance_effect[area[observed]];
  vector[n_observed] error_sd = sqrt(exp(log_variance) ./ size);
}
model {
  if (!has_flat_prior) {
    beta ~ normal(0, 10);
    tau ~ normal(0, 2);
  }
  area_sd ~ sd_prior(area_sd_prior);
  area_effect ~ normal(0, area_sd);
  variance_sd ~ sd_prior(variance_sd_prior);
  variance_effect ~ normal(0, variance_sd);
  direct ~ normal(theta[observed], error_sd);
}
generated quantities {
  vector[n_observed] log_lik;
  for (i in 1 : n_observed) {
    log_lik[i] = normal_lpdf(direct[i] | theta[observed[i]], error_sd[i]);
  }
}
