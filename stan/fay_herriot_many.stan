// The parameters of fay_herriot.stan, at a cost that does not grow with the areas.
//
// The likelihood sees the areas only through sums of smooth functions of their sampling variances,
// so a few variances, with interpolation weights, stand for them all to rounding error.
functions {
#include functions/standard_deviations.stan
#include functions/coefficients.stan

  matrix weighted_cross(matrix node_cross, vector total_variance, int width) {
    return to_matrix(node_cross * inv(total_variance), width, width);
  }
}
data {
  int<lower=1> n_fixed;
  int<lower=1> n_nodes;
  vector<lower=0>[n_nodes] node_variance;
  vector[n_nodes] node_count;                   // the areas' weights at each node, summed
  matrix[(n_fixed + 1) * (n_fixed + 1), n_nodes] node_cross;  // and [fixed direct]'s products

  matrix[n_fixed, n_fixed + 1] coefficient_prior;
  array[1] int<lower=1, upper=5> sd_family;
  matrix[1, 2] sd_arguments;
  matrix[1, 3] sd_transform;

  vector[1] sd_to_user;
  matrix[n_fixed, n_fixed + 1] coefficient_to_user;
}
transformed data {
  int width = n_fixed + 1;
  matrix[width, width] prior_cross = crossprod(coefficient_prior);
  vector[0] no_penalty;
}
parameters {
  vector[1] unconstrained;
}
model {
  vector[1] sd = exp(constrained_log_sd(unconstrained, sd_transform));
  vector[n_nodes] total_variance = node_variance + square(sd[1]);
  matrix[width, width] cross = weighted_cross(node_cross, total_variance, width) + prior_cross;
  target += marginal_log_likelihood(coefficient_factor(cross, n_fixed, no_penalty),
                                    dot_product(node_count, log(total_variance)));
  target += sd_log_prior(sd, sd_family, sd_arguments) + log_jacobian_of_sds(unconstrained, sd_transform);
}
generated quantities {
  vector[n_fixed] coefficient;
  vector[1] standard_deviation;
  {
    vector[1] sd = exp(constrained_log_sd(unconstrained, sd_transform));
    vector[n_nodes] total_variance = node_variance + square(sd[1]);
    matrix[width, width] cross = weighted_cross(node_cross, total_variance, width) + prior_cross;
    vector[n_fixed] shared_noise = to_vector(normal_rng(rep_vector(0, n_fixed), 1));
    vector[n_fixed] shared
      = draw_coefficients(coefficient_factor(cross, n_fixed, no_penalty), no_penalty, shared_noise);
    coefficient = coefficient_to_user * append_row(shared, 1);
    standard_deviation = sd_to_user .* sd;
  }
}
