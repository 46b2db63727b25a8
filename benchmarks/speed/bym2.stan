// BYM2 as it is usually written: every effect is a standard normal parameter.
data {
  int n, n_edges, n_observed;
  array[n_edges] int node_1, node_2;
  array[n_observed] int observed;
  vector[n_observed] y, se, x;
  real scaling;
}
parameters {
  real a, b;
  real<lower=0> sigma;
  real<lower=0, upper=1> share;
  vector[n] structured, independent;
}
transformed parameters {
  vector[n_observed] theta = a + b * x
    + sigma * (sqrt(share / scaling) * structured[observed] + sqrt(1 - share) * independent[observed]);
}
model {
  target += -0.5 * dot_self(structured[node_1] - structured[node_2]);
  sum(structured) ~ normal(0, 0.001 * n);
  independent ~ std_normal();
  [a, b] ~ normal(0, 10);
  sigma ~ normal(0, 1);
  share ~ beta(0.5, 0.5);
  y ~ normal(theta, se);
}
