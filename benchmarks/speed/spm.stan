// The five-knot SPM as it is usually written: every effect sampled, non-centred.
data {
  int n_rows;
  int n_areas;
  int n_times;
  array[n_rows] int area;
  array[n_rows] int time;
  vector[n_rows] direct;
  vector[n_rows] se;
  matrix[n_rows, 2] fixed;
  matrix[n_rows, 5] basis;
  vector[2 + n_times] prior_scale;
}
parameters {
  vector[2] beta;
  vector[5] gamma;
  vector[n_areas] b;
  vector[n_rows] v;
  real<lower=0> spline_sd;
  real<lower=0> area_sd;
  vector<lower=0>[n_times] interaction_sd;
}
transformed parameters {
  vector[2 + n_times] deviation = append_row(spline_sd, append_row(area_sd, interaction_sd));
  vector[n_rows] theta = fixed * beta + basis * (spline_sd * gamma) + area_sd * b[area]
                         + interaction_sd[time] .* v;
}
model {
  beta ~ normal(0, 10);
  gamma ~ std_normal();
  b ~ std_normal();
  v ~ std_normal();
  target += normal_lpdf(deviation | 0, prior_scale);
  direct ~ normal(theta, se);
}
