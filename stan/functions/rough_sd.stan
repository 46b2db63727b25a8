/**
 * About the posterior SD of effects that have this prior SD and this information in the data.
 * Keep it a function: compiled Stan 2.35 saves garbage if a multiplier is an inline vector expression.
 */
vector rough_sd(real sd, vector information) {
  return inv_sqrt(inv_square(sd) + information);
}
