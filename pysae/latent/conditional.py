"""The distribution of the effects given the data, at one value of the parameters."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pysae.arrays import Floats
from pysae.latent.matrices import ModelMatrices, Parameters
from pysae.linalg.blocks import root, times, transposed
from pysae.linalg.equations import Covariances, MixedModelEquations
from pysae.linalg.score import Score
from pysae.linalg.simulation import Latent, Simulation


class Sites(NamedTuple):
    """For each sampled row, a normal likelihood that stands in for its own.

    ``response`` is on the model's scale, as is ``theta``, the point near which the two agree.
    """

    response: Floats
    precision: Floats
    theta: Floats

    def log_density(self, theta: Floats, variance: Floats | float = 0) -> Floats:
        """Of the responses, where theta has this mean and ``variance``."""
        precision = self.precision / (1 + self.precision * variance)
        distance = precision * (self.response - theta) ** 2
        return np.asarray(np.log(np.abs(precision) / (2 * np.pi)) - distance) / 2


class Effects(NamedTuple):
    """Joint draws on the standardised scale, one to a column.

    ``of_areas`` runs through all the areas for each kind of area effect in turn, and ``of_groups``
    has the sparse effects that are reported.
    """

    coefficients: Floats
    of_areas: Floats
    of_groups: Floats
    theta: Floats


class Conditional:
    """As it stands, this is the exact distribution under a normal likelihood.

    For any other likelihood, a subclass finds the ``sites`` that make the model a normal one.
    ``next_sites`` are the best ones to start from nearby. Without ``prior_rows``, the coefficients
    have a flat prior.
    """

    sites: Sites | None = None
    next_sites: Sites | None = None

    def __init__(
        self, matrices: ModelMatrices, parameters: Parameters, prior_rows: Floats | None
    ) -> None:
        self.matrices, self.parameters, self.prior_rows = matrices, parameters, prior_rows

    @cached_property
    def covariances(self) -> Covariances:
        return self.matrices.covariances(*self.parameters)

    @cached_property
    def equations(self) -> MixedModelEquations:
        return MixedModelEquations(self.matrices, self.covariances, self.prior_rows)

    def _solved(self, covariances: Covariances, sites: Sites) -> MixedModelEquations:
        working = self.matrices.with_sites(sites.response, sites.precision)
        covariances = replace(covariances, errors=working.errors)
        return MixedModelEquations(working, covariances, self.prior_rows)

    @property
    def log_marginal(self) -> float:
        """The log marginal likelihood, less a constant that no parameter changes."""
        return self.equations.log_marginal()

    @cached_property
    def score(self) -> Score:
        return Score(self.equations)

    def change_towards(self, parameters: Parameters) -> float:
        """What a small move to other parameters adds to `log_marginal`, to first order."""
        return self.score.towards(self._covariances_at(parameters))

    def average_information(self, nearby: Sequence[Parameters]) -> Floats:
        """Among the moves to these parameters. A dispersion counts as a variance in each error."""
        matrices, moved = self.matrices, []
        own = matrices.model.positions(list(matrices.model.likelihood_sds))
        in_each_row = matrices.sampled[..., None] * np.eye(matrices.grid.area_size)
        for each in nearby:
            found, added = self._covariances_at(each), each.moments - self.parameters.moments
            moved.append(replace(found, errors=found.errors + added[own, own].sum() * in_each_row))
        return self.score.average_information(moved)

    def _covariances_at(self, parameters: Parameters) -> Covariances:
        """Those of the `equations` at other parameters, with any sites as they are."""
        moved = self.matrices.covariances(*parameters)
        return replace(moved, errors=self.equations.covariances.errors) if self.sites else moved

    def coefficients(self) -> Floats:
        """The estimates of the standardised coefficients, the fixed and then the shared."""
        return self.equations.to_coefficients @ self.equations.coefficients[:, 0]

    def draws(self, rng: np.random.Generator, n: int) -> Effects:
        equations, simulation = self.equations, Simulation(self.equations)
        drawn = simulation.draws(rng.standard_normal((simulation.n_noise, n)))
        of_groups = drawn.fields
        if fields := equations.fields:
            blocks = zip(
                self.matrices.model.sparse, fields.scales, fields.layout.spans, strict=True
            )
            reported = [sd * of_groups[span] for block, sd, span in blocks if block.names]
            of_groups = np.vstack([of_groups[:0], *reported])
        return Effects(
            equations.to_coefficients @ drawn.coefficients,
            self._area_effects(drawn, rng),
            of_groups,
            self.matrices.grid.rows(drawn.theta),
        )

    def _area_effects(self, drawn: Latent, rng: np.random.Generator) -> Floats:
        """Given the sum of all the effects that are an area's own, the data tell nothing more."""
        n, matrices, equations = drawn.theta.shape[2], self.matrices, self.equations
        if not matrices.model.area_effect_names:
            return np.empty((0, n))
        own = drawn.theta - times(equations.design, drawn.coefficients)
        if equations.fields:
            own -= equations.fields.to_rows(drawn.fields)
        prior, blocks = matrices.area_covariance(self.parameters.moments), self.covariances.effects
        # With no effect for each row the blocks are singular, and this ridge is their rounding.
        ridge = 1e-10 * blocks.max() * np.eye(blocks.shape[1]) + 1e-300
        cross = matrices.loadings @ prior
        gain = transposed(np.linalg.solve(blocks + ridge, cross))
        noise = rng.standard_normal((*gain.shape[:2], n))
        effects = gain @ own + root(prior - gain @ cross) @ noise
        return np.asarray(effects.swapaxes(0, 1).reshape(-1, n))

    def held_out(self) -> tuple[Floats, Floats]:
        """Each sampled row's theta given all the other rows: its mean and its variance."""
        return self._cavities(self.equations)

    def _cavities(self, equations: MixedModelEquations) -> tuple[Floats, Floats]:
        matrices, scale = self.matrices, self.matrices.scaled.scale[self.matrices.seen]
        error, total = map(matrices.at_sampled, equations.deletions())
        noise = matrices.at_sampled(np.diagonal(equations.covariances.errors, 0, 1, 2))
        # A row that alone determines a coefficient has a flat prior.
        variance = np.where(np.isnan(total), 1e9 * noise, np.maximum(total - noise, 1e-12 * noise))
        mean = matrices.at_sampled(equations.data.direct[..., 0]) - np.nan_to_num(error)
        return matrices.scaled.centre[matrices.seen] + scale * mean, scale**2 * variance


class Profiled(Conditional):
    """A normal likelihood for ML, in which the coefficients are estimated and not integrated."""

    @property
    def log_marginal(self) -> float:
        return self.matrices.log_profile(self.equations)

    @cached_property
    def score(self) -> Score:
        """At their best values, the coefficients can be taken as known."""
        matrices, n_fixed = self.matrices, self.matrices.fixed.shape[2]
        fixed, shared = np.split(self.coefficients()[:, None], [n_fixed])
        best = fixed - np.hstack([fixed[:, :0], *matrices.scaled.overlaps]) @ shared
        return Score(MixedModelEquations(matrices.given_coefficients(best), self.covariances))
