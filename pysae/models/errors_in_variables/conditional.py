"""The errors-in-variables model at one draw of its parameters, in the paper's own terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, logsumexp

from pysae.arrays import Floats
from pysae.models.design import Design
from pysae.models.errors_in_variables.evidence import Evidence
from pysae.models.errors_in_variables.quadrature import hermite_rule
from pysae.models.names import Name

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

    def pull_and_precision(self, mu: Floats) -> tuple[Floats, Floats]:
        """The log density's slope in mu, and its Gauss-Newton curvature."""
        z, steepness = self.z(mu), (self.slope + 2 * self.curvature * mu) / self.sd
        pull, weight, rows = self.observed * z, self.observed.copy(), np.flatnonzero(self.censored)
        hazard = np.exp(-0.5 * z[rows] ** 2 - _LOG_ROOT_2PI - log_ndtr(z[rows]))
        pull[rows], weight[rows] = -hazard, hazard * (hazard + z[rows])
        return pull * steepness, weight * steepness**2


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


def log_integral(parts: list[Link], near: Floats, rule: Floats | None = None) -> Floats:
    """Each area's log likelihood of these parts, integrating mu out from a start ``near`` it."""
    mode = near
    for _ in range(4):
        pull, precision = np.sum([each.pull_and_precision(mode) for each in parts], axis=0)
        mode = mode + pull / precision
    nodes, log_weights = (hermite_rule(11) if rule is None else rule).T
    mu = mode + nodes[:, None] / np.sqrt(precision)
    density = log_weights[:, None] + sum(each.log_density(mu) for each in parts)
    return np.asarray(logsumexp(density, axis=0) - 0.5 * np.log(precision))
