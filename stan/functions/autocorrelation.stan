/** Correlation rho^lag, for lags that are whole numbers wherever rho may be negative. */
matrix autocorrelations(real rho, vector distinct_lags, array[] int lag_index, int size) {
  vector[rows(distinct_lags)] powers;
  for (k in 1 : rows(distinct_lags)) {
    powers[k] = pow(rho, distinct_lags[k]);
  }
  return to_matrix(powers[lag_index], size, size);
}
