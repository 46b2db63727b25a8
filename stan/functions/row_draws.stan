/** theta, with each row's own normal effect drawn given its direct estimate, if it has one. */
vector with_row_effects_rng(vector mean, vector variance, array[] int observed, vector direct,
                            vector direct_se) {
  vector[rows(mean)] weight = rep_vector(0, rows(mean));
  vector[rows(mean)] theta = mean;
  weight[observed] = variance[observed] ./ (variance[observed] + square(direct_se));
  theta[observed] += weight[observed] .* (direct - mean[observed]);
  return theta + sqrt(variance .* (1 - weight)) .* to_vector(normal_rng(rep_vector(0, rows(mean)), 1));
}
