"""The oracle: each model from its definition, as one dense Gaussian in the user's units.

It imports nothing from pysae.
"""

import re
from dataclasses import dataclass, field

import numpy as np
from scipy import stats


def knot_positions(x, count, placement="quantile", split=None):
    def quantiles(values, k):
        return [np.quantile(values, (j + 1) / (k + 1)) for j in range(k)]

    if placement == "equal":
        return [min(x) + (max(x) - min(x)) * (j + 1) / (count + 1) for j in range(count)]
    if placement == "split":
        return quantiles(x[x < split], count // 2) + quantiles(x[x >= split], count - count // 2)
    return quantiles(x, count)


def basis_columns(x, knots, degree=1, basis="truncated", bounds=None):
    if basis == "truncated":
        return np.array([[(v - k) ** degree if v > k else 0 for k in knots] for v in x])
    if basis == "radial":
        return np.array([[abs(v - k) for k in knots] for v in x])
    low, high = bounds
    step = (high - low) / (len(knots) + 1)
    grid = [low - step * j for j in range(degree, -1, -1)] + list(knots)
    grid += [high + step * j for j in range(degree + 1)]

    def cox_de_boor(j, order, v):
        if order == 0:
            return float(j == degree + sum(v >= k for k in knots))
        rising = (v - grid[j]) / (grid[j + order] - grid[j])
        falling = (grid[j + order + 1] - v) / (grid[j + order + 1] - grid[j + 1])
        return rising * cox_de_boor(j, order - 1, v) + falling * cox_de_boor(j + 1, order - 1, v)

    size = len(knots) + degree + 1
    bsplines = np.array([[cox_de_boor(j, degree, v) for j in range(size)] for v in x])
    differences = np.eye(size)
    for _ in range(degree + 1):
        differences = differences[1:] - differences[:-1]
    return bsplines @ np.linalg.lstsq(differences, np.eye(len(knots)), rcond=None)[0]


def indicators(labels):
    levels = list(dict.fromkeys(labels))
    return levels, np.array([[float(each == level) for level in levels] for each in labels])


@dataclass
class Gaussian:
    """y = X beta + sum of Z u + e. The prior on beta is flat unless a precision is given."""

    y: np.ndarray
    sampling_covariance: np.ndarray
    fixed: np.ndarray
    fixed_names: list
    effects: list = field(default_factory=list)
    prior_mean: np.ndarray | None = None
    prior_precision: np.ndarray | None = None

    def add(self, names, columns, covariance):
        self.effects.append((list(names), np.asarray(columns, float), np.asarray(covariance)))

    def _parts(self):
        seen = ~np.isnan(self.y)
        p = self.fixed.shape[1]
        covariance = self.sampling_covariance[np.ix_(seen, seen)].copy()
        for _, columns, prior in self.effects:
            covariance += columns[seen] @ prior @ columns[seen].T
        mean = np.zeros(p) if self.prior_mean is None else self.prior_mean
        prior = np.zeros((p, p)) if self.prior_precision is None else self.prior_precision
        x, inverse = self.fixed[seen], np.linalg.inv(covariance)
        precision = x.T @ inverse @ x + prior
        beta = np.linalg.solve(precision, x.T @ inverse @ self.y[seen] + prior @ mean)
        penalty = (beta - mean) @ prior @ (beta - mean)
        return seen, covariance, inverse, precision, beta, penalty

    def log_likelihood(self):
        """At the best beta."""
        seen, covariance, _, _, beta, _ = self._parts()
        residual = self.y[seen] - self.fixed[seen] @ beta
        return -0.5 * (
            np.linalg.slogdet(2 * np.pi * covariance)[1]
            + residual @ np.linalg.solve(covariance, residual)
        )

    def log_marginal(self):
        """With beta integrated out, up to a constant."""
        *_, precision, _, penalty = self._parts()
        return self.log_likelihood() - 0.5 * (np.linalg.slogdet(precision)[1] + penalty)

    def posterior(self, row_names):
        """Names, mean and covariance of theta, beta and every effect, given the data."""
        seen, _, inverse, precision, beta, _ = self._parts()
        names = [name for block, _, _ in self.effects for name in block]
        z = np.hstack([np.empty((len(seen), 0)), *(columns for _, columns, _ in self.effects)])
        prior, start = np.zeros((len(names), len(names))), 0
        for block, _, covariance in self.effects:
            prior[start : start + len(block), start : start + len(block)] = covariance
            start += len(block)
        gain = prior @ z[seen].T @ inverse
        u = gain @ (self.y[seen] - self.fixed[seen] @ beta)
        through_beta = np.vstack([np.eye(len(beta)), -gain @ self.fixed[seen]])
        covariance = through_beta @ np.linalg.inv(precision) @ through_beta.T
        covariance[len(beta) :, len(beta) :] += prior - gain @ z[seen] @ prior
        everything = np.vstack([np.hstack([self.fixed, z]), np.eye(len(covariance))])
        return (
            [*row_names, *self.fixed_names, *names],
            everything @ np.concatenate([beta, u]),
            everything @ covariance @ everything.T,
        )


def log_prior(text, sd):
    """The log density of an SD, up to a constant."""
    family, _, rest = text.partition("(")
    a = [float(word) for word in rest.rstrip(")").split(",") if word]
    return {
        "half_normal": lambda: stats.halfnorm.logpdf(sd, scale=a[0]),
        "half_student_t": lambda: stats.t.logpdf(sd, a[0], scale=a[1]),
        "half_cauchy": lambda: stats.halfcauchy.logpdf(sd, scale=a[0]),
        "exponential": lambda: stats.expon.logpdf(sd, scale=1 / a[0]),
        "inv_gamma_variance": lambda: stats.invgamma.logpdf(sd**2, a[0], scale=a[1]) + np.log(sd),
        "flat_sd": lambda: 0.0,
        "flat_variance": lambda: np.log(sd),
    }[family]()


def log_correlation_priors(values):
    """The defaults: LKJ(2) on each matrix, and beta(2, 2) between -1 and 1, which is alike."""
    matrices = {}
    for name, value in values.items():
        matrices.setdefault(re.sub(r"[pqr], [pqr]", "", name), []).append(value)
    total = 0
    for entries in matrices.values():
        a, b, c = [*entries, 0, 0][:3]
        total += np.log(1 - a**2 - b**2 - c**2 + 2 * a * b * c)
    return total
