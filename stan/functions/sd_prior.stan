/**
 * An SD's prior. With priors="paper" it is inverse gamma on the variance, and `prior` has the shape
 * and the scale. By default it is half-normal, and `prior` has 0 and the scale.
 */
real sd_prior_lpdf(real sd, vector prior) {
  if (prior[1] > 0) {
    return inv_gamma_lpdf(square(sd) | prior[1], prior[2]) + log(2 * sd);
  }
  return normal_lpdf(sd | 0, prior[2]);
}
