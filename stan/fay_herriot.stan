// The Fay-Herriot model: direct = theta + sampling error, theta = fixed * coefficients + area effect.
// The coefficients and the area effects are integrated out, then drawn exactly.
// Inputs are standardised; generated quantities are in the user's units.
functions {
#include functions/standard_deviations.stan
#include functions/row_effects.stan
#include functions/coefficients.stan
}
data {
  int<lower=1> n_rows;                          // one for each area
  vector<lower=0, upper=1>[n_rows] sampled;     // 1 where there is a direct estimate
  vector[n_rows] direct;
  vector<lower=0>[n_rows] sampling_variance;
  int<lower=1> n_fixed;
  matrix[n_rows, n_fixed] fixed;

  matrix[n_fixed, n_fixed + 1] coefficient_prior;  // a normal prior, as rows of [fixed direct]
  array[1] int<lower=1, upper=5> sd_family;
  matrix[1, 2] sd_arguments;
  matrix[1, 3] sd_transform;

  vector[n_rows] centre;                        // the way back to the user's units
  vector<lower=0>[n_rows] scale;
  vector[1] sd_to_user;
  matrix[n_fixed, n_fixed + 1] coefficient_to_user;
}
transformed data {
  matrix[n_rows, n_fixed + 1] columns = append_col(fixed, direct);
  matrix[n_fixed + 1, n_rows] columns_across = columns';
  matrix[n_fixed + 1, n_fixed + 1] prior_cross = crossprod(coefficient_prior);
  vector[0] no_penalty;
}
parameters {
  vector[1] unconstrained;
}
model {
  vector[1] sd = exp(constrained_log_sd(unconstrained, sd_transform));
  vector[n_rows] total_variance = sampling_variance + square(sd[1]);
  matrix[n_fixed + 1, n_fixed + 1] cross
    = columns_across * weight_rows(columns, sampled, total_variance) + prior_cross;
  target += marginal_log_likelihood(coefficient_factor(cross, n_fixed, no_penalty),
                                    row_log_determinant(sampled, total_variance));
  target += sd_log_prior(sd, sd_family, sd_arguments) + log_jacobian_of_sds(unconstrained, sd_transform);
}
generated quantities {
  vector[n_rows] theta;
  vector[n_fixed] coefficient;
  vector[1] standard_deviation;
  {
    vector[1] sd = exp(constrained_log_sd(unconstrained, sd_transform));
    vector[n_rows] row_variance = rep_vector(square(sd[1]), n_rows);
    matrix[n_fixed + 1, n_fixed + 1] cross
      = columns_across * weight_rows(columns, sampled, sampling_variance + row_variance)
        + prior_cross;
    vector[n_fixed] shared_noise = to_vector(normal_rng(rep_vector(0, n_fixed), 1));
    vector[n_rows] row_noise = to_vector(normal_rng(rep_vector(0, n_rows), 1));
    vector[n_fixed] shared
      = draw_coefficients(coefficient_factor(cross, n_fixed, no_penalty), no_penalty, shared_noise);
    vector[n_rows] linear_predictor = fixed * shared;
    linear_predictor += draw_row_effects(direct - linear_predictor, sampled, sampling_variance, row_variance, row_noise);
    theta = centre + scale .* linear_predictor;
    coefficient = coefficient_to_user * append_row(shared, 1);
    standard_deviation = sd_to_user .* sd;
  }
}
