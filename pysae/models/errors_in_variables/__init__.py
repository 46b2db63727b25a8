"""Several biased, noisy measures of one latent value in each area."""
