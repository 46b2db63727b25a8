"""A mixed model with every Gaussian term integrated out, so that only its variances are sampled."""
