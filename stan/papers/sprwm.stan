// Bhadra, Ghosh and Kim (2012), equation 3: the semiparametric random walk model.
//   Y_ij = X_ij' beta + Z_ij' gamma + b_i + v_j + u_ij + e_ij
// where v_j ~ N(v_(j-1), sigma_v^2) from v_0 = 0, and the rest is as in equation 2.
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
  int<lower=1> n_steps;
  matrix[n_times, n_steps] steps_taken;     // sums the steps up to each time
  matrix[n_coefficients, n_times] time_overlap;
  matrix[n_steps, n_steps] time_axes;
  vector<lower=0>[n_steps] time_information;
  vector[2] time_sd_prior;
}
parameters {
  vector[n_coefficients] beta;
  real<lower=0> spline_sd;                  // sigma_gamma; idle if there are no knots
  vector[n_knots] spline_deviate;
  real<lower=0> area_sd;                    // sigma_b
  vector<multiplier=rough_sd(area_sd, area_information)>[n_areas] area_effect;  // b_i
  real<lower=0> time_sd;                    // sigma_v
  vector<multiplier=rough_sd(time_sd, time_information)>[n_steps] time_rotated;
  vector<lower=0>[n_variances] interaction_sd;  // psi_j
}
transformed parameters {
  vector[n_knots] spline_multiplier = inv_sqrt(inv_square(spline_sd) + spline_information);
  vector[n_knots] gamma = spline_axes * (spline_multiplier .* spline_deviate);
  vector[n_steps] time_step = time_axes * time_rotated;
  vector[n_times] time_effect = steps_taken * time_step;  // v_j
  // beta takes in what X spans of the walk, which could otherwise trade places with it.
  vector[n_rows] expected = design * (beta - time_overlap * time_effect)
                            + basis * gamma + area_effect[area] + time_effect[time];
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
  time_sd ~ sd_prior(time_sd_prior);
  time_step ~ normal(0, time_sd);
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
