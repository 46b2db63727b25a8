"""Empirical Bayes: variances by ML or REML, then the EBLUP with its second-order MSE."""
