"""The densities and predictions of a latent model with counts or heavy tails.

Stan draws theta jointly with the parameters. Given theta and any factors that make a Student-t
effect normal, the rest of the model is Gaussian, so these results are exact. A draw with no theta
comes from REML, ML or an approximation, and `LatentModel.at` then integrates the effects out.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from pysae.arrays import Floats
from pysae.effects.mixed_model import SPATIAL_SHARE
from pysae.effects.spatial import variance_factors
from pysae.errors import InputError
from pysae.latent.conditional import Conditional, Sites
from pysae.latent.matrices import ModelMatrices
from pysae.latent.model import LatentModel
from pysae.priors.parameters import Name
from pysae.programs.base import Draw, Marginal
from pysae.programs.latent.normal import NormalDensities, conditional_at, theta_draws
from pysae.sampling.observations import Observations
from pysae.sampling.predictive import Predictive

# The algebra divides by every variance, so an exact value gets this share of theta's.
_NEGLIGIBLE = 1e-9


class NonNormalDensities:
    """The row variable ``t_effect`` is the part of an area's effect that is an independent t."""

    def __init__(self, latent: LatentModel) -> None:
        self.latent, model = latent, latent.model
        self._survey, self._seen = model.survey, model.survey.sampled
        self._df, self._node_factors = model.degrees_of_freedom or 0, variance_factors(model)
        has_t_effect = self._df and not self._node_factors
        self.conditioning_variables: Sequence[str] = ("theta", *["t_effect"] * bool(has_t_effect))
        self._exact = 1 / (_NEGLIGIBLE * latent.scaled.scale[self._seen] ** 2)
        self._start: Sites | None = None

    def _integrated(self, draw: Draw) -> Conditional:
        conditional = conditional_at(self.latent, draw, self._start)
        self._start = self._start or conditional.sites
        return conditional

    def _given(self, draw: Draw, values: Floats, precision: Floats) -> ModelMatrices:
        """The normal model in which ``values`` are the sampled rows' direct estimates."""
        matrices = self.latent.matrices.with_sites(values[self._seen], precision)
        if not self._node_factors:
            return matrices
        return matrices.with_node_factors(np.array([draw.values[n] for n in self._node_factors]))

    def _conditional(self, draw: Draw, matrices: ModelMatrices) -> Conditional:
        return conditional_at(self.latent.with_normal_likelihood(matrices), draw)

    def _t_scale(self, draw: Draw) -> float:
        return float(draw.values[Name("area_sd")] * np.sqrt(1 - draw.values.get(SPATIAL_SHARE, 0)))

    def _area_factors(self, draw: Draw) -> Floats:
        """By area: a draw of what makes its Student-t effect normal. The draw itself seeds it."""
        first = np.unique(self._survey.keys.codes("area"), return_index=True)[1]
        z = draw.rows["t_effect"][first] / self._t_scale(draw)
        rng = np.random.default_rng(z[:1].view(np.uint64))
        return np.asarray((self._df + z**2) / rng.chisquare(self._df + 1, len(z)))

    def _about(
        self, draw: Draw, mean: Floats, spread: Floats | None = None, df: float | None = None
    ) -> Predictive:
        likelihood = self.latent.likelihood.with_parameters(draw.values)
        return Predictive.about(self._survey, likelihood, mean, spread, df)

    def observations(self, draw: Draw) -> Observations:
        return self._about(draw, draw.rows["theta"][self._seen])

    def held_out(self, draw: Draw) -> Observations:
        """Each row's own theta is integrated out."""
        if not draw.rows:
            mean, variance = self._integrated(draw).held_out()
            return self._about(draw, mean, np.sqrt(variance))
        model, seen, theta = self.latent.model, self._seen, draw.rows["theta"]
        if "t_effect" in draw.rows and not model.area_effects and SPATIAL_SHARE not in draw.values:
            mean, spread = theta - draw.rows["t_effect"], np.full(seen.sum(), self._t_scale(draw))
            return self._about(draw, mean[seen], spread, self._df)
        matrices = self._given(draw, theta, self._exact)
        if "t_effect" in draw.rows:
            matrices = matrices.with_area_factors(self._area_factors(draw))
        equations, scale = self._conditional(draw, matrices).equations, self.latent.scaled.scale
        error, variance = map(matrices.at_sampled, equations.deletions())
        # With no effect of its own, a row's theta follows from the others, or from none of them.
        mean = theta[seen] - scale[seen] * np.nan_to_num(error)
        return self._about(
            draw, mean, scale[seen] * np.sqrt(np.nan_to_num(variance, nan=_NEGLIGIBLE))
        )

    def leave_out(self, draw: Draw, by: str) -> Floats:
        if by == "area" and len(self._survey.keys.columns) > 1:
            raise InputError(
                'Leaving out whole areas needs family="normal" and normal tails where an area has '
                'several rows. Use by="observation".'
            )
        return self.held_out(draw).log_density() + self._survey.log_jacobian()[self._seen]

    def marginal(self, draw: Draw, nearby: Sequence[Draw]) -> Marginal:
        """At a posterior draw, the errors' and the effects' normal scores make a Gaussian model."""
        seen, scaled, rng = self._seen, self.latent.scaled, np.random.default_rng(0)
        if not draw.rows:
            draw = replace(draw, rows={"theta": self.predict(draw, rng, 1)[0]})
        theta, scores = draw.rows["theta"].copy(), self.observations(draw).residuals(rng)
        if "t_effect" in draw.rows:
            effect, sd = draw.rows["t_effect"], self._t_scale(draw)
            size = -special.ndtri(special.stdtr(self._df, -np.abs(effect) / sd))
            theta += sd * np.sign(effect) * size - effect
        # The variances must not follow the effects, so they are taken at the regression.
        centre, design = scaled.centre[seen], scaled.fixed[seen]
        regression = centre + design @ (design.T @ (theta[seen] - centre)) / seen.sum()
        likelihood = self.latent.likelihood.with_parameters(draw.values)
        variance = likelihood.sampling_variance(regression)
        theta[seen] += np.sqrt(variance) * scores
        matrices = self._given(draw, theta, 1 / variance)
        found = NormalDensities(self.latent.with_normal_likelihood(matrices)).marginal(draw, nearby)
        # A dispersion adds about the same variance to every row.
        dispersion = [np.eye(matrices.grid.area_size) * matrices.sampled[..., None]]
        return replace(
            found, estimated=[*found.estimated, *dispersion * len(likelihood.parameter_values())]
        )

    def predict(self, draw: Draw, rng: np.random.Generator, n: int) -> Floats:
        if not draw.rows:
            return theta_draws(self._integrated(draw), rng, n)
        normal_part = draw.rows["theta"] - draw.rows.get("t_effect", 0)
        matrices = self._given(draw, normal_part, self._exact)
        if "t_effect" not in draw.rows:
            return theta_draws(self._conditional(draw, matrices), rng, n)
        matrices = matrices.with_area_factors(np.zeros(matrices.grid.n_areas))
        theta = theta_draws(self._conditional(draw, matrices), rng, n)
        area, known = self._survey.keys.codes("area"), ~np.isnan(draw.rows["t_effect"])
        effects = self._t_scale(draw) * rng.standard_t(self._df, (n, area.max() + 1))
        effects[:, area[known]] = draw.rows["t_effect"][known]
        return np.asarray(theta + effects[:, area])
