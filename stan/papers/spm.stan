// Bhadra, Ghosh and Kim (2012), equation 2: the basic semiparametric model.
//   Y_ij = X_ij' beta + Z_ij' gamma + b_i + u_ij + e_ij
// where gamma_k ~ N(0, sigma_gamma^2), b_i ~ N(0, sigma_b^2) and u_ij ~ N(0, psi_j^2).
//
// Sampled literally, u_ij sticks wherever psi_j nears zero. So it is integrated out of the
// likelihood and drawn afterwards. The multipliers and the axes, which are rotations, help the
// sampler, and change no result.
functions {
#include functions/sd_prior.stan
#include functions/rough_sd.stan
#include functions/row_draws.stan
}
data {
  int<lower=1> n_rows;
  int<lower=1> n_observed;
  array[n_observed] int<lower=1, upper=n_rows> observed;
  vector[n_observed] direct;                // Y_ij, standardised
  vector<lower=0>[n_observed] direct_se;    // sigma_ij
  int<lower=1> n_coefficients;
  matrix[n_rows, n_coefficients] design;    // X, made orthogonal
  int<lower=0, upper=1> has_flat_prior;
  int<lower=1> n_times;
  array[n_rows] int<lower=1, upper=n_times> time;
  int<lower=1> n_variances;                 // one for each observed time
  matrix[n_times, n_variances] variance_weights;
  array[n_variances] vector[2] interaction_sd_prior;
  int<lower=1> n_areas;
  array[n_rows] int<lower=1, upper=n_areas> area;
  vector<lower=0>[n_areas] area_information;
  vector[2] area_sd_prior;
  int<lower=0> n_knots;
  matrix[n_rows, n_knots] basis;            // Z, less what X spans
  matrix[n_knots, n_knots] spline_axes;
  vector<lower=0>[n_knots] spline_information;
  vector[2] spline_sd_prior;
}
parameters {
  vector[n_coefficients] beta;
  real<lower=0> spline_sd;                  // sigma_gamma; idle if there are no knots
  vector[n_knots] spline_deviate;
  real<lower=0> area_sd;                    // sigma_b
  vector<multiplier=rough_sd(area_sd, area_information)>[n_areas] area_effect;  // b_i
  vector<lower=0>[n_variances] interaction_sd;  // psi_j
}
transformed parameters {
  vector[n_knots] spline_multiplier = inv_sqrt(inv_square(spline_sd) + spline_information);
  vector[n_knots] gamma = spline_axes * (spline_multiplier .* spline_deviate);
  vector[n_rows] expected = design * beta + basis * gamma + area_effect[area];
  vector[n_rows] row_variance = (variance_weights * square(interaction_sd))[time];
  vector[n_observed] total_sd = sqrt(square(direct_se) + row_variance[observed]);
}
model {
  if (!has_flat_prior) {
    beta ~ normal(0, 10);
  }
  spline_sd ~ sd_prior(spline_sd_prior);
  gamma ~ normal(0, spline_sd);
  target += sum(log(spline_multiplier));    // the Jacobian of gamma
  area_sd ~ sd_prior(area_sd_prior);
  area_effect ~ normal(0, area_sd);
  for (j in 1 : n_variances) {
    interaction_sd[j] ~ sd_prior(interaction_sd_prior[j]);
  }
  direct ~ normal(expected[observed], total_sd);
}
generated quantities {
  vector[n_rows] theta = with_row_effects_rng(expected, row_variance, observed, direct, direct_se);
  vector[n_observed] log_lik;
  for (i in 1 : n_observed) {
    log_lik[i] = normal_lpdf(direct[i] | expected[observed[i]], total_sd[i]);
  }
}
