// The anchored model. An area has a place for the survey at each time, then for each anchor time.
//   truth  = truth columns + the area's level + its own random walk
//   survey = truth + gap columns + the area's gap (constant and decaying) + autocorrelated error
//   anchor = truth + its own error, if it has any
// Every Gaussian term is integrated out, then drawn exactly from its conditional distribution.
// Inputs are standardised; generated quantities are on the model's scale, in the user's units.
functions {
#include functions/standard_deviations.stan
#include functions/autocorrelation.stan
#include functions/coefficients.stan

  /** Covariance over time of an area's truth about its regression. */
  matrix truth_covariance(vector sd, matrix steps) {
    return square(sd[3]) + square(sd[4]) * (steps * steps');
  }

  /** Covariance over time of an area's gap between survey and truth. */
  matrix gap_covariance(vector sd, matrix decay) {
    return square(sd[5]) + square(sd[6]) * decay;
  }
}
data {
  int<lower=1> n_areas;
  int<lower=2> n_times;
  int<lower=n_times + 1> n_places;
  int<lower=1> n_fixed;
  int<lower=1> n_shared;                          // fixed, then the nation's steps, then the gap's
  array[n_places] int<lower=1, upper=n_times> time_of_place;
  matrix[n_times, n_times - 1] steps;             // a unit walk that is 0 at the first anchor time
  int<lower=1> n_lags;
  vector[n_lags] distinct_lags;
  array[n_times * n_times] int<lower=1, upper=n_lags> lag_index;

  array[n_areas] vector<lower=0, upper=1>[n_places] present;
  array[n_areas] vector<lower=0>[n_places] se;    // 0 where absent, and for an exact anchor
  array[n_areas] matrix[n_places, n_shared + 1] columns;  // [design observations]; 0 where absent
  matrix[n_areas * n_times, n_shared] truth_design;       // by area, then time
  matrix[n_areas * n_times, n_shared] survey_design;

  matrix[n_fixed, n_shared + 1] coefficient_prior;
  // time_sd, drift_sd, level_sd, process_sd, area_gap_sd, decaying_gap_sd, se_factor
  array[7] int<lower=1, upper=5> sd_family;
  matrix[7, 2] sd_arguments;
  matrix[7, 3] sd_transform;
  matrix<lower=0>[2, 2] autocorrelation_prior;    // beta shapes: of the gap, of the sampling error

  // The posterior's mode and a root of its covariance there: they change the mixing alone.
  vector[9] start;
  matrix[9, 9] preconditioner;

  int<lower=1> n_reported;
  array[n_reported] int<lower=1, upper=n_areas * n_times> reported;
  real centre;
  real<lower=0> scale;
  vector[7] sd_to_user;
  int<lower=1> n_coefficients;
  matrix[n_coefficients, n_shared + 1] coefficient_to_user;
}
transformed data {
  int n_steps = n_times - 1;
  array[2 * n_steps] int penalised_sd_index = append_array(rep_array(1, n_steps), rep_array(2, n_steps));
  matrix[n_shared + 1, n_shared + 1] prior_cross = crossprod(coefficient_prior);
  matrix[n_places, n_times] sees_truth = diag_matrix(rep_vector(1, n_times))[time_of_place];
  matrix[n_places, n_times] sees_gap
    = append_row(diag_matrix(rep_vector(1, n_times)), rep_matrix(0, n_places - n_times, n_times));
  vector[n_places] is_anchor = 1 - sees_gap * rep_vector(1, n_times);
  array[n_areas] matrix[n_places, n_places] both_present;
  array[n_areas] matrix[n_places, n_places] survey_errors;
  array[n_areas] matrix[n_places, n_places] other_errors;
  for (i in 1 : n_areas) {
    both_present[i] = present[i] * present[i]';
    survey_errors[i] = se[i] * se[i]';
    other_errors[i] = diag_matrix(is_anchor .* square(se[i]) + 1 - present[i]);
  }
}
parameters {
  vector[9] unconstrained;
}
model {
  vector[9] point = start + preconditioner * unconstrained;
  vector[7] free_sd = head(point, 7);
  vector[7] sd = exp(constrained_log_sd(free_sd, sd_transform));
  vector[2] rho = inv_logit(tail(point, 2));
  matrix[n_times, n_times] decay = autocorrelations(rho[1], distinct_lags, lag_index, n_times);
  matrix[n_times, n_times] overlap = autocorrelations(rho[2], distinct_lags, lag_index, n_times);
  matrix[n_places, n_places] effects = sees_truth * truth_covariance(sd, steps) * sees_truth'
                                       + sees_gap * gap_covariance(sd, decay) * sees_gap';
  matrix[n_places, n_places] errors = square(sd[7]) * (sees_gap * overlap * sees_gap');
  matrix[n_shared + 1, n_shared + 1] cross = prior_cross;
  real log_det = 0;
  // With a dozen places or more, a factorisation for each area beats vector operations across them.
  for (i in 1 : n_areas) {
    matrix[n_places, n_places] root
      = cholesky_decompose(both_present[i] .* effects + survey_errors[i] .* errors + other_errors[i]);
    matrix[n_places, n_shared + 1] whitened = mdivide_left_tri_low(root, columns[i]);
    cross += whitened' * whitened;
    log_det += 2 * sum(log(diagonal(root)));
  }
  vector[2 * n_steps] penalised_sd = sd[penalised_sd_index];
  target += marginal_log_likelihood(coefficient_factor(cross, n_fixed, penalised_sd), log_det);
  target += sd_log_prior(sd, sd_family, sd_arguments) + log_jacobian_of_sds(free_sd, sd_transform);
  // The beta priors, with the Jacobian of inv_logit.
  target += dot_product(col(autocorrelation_prior, 1), log(rho))
            + dot_product(col(autocorrelation_prior, 2), log1m(rho));
}
generated quantities {
  vector[n_reported] theta;
  vector[n_reported] survey_mean;
  vector[n_coefficients] coefficient;
  vector[7] standard_deviation;
  vector[2] autocorrelation;
  {
    vector[9] point = start + preconditioner * unconstrained;
    vector[7] free_sd = head(point, 7);
    vector[7] sd = exp(constrained_log_sd(free_sd, sd_transform));
    vector[2] rho = inv_logit(tail(point, 2));
    matrix[n_times, n_times] decay = autocorrelations(rho[1], distinct_lags, lag_index, n_times);
    matrix[n_times, n_times] overlap = autocorrelations(rho[2], distinct_lags, lag_index, n_times);
    matrix[n_times, n_times] of_truth = truth_covariance(sd, steps);
    matrix[n_times, n_times] of_gap = gap_covariance(sd, decay);
    matrix[n_places, n_places] effects = sees_truth * of_truth * sees_truth' + sees_gap * of_gap * sees_gap';
    matrix[n_places, n_places] errors = square(sd[7]) * (sees_gap * overlap * sees_gap');
    matrix[n_shared + 1, n_shared + 1] cross = prior_cross;
    array[n_areas] matrix[n_places, n_places] roots;
    for (i in 1 : n_areas) {
      roots[i] = cholesky_decompose(both_present[i] .* effects + survey_errors[i] .* errors + other_errors[i]);
      matrix[n_places, n_shared + 1] whitened = mdivide_left_tri_low(roots[i], columns[i]);
      cross += whitened' * whitened;
    }
    vector[2 * n_steps] penalised_sd = sd[penalised_sd_index];
    matrix[n_shared + 1, n_shared + 1] factor = coefficient_factor(cross, n_fixed, penalised_sd);
    vector[n_shared] shared_noise = to_vector(normal_rng(rep_vector(0, n_shared), 1));
    vector[n_shared] shared = draw_coefficients(factor, penalised_sd, shared_noise);

    // Matheron's rule: simulate every area from the prior, then move it by what its data add.
    matrix[n_times, n_areas] truth_noise
      = to_matrix(normal_rng(rep_vector(0, n_times * n_areas), 1), n_times, n_areas);
    matrix[n_times + 1, n_areas] gap_noise
      = to_matrix(normal_rng(rep_vector(0, n_times * n_areas + n_areas), 1), n_times + 1, n_areas);
    matrix[n_places, n_areas] error_noise
      = to_matrix(normal_rng(rep_vector(0, n_places * n_areas), 1), n_places, n_areas);
    matrix[n_times, n_areas] truth = append_col(rep_vector(sd[3], n_times), sd[4] * steps) * truth_noise;
    matrix[n_times, n_areas] gap
      = append_col(rep_vector(sd[5], n_times), sd[6] * cholesky_decompose(decay)) * gap_noise;
    matrix[n_places, n_areas] unit_errors = cholesky_decompose(errors + diag_matrix(is_anchor)) * error_noise;
    matrix[n_places, n_areas] simulated = sees_truth * truth + sees_gap * gap;
    matrix[n_places, n_areas] weighted_residual;
    for (i in 1 : n_areas) {
      vector[n_places] difference = columns[i] * append_row(-shared, 1)
                                    - present[i] .* col(simulated, i) - se[i] .* col(unit_errors, i);
      weighted_residual[ : , i] = mdivide_right_tri_low(mdivide_left_tri_low(roots[i], difference)', roots[i])';
    }
    truth += of_truth * sees_truth' * weighted_residual;
    gap += of_gap * sees_gap' * weighted_residual;
    theta = centre + scale * (truth_design * shared + to_vector(truth))[reported];
    survey_mean = centre + scale * (survey_design * shared + to_vector(truth + gap))[reported];
    coefficient = coefficient_to_user * append_row(shared, 1);
    standard_deviation = sd_to_user .* sd;
    autocorrelation = rho;
  }
}
