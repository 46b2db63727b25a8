"""The errors-in-variables model at one draw of its parameters, in the paper's own terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, logsumexp, softmax

from pysae.arrays import Floats, Mask
from pysae.formula.design import Design
from pysae.linalg.quadrature import hermite_rule
from pysae.models.errors_in_variables.evidence import Evidence
from pysae.priors.parameters import Name

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True)
class Link:
    """A normal measure of mu. Arguments ``mu`` have the areas along their last axis."""

    value: Floats
    observed: Floats
    censored: Floats
    level: Floats
    slope: float
    curvature: float
    sd: Floats

    def take(self, areas: Mask) -> "Link":
        by_area = ("value", "observed", "censored", "level", "sd")
        return replace(self, **{name: getattr(self, name)[areas] for name in by_area})

    def z(self, mu: Floats) -> Floats:
        return (self.value - self.mean(mu)) / self.sd

    def mean(self, mu: Floats) -> Floats:
        return self.level + mu * (self.slope + self.curvature * mu)

    def log_density(self, mu: Floats) -> Floats:
        z = self.z(mu)
        density = self.observed * (-0.5 * z**2 - np.log(self.sd) - _LOG_ROOT_2PI)
        rows = np.flatnonzero(self.censored)
        density[..., rows] = log_ndtr(z[..., rows])
        return np.asarray(density)

    def score_and_precision(self, mu: Floats) -> tuple[Floats, Floats]:
        """The log density's slope in mu, and its Gauss-Newton curvature."""
        z, steepness = self.z(mu), (self.slope + 2 * self.curvature * mu) / self.sd
        score, weight, rows = self.observed * z, self.observed.copy(), np.flatnonzero(self.censored)
        hazard = np.exp(-0.5 * z[rows] ** 2 - _LOG_ROOT_2PI - log_ndtr(z[rows]))
        score[rows], weight[rows] = -hazard, hazard * (hazard + z[rows])
        return score * steepness, weight * steepness**2


def links(
    latent: Design, offset: Floats, evidence: Sequence[Evidence], values: Mapping[Name, float]
) -> list[Link]:
    """The latent values' own distribution, then each measure."""
    everywhere = np.ones(len(offset))
    expected = offset + latent.fixed @ [values[name] for name in latent.names]
    nowhere, sd = 0 * everywhere, values[Name("area_sd")] * everywhere
    own = Link(expected, everywhere, nowhere, nowhere, 1, 0, sd)
    return [own, *(_link(each, values) for each in evidence)]


def _link(evidence: Evidence, values: Mapping[Name, float]) -> Link:
    def value(stem: str, default: float, **labels: str) -> float:
        return values.get(Name.of(stem, measure=evidence.name, **labels), default)

    bias = [value("bias", 0, **dict(name.labels)) for name in evidence.bias.names[1:]]
    return Link(
        value=evidence.value,
        observed=evidence.observed.astype(float),
        censored=evidence.censored.astype(float),
        level=evidence.bias.fixed @ [value("intercept", 0), *bias],
        slope=value("slope", 1),
        curvature=value("curvature", 0),
        sd=np.sqrt(value("variance", 1) * evidence.shape + value("constant_variance", 0)),
    )


def _mode_and_precision(parts: list[Link], near: Floats, n_steps: int) -> tuple[Floats, Floats]:
    for _ in range(n_steps):
        score, precision = np.sum([each.score_and_precision(near) for each in parts], axis=0)
        near = near + score / precision
    return near, precision


def latent_draws(parts: list[Link], rng: np.random.Generator, n: int) -> Floats:
    """Draws of mu by area, from its density on a fine grid about the mode."""
    mode, precision = _mode_and_precision(parts, parts[0].value, 12)
    nodes, step = np.linspace(-8, 8, 161, retstep=True)
    density = sum(each.log_density(mode + nodes[:, None] / np.sqrt(precision)) for each in parts)
    cumulative = np.cumsum(softmax(density, axis=0), axis=0)
    node = np.sum(cumulative[:-1] < rng.random((n, 1, len(mode))), axis=1)
    return np.asarray(
        mode + (nodes[node] + step * (rng.random(node.shape) - 0.5)) / np.sqrt(precision)
    )


def _integrand(parts: list[Link], near: Floats, rule: Floats | None) -> tuple[Floats, Floats]:
    """Nodes for mu, from a start ``near`` it, and the log of each one's share of the integral."""
    mode, precision = _mode_and_precision(parts, near, 4)
    nodes, log_weights = (hermite_rule(11) if rule is None else rule).T
    mu = mode + nodes[:, None] / np.sqrt(precision)
    density = log_weights[:, None] + sum(each.log_density(mu) for each in parts)
    return mu, density - 0.5 * np.log(precision)


def log_integral(parts: list[Link], near: Floats, rule: Floats | None = None) -> Floats:
    """Each area's log likelihood of these parts, with mu integrated out."""
    return np.asarray(logsumexp(_integrand(parts, near, rule)[1], axis=0))


def moments(link: Link, given: list[Link], near: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of a measure's expectation, given other parts."""
    mu, density = _integrand(given, near, None)
    weights, expected = softmax(density, axis=0), link.mean(mu)
    mean = np.sum(weights * expected, axis=0)
    return mean, np.sum(weights * (expected - mean) ** 2, axis=0)
