"""The Gini coefficient: the mean absolute difference between two records, over twice the mean."""

import numpy as np

from pysae.arrays import Floats


def gini(values: Floats, weights: Floats) -> Floats:
    """For each column of weights. It is NaN unless the weights and the values sum to over 0."""
    order = np.argsort(values)
    values, weights = values[order], weights[order]
    population, total = weights.sum(axis=0), values @ weights
    balance = 2 * np.cumsum(weights, axis=0) - weights - population
    found = values @ (weights * balance) / (population * total)
    return np.where((population > 0) & (total > 0), found, np.nan)


def influence(values: Floats, weight: Floats) -> Floats:
    """The derivative of the coefficient by each record's weight."""
    order = np.argsort(values)
    y, w = values[order], weight[order]
    population, total = w.sum(), w @ y
    distances = y * (2 * np.cumsum(w) - population) + total - 2 * np.cumsum(w * y)
    coefficient, found = gini(y, w[:, None])[0], np.empty(len(y))
    found[order] = distances / (population * total) - coefficient * (1 / population + y / total)
    return found
