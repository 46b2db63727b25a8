"""Each family's distribution from SciPy, given the size, theta and the dispersion."""

import numpy as np
from scipy import stats
from scipy.special import expit

ORACLES = {
    "binomial": lambda n, theta, k: stats.binom(n, expit(theta)),
    "poisson": lambda n, theta, k: stats.poisson(n * np.exp(theta)),
    "negative-binomial": lambda n, theta, k: stats.nbinom(k, k / (k + n * np.exp(theta))),
    "beta-binomial": lambda n, theta, k: stats.betabinom(n, k * expit(theta), k * expit(-theta)),
}
