"""A model with counts or heavy tails, which Stan samples in the plain form.

Given theta, less any Student-t effect, all that is left is Gaussian. So the checks and the
predictions use the integrated algebra, with theta in place of the direct estimates.
"""

from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np
from scipy import special

from pysae.arrays import Floats
from pysae.effects.heavy_tailed import DEGREES_OF_FREEDOM, HeavyTailedAreaEffect
from pysae.effects.mixed_model import MixedModel
from pysae.effects.spatial import Bym2
from pysae.errors import InputError
from pysae.priors.parameters import Name
from pysae.programs.base import Draw, Marginal
from pysae.programs.integrated.program import IntegratedProgram
from pysae.programs.plain.program import PlainProgram
from pysae.sampling.base import SamplingModel
from pysae.sampling.counts import CountSampling
from pysae.sampling.observations import Observations
from pysae.sampling.predictive import Predictive

BYM2_COUNTS = "counts on a map"
_MOST_FOR_STAN = 300
_AREA_SD = Name("area_sd")
# The algebra divides by every variance, so an exact value gets this share of theta's.
_NEGLIGIBLE = 1e-9


class NonGaussianProgram(PlainProgram):
    is_gaussian = False

    def __init__(self, model: MixedModel, sampling: SamplingModel) -> None:
        super().__init__(model, sampling)
        self.gaussian, self.likelihood = (
            IntegratedProgram(model, sampling),
            sampling.likelihood(self.survey),
        )
        self._has_tails = HeavyTailedAreaEffect.feature in self.features
        self._is_panel = "time" in self.survey.keys.columns
        self.row_variables = ("theta", "t_effect") if self._has_tails else ("theta",)
        if Bym2.feature in self.features and not self._is_panel:
            self.features = self.features - {cast(CountSampling, sampling).feature} | {BYM2_COUNTS}
            self.prefers_sparse_engine = len(self.survey.direct) > _MOST_FOR_STAN

    def from_stan(self, variables: Mapping[str, Floats]) -> dict[str, Floats]:
        effects = {name: self.row_scale * variables[name] for name in self.row_variables[1:]}
        return super().from_stan(variables) | effects

    def _variance_factors(self, draw: Draw) -> Floats:
        """By area: a draw of what makes its Student-t effect normal. The draw itself seeds it."""
        first = np.unique(self.survey.keys.codes("area"), return_index=True)[1]
        z = draw.rows["t_effect"][first] / draw.values[_AREA_SD]
        rng = np.random.default_rng(z[:1].view(np.uint64))
        return np.asarray(
            (DEGREES_OF_FREEDOM + z**2) / rng.chisquare(DEGREES_OF_FREEDOM + 1, len(z))
        )

    def observations(self, draw: Draw) -> list[Observations]:
        return [
            Predictive.about(self.survey, self.likelihood, draw.rows["theta"][self.survey.sampled])
        ]

    def held_out(self, draw: Draw) -> list[Observations]:
        """Each row's own theta is integrated out, given the other rows' thetas."""
        seen, theta, factor = self.survey.sampled, draw.rows["theta"], None
        if self._has_tails and not self._is_panel:
            mean, spread = theta - draw.rows["t_effect"], np.full(seen.sum(), draw.values[_AREA_SD])
            return [
                Predictive.about(
                    self.survey, self.likelihood, mean[seen], spread, DEGREES_OF_FREEDOM
                )
            ]
        if self._has_tails:
            factor = self._variance_factors(draw)
        (normal,) = self.gaussian.given(theta, _NEGLIGIBLE * self.row_scale**2, factor).held_out(
            draw
        )
        # With no effect of its own, a row's theta follows from the others, or from none of them.
        is_free = ~np.isnan(normal.sd)
        mean = np.where(is_free, normal.mean, theta[seen])
        spread = np.where(is_free, normal.sd, _NEGLIGIBLE**0.5 * self.row_scale[seen])
        return [Predictive.about(self.survey, self.likelihood, mean, spread)]

    def leave_out(self, draw: Draw, by: str) -> Floats:
        if by == "area" and self._is_panel:
            raise InputError(
                'Leaving out whole areas needs family="normal" and normal tails in a longitudinal '
                'model. Use by="observation".'
            )
        return (
            self.held_out(draw)[0].log_density() + self.survey.log_jacobian()[self.survey.sampled]
        )

    def marginals(
        self, draw: Draw, nearby: Sequence[Draw], residuals: Sequence[Floats]
    ) -> list[Marginal]:
        """At a posterior draw, the errors' and the effects' normal scores make a Gaussian model."""
        seen, theta, design = self.survey.sampled, draw.rows["theta"].copy(), self.scaled.fixed
        scores = self.observations(draw)[0].residuals(np.random.default_rng(0))
        if self._has_tails:
            effect, sd = draw.rows["t_effect"], draw.values[_AREA_SD]
            size = -special.ndtri(special.stdtr(DEGREES_OF_FREEDOM, -np.abs(effect) / sd))
            theta += sd * np.sign(effect) * size - effect
        # The variances must not follow the effects, so they are taken at the regression.
        centre = self.scaled.centre[seen]
        regression = centre + design[seen] @ (design[seen].T @ (theta[seen] - centre)) / seen.sum()
        variance = np.ones(len(seen))
        variance[seen] = 1 / self.likelihood.score_and_information(regression)[1]
        theta[seen] += np.sqrt(variance[seen]) * scores
        return self.gaussian.given(theta, variance).marginals(draw, nearby, residuals)

    def predict(self, draw: Draw, rng: np.random.Generator, n: int) -> Floats:
        normal_part = draw.rows["theta"] - draw.rows.get("t_effect", 0)
        values = {**draw.values, _AREA_SD: 0} if self._has_tails else draw.values
        theta = self.gaussian.given(normal_part, _NEGLIGIBLE * self.row_scale**2).predict(
            Draw(values, {}), rng, n
        )
        if not self._has_tails:
            return theta
        area, known = self.survey.keys.codes("area"), ~np.isnan(draw.rows["t_effect"])
        effects = draw.values[_AREA_SD] * rng.standard_t(DEGREES_OF_FREEDOM, (n, area.max() + 1))
        effects[:, area[known]] = draw.rows["t_effect"][known]
        return np.asarray(theta + effects[:, area])
