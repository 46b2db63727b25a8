// One latent value m for each area, integrated out of several measures of it.
//
// A measure is normal around level + slope * m + curve * m^2, so the uncensored ones together give
// the log density p1 m + p2 m^2 + p3 m^3 + p4 m^4. Each censored measure multiplies the density by
// Phi(z0 + z1 m + z2 m^2), and has those three columns in `limits`.

/**
 * Nearly the density's mode, and its SD there, by Newton steps from `start`. `least` is a precision
 * that the density is known to have, which keeps a step finite where the quartic is flat.
 */
matrix latent_peak(vector p1, vector p2, vector p3, vector p4, matrix limits, int n_limits,
                   vector start, real least, int n_steps) {
  int n = rows(p1);
  vector[n] m = start;
  vector[n] precision;
  for (step in 1 : n_steps) {
    vector[n] cubic = 3 * p3;
    vector[n] quartic = 4 * p4 .* m;
    vector[n] gradient = p1 + m .* (2 * p2 + m .* (cubic + quartic));
    precision = fmax(-2 * p2 - m .* (2 * cubic + 3 * quartic), least);
    for (k in 1 : n_limits) {
      vector[n] bend = col(limits, 3 * k) .* m;
      vector[n] z = col(limits, 3 * k - 2) + m .* (col(limits, 3 * k - 1) + bend);
      vector[n] steepness = col(limits, 3 * k - 1) + 2 * bend;
      // Below -35 Phi underflows; the ratio of density to probability is then about -z.
      vector[n] kept = fmax(z, -35);
      vector[n] hazard = exp(-0.5 * square(kept)) ./ erfc(-kept / sqrt2()) * sqrt(2 / pi()) + kept - z;
      gradient += steepness .* hazard;
      precision += square(steepness) .* hazard .* (hazard + z);
    }
    m += gradient ./ precision;
  }
  return append_col(m, inv_sqrt(precision));
}

/** The quartic less its value at `m`, as the coefficients of t to t^4 for a move of t SDs. */
matrix quartic_around(vector p1, vector p2, vector p3, vector p4, vector m, vector sd) {
  int n = rows(p1);
  vector[n] quartic = p4 .* m;
  vector[n] variance = square(sd);
  vector[n] first = sd .* (p1 + m .* (2 * p2 + m .* (3 * p3 + 4 * quartic)));
  vector[n] second = variance .* (p2 + m .* (3 * p3 + 6 * quartic));
  return append_col(append_col(first, second),
                    append_col(variance .* sd .* (p3 + 4 * quartic), square(variance) .* p4));
}

/** The same for limit `k`: the coefficients of 1, t and t^2 in its z. */
matrix limit_around(matrix limits, int k, vector m, vector sd) {
  vector[rows(limits)] bend = col(limits, 3 * k) .* m;
  return append_col(col(limits, 3 * k - 2) + m .* (col(limits, 3 * k - 1) + bend),
                    append_col(sd .* (col(limits, 3 * k - 1) + 2 * bend),
                               square(sd) .* col(limits, 3 * k)));
}

/** Phi, with a floor where it would underflow, some 37 SDs out. */
matrix floored_phi(matrix z) {
  return 0.5 * erfc(-z / sqrt2()) + 1e-300;
}

/**
 * The log integral of the density, by Gauss-Hermite quadrature around its `mode`. `powers` holds
 * the nodes to the powers 0 to 4, by row; `weights` are for an integrand with its own kernel.
 */
vector latent_log_integral(vector p1, vector p2, vector p3, vector p4, matrix limits, int n_limits,
                           matrix mode, matrix powers, vector weights) {
  int n = rows(p1);
  vector[n] m = col(mode, 1);
  vector[n] sd = col(mode, 2);
  matrix[n, 4] quartic = quartic_around(p1, p2, p3, p4, m, sd);
  matrix[n, rows(weights)] density = exp(quartic * powers[2 : 5]);
  for (k in 1 : n_limits) {
    matrix[n, 3] limit = limit_around(limits, k, m, sd);
    matrix[n, rows(weights)] z = limit * powers[1 : 3];
    density .*= floored_phi(z);
  }
  return m .* (p1 + m .* (p2 + m .* (p3 + m .* p4))) + log(sd .* (density * weights));
}

/**
 * A draw of each latent value: an independence Metropolis chain with one proposal, a little wider
 * than the mode, for each column of the standard normal `noise`.
 */
vector draw_latent(vector p1, vector p2, vector p3, vector p4, matrix limits, int n_limits,
                   matrix mode, matrix noise, matrix uniform, int n_proposals) {
  int n = rows(p1);
  vector[n] m = col(mode, 1);
  vector[n] sd = 1.1 * col(mode, 2);
  matrix[n, 4] quartic = quartic_around(p1, p2, p3, p4, m, sd);
  vector[n] current = rep_vector(0, n);
  vector[n] current_weight = rep_vector(0, n);
  for (step in 1 : n_proposals) {
    vector[n] t = col(noise, step);
    vector[n] log_weight = t .* (col(quartic, 1) + t .* (col(quartic, 2) + 0.5
                                 + t .* (col(quartic, 3) + t .* col(quartic, 4))));
    for (k in 1 : n_limits) {
      matrix[n, 3] limit = limit_around(limits, k, m, sd);
      matrix[n, 1] z = to_matrix(col(limit, 1) + t .* (col(limit, 2) + t .* col(limit, 3)), n, 1);
      log_weight += log(to_vector(floored_phi(z)));
    }
    vector[n] taken = rep_vector(1, n);
    if (step > 1) {
      taken = ceil(fmin(fmax(log_weight - current_weight - log(col(uniform, step)), 0), 1));
    }
    current += taken .* (t - current);
    current_weight += taken .* (log_weight - current_weight);
  }
  return m + sd .* current;
}
