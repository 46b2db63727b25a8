"""The densities and predictions of a latent model whose likelihood and effects are all normal."""

from collections.abc import Sequence

import numpy as np

from pysae.arrays import Floats
from pysae.latent.conditional import Conditional, Sites
from pysae.latent.model import LatentModel, Method
from pysae.linalg.equations import Covariances
from pysae.linalg.grid import Grid
from pysae.programs.base import Draw, Marginal
from pysae.programs.gaussian import GaussianRows
from pysae.sampling.observations import Observations


def conditional_at(latent: LatentModel, draw: Draw, start: Sites | None = None) -> Conditional:
    method = Method.BAYES if draw.has_prior else Method.EMPIRICAL_BAYES
    return latent.at(latent.matrices.parameters(draw.values), method, start)


def theta_draws(conditional: Conditional, rng: np.random.Generator, n: int) -> Floats:
    """By draw and sorted row, on the model's scale."""
    scaled = conditional.matrices.scaled
    return np.asarray(scaled.centre + scaled.scale * conditional.draws(rng, n).theta.T)


class NormalDensities:
    """Every effect is integrated out, so these need only a draw's parameters."""

    conditioning_variables: Sequence[str] = ()

    def __init__(self, latent: LatentModel) -> None:
        self.latent, model = latent, latent.model
        grid = Grid(model.survey.keys.all_codes, model.cell)
        self._rows = GaussianRows(model.survey, model.design, grid, latent.scaled.scale)

    def observations(self, draw: Draw) -> Observations:
        survey = self._rows.survey
        return Observations.of(survey, draw.rows["theta"], survey.sampling_variance)

    def held_out(self, draw: Draw) -> Observations:
        return self._rows.held_out(conditional_at(self.latent, draw).equations)

    def leave_out(self, draw: Draw, by: str) -> Floats:
        return self._rows.leave_out(conditional_at(self.latent, draw).equations, by)

    def marginal(self, draw: Draw, nearby: Sequence[Draw]) -> Marginal:
        def local(moved: Draw) -> Covariances:
            at = conditional_at(self.latent, moved)
            return at.equations.local if at.covariances.fields else at.covariances

        return self._rows.marginal(conditional_at(self.latent, draw).equations, map(local, nearby))

    def predict(self, draw: Draw, rng: np.random.Generator, n: int) -> Floats:
        return theta_draws(conditional_at(self.latent, draw), rng, n)
