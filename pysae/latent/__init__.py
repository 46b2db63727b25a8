"""The latent Gaussian model: a likelihood, and normal effects that depend on a few parameters."""
