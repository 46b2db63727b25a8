// Standard deviations: the scale on which NUTS moves them, and their priors.
//
// Near zero the likelihood of an SD is flat, so log SD has a long left tail under most priors and
// a plateau, with a wall at each end, under a vague inverse gamma. One monotone map takes both
// shapes to something near normal. Its constants are the columns of `shape`:
//   1  the log SD above which the data can detect the effect
//   2  the width of the plateau below that
//   3  the extra slope of the left tail
// They change how fast the sampler mixes, never the posterior.

vector constrained_log_sd(vector unconstrained, matrix shape) {
  return col(shape, 1) + 0.15 * unconstrained - col(shape, 2) .* inv_logit(-unconstrained)
         - col(shape, 3) .* log1p_exp(-unconstrained);
}

/** Log Jacobian of the map from `unconstrained` to the SDs themselves. */
real log_jacobian_of_sds(vector unconstrained, matrix shape) {
  vector[rows(unconstrained)] below = inv_logit(-unconstrained);
  return sum(constrained_log_sd(unconstrained, shape)
             + log(0.15 + col(shape, 2) .* below .* (1 - below) + col(shape, 3) .* below));
}

/**
 * Log prior density of the SDs, up to a constant. The families and their arguments a, b:
 *   1  half-normal with scale a
 *   2  half Student t with a degrees of freedom and scale b
 *   3  exponential with rate a
 *   4  inverse gamma on the variance, with shape a and scale b
 *   5  improper, proportional to sd^a: flat on the SD (0) or on the variance (1)
 */
real sd_log_prior(vector sd, array[] int family, matrix arguments) {
  real total = 0;
  for (k in 1 : rows(sd)) {
    real a = arguments[k, 1];
    real b = arguments[k, 2];
    if (family[k] == 1) {
      total += -0.5 * square(sd[k] / a);
    } else if (family[k] == 2) {
      total += -0.5 * (a + 1) * log1p(square(sd[k] / b) / a);
    } else if (family[k] == 3) {
      total += -a * sd[k];
    } else if (family[k] == 4) {
      total += -(2 * a + 1) * log(sd[k]) - b / square(sd[k]);
    } else {
      total += a * log(sd[k]);
    }
  }
  return total;
}
