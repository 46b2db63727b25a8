"""The program of a latent model: its Stan, and the densities that its checks use."""
