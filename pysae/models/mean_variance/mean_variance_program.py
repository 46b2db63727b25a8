"""The mean-and-variance model as a Stan program."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from pysae.arrays import Floats
from pysae.effects.area import AreaEffect
from pysae.effects.mixed_model import MixedModel
from pysae.errors import InputError
from pysae.formula.design import Design
from pysae.latent.model import LatentModel
from pysae.linalg.equations import ByArea, Covariances
from pysae.linalg.orthogonal import mean_squared_residual, orthogonalise
from pysae.linalg.rounding import rounded
from pysae.priors.parameters import Name, Prior
from pysae.priors.settings import Priors
from pysae.priors.standardised import SdPrior, coefficient_prior, half_normal, sd_prior_data
from pysae.programs import stan_source
from pysae.programs.base import Draw, Marginal, Output, PlainData, consecutive
from pysae.programs.gaussian import GaussianProgram, GaussianRows
from pysae.programs.integrated import stan_data
from pysae.programs.latent.latent_program import LatentProgram
from pysae.sampling.base import SamplingModel
from pysae.sampling.observations import Observations
from pysae.tables.survey import Survey

VARIANCE_SD = Name("variance_sd")
CORRELATION = Name("effect_correlation")
# On the log variance: a factor of seven either way is one SD.
_DEFAULT_VARIANCE_COEFFICIENT_SD = 2.0


class MeanVarianceProgram(GaussianProgram):
    """Given the sampling variances, ``mean`` is an ordinary mixed model."""

    row_variables = ("theta", "smoothed_variance")
    title = "modelled sampling variances"

    def __init__(
        self,
        survey: Survey,
        size: Floats,
        mean: Design,
        variance: Design,
        priors: Priors,
        sampling: SamplingModel,
        *,
        by_row: bool,
        has_variance_effect: bool,
        is_correlated: bool,
    ) -> None:
        self.survey, self.size, self.variance_design, self.priors = survey, size, variance, priors
        self.by_row, self.has_variance_effect = by_row, has_variance_effect
        self.is_correlated = is_correlated
        sampled = survey.sampled
        basis, _ = orthogonalise(mean.fixed, sampled)
        scatter = mean_squared_residual(basis, survey.direct - mean.offset, sampled)
        if scatter <= 1e-20 * np.nanmean(survey.direct**2):
            raise InputError("The formula fits the direct estimates exactly, leaving no variance.")
        # Only to set scales: half of what the covariates leave is taken for sampling error.
        self.typical_sigma2 = float(scatter / 2 / np.nanmean(1 / size))
        rough = replace(survey, sampling_variance=self.typical_sigma2 / size)
        effect = AreaEffect(survey.keys.columns["area"], per_row=by_row)
        mixed = effect.added_to(MixedModel(rough, mean, priors))
        self.mean = LatentModel(mixed, sampling.likelihood(rough), variance.names)
        self._of_mean = LatentProgram(self.mean, [effect], sampling)
        self.design, self.grid, self.prior_rows = (
            mean,
            self.mean.matrices.grid,
            self.mean.prior_rows,
        )
        self.rows = GaussianRows(survey, mean, self.grid, self.mean.scaled.scale)
        self.unit = np.arange(len(size)) if by_row else survey.keys.codes("area")
        self._require_proper()
        if by_row and priors.is_paper:
            self.notes = [
                "With an effect in every row, the paper's flat prior on variance_coefficient gives "
                "an improper posterior, so it has the default prior unless you set another."
            ]

    def _require_proper(self) -> None:
        if self.by_row and Prior("flat") in map(self.priors.of, self.variance_design.names):
            raise InputError(
                "With an effect in every row, a flat prior on variance_coefficient gives an "
                "improper posterior. Give it a normal prior."
            )
        self.all_sd_priors()

    def source(self, standalone: bool = False) -> str:
        switches = ("by_row", "has_variance_effect", "is_correlated")
        template = "mean_variance.stan.jinja"
        return stan_source.rendered(template, {name: getattr(self, name) for name in switches})

    def all_sd_priors(self) -> dict[Name, SdPrior]:
        (area,) = self.mean.sd_priors
        priors = {Name("area_sd"): area}
        if self.has_variance_effect:
            priors[VARIANCE_SD] = SdPrior(self.priors.proper(VARIANCE_SD, half_normal(1)), 1, 0.4)
        return priors

    def variance_regression(self) -> tuple[Floats, Floats, Floats]:
        """Orthogonal columns, the way back to the user's coefficients, and the prior's rows."""
        sampled = self.survey.sampled
        basis, triangle = orthogonalise(self.variance_design.fixed, sampled)
        middle = np.log(self.typical_sigma2) * basis[sampled].mean(axis=0)
        to_user = solve_triangular(triangle, np.column_stack([np.eye(len(middle)), middle]))
        priors = [self.priors.of(name) for name in self.variance_design.names]
        rows = coefficient_prior(priors, triangle, to_user, _DEFAULT_VARIANCE_COEFFICIENT_SD)
        return basis, to_user, rows

    def data(self, standalone: bool = False) -> Mapping[str, Any]:
        grid, scaled = self.grid, self.mean.scaled
        basis, to_user, rows = self.variance_regression()
        offset = self.variance_design.fixed @ to_user[:, -1] - np.log(self.size * scaled.scale**2)
        data = {
            **stan_data.stan_data(self.mean.model, scaled),
            **sd_prior_data(list(self.all_sd_priors().values())),
            "sd_to_user": [each.unit for each in self.all_sd_priors().values()],
            "n_units": int(self.unit.max()) + 1,
            "unit": grid.pad(self.unit) + 1,
            "n_variance": basis.shape[1],
            "variance_design": rounded(grid.pad(basis)),
            "variance_offset": rounded(grid.pad(offset)),
            "variance_prior": rows,
            "variance_to_user": to_user,
        }
        if self.is_correlated:
            (data["lkj_eta"],) = self.priors.arguments(CORRELATION)
        return data

    def plain_data(self) -> PlainData:
        mean, sampled = self._of_mean.plain_data(), self.survey.sampled
        basis, to_user, _ = self.variance_regression()
        centre = self.variance_design.fixed @ to_user[:, -1] - 2 * np.log(self.rows.scale)
        values = {name: each for name, each in mean.values.items() if name != "direct_se"} | {
            "size": self.size[sampled],
            "n_variance_coefficients": basis.shape[1],
            "variance_design": basis[sampled],
            "variance_centre": centre[sampled],
        }
        if self.has_variance_effect:
            values["variance_sd_prior"] = self.all_sd_priors()[VARIANCE_SD].for_papers()
        return replace(mean, values=values)

    def sd_priors(self) -> dict[str, str]:
        return {str(name): str(each.prior) for name, each in self.all_sd_priors().items()}

    def observations(self, draw: Draw) -> list[Observations]:
        return [Observations.of(self.survey, draw.rows["theta"], draw.rows["smoothed_variance"])]

    def predict(self, draw: Draw, rng: np.random.Generator, n: int) -> Floats:
        """A unit that the fit had keeps its effect; any other gets a new one."""
        coefficients = [draw.values[name] for name in self.design.names]
        regression = self.design.offset + self.design.fixed @ coefficients
        is_known = ~np.isnan(draw.rows["theta"])
        effects = rng.normal(0, draw.values[Name("area_sd")], (n, self.unit.max() + 1))
        effects[:, self.unit[is_known]] = (draw.rows["theta"] - regression)[is_known]
        return np.asarray(regression + effects[:, self.unit])

    def by_area(self, draw: Draw) -> ByArea:
        """Given the variance's effects too, which have no closed integral."""
        values, matrices = draw.values, copy.copy(self.mean.matrices)
        if rho := values.get(CORRELATION, 0):
            tau = [values[name] for name in self.variance_design.names]
            variance = draw.rows["smoothed_variance"] * self.size
            effect = np.log(variance) - self.variance_design.fixed @ tau
            shift = rho * values[Name("area_sd")] * effect / values[VARIANCE_SD] / self.rows.scale
            matrices.direct = matrices.direct - self.grid.by_area(shift)[..., None]
        return matrices

    def covariances(self, draw: Draw) -> Covariances:
        sd = draw.values[Name("area_sd")] * np.sqrt(1 - draw.values.get(CORRELATION, 0) ** 2)
        given = self.mean.matrices.covariances(
            *self.mean.matrices.parameters({Name("area_sd"): sd})
        )
        errors = self.grid.by_area(draw.rows["smoothed_variance"] / self.rows.scale**2, spare=1)
        return replace(given, errors=errors[..., None] * np.eye(self.grid.area_size))

    def marginals(
        self, draw: Draw, nearby: Sequence[Draw], residuals: Sequence[Floats]
    ) -> list[Marginal]:
        """The size of the sampling errors has been estimated too."""
        (found,) = super().marginals(draw, nearby, residuals)
        return [replace(found, estimated=[*found.estimated, found.equations.local.errors])]

    def outputs(self) -> Sequence[Output]:
        return [
            *consecutive("coefficient", self.mean.model.design.names),
            *consecutive("variance_coefficient", self.variance_design.names),
            *consecutive("standard_deviation", list(self.all_sd_priors())),
            *consecutive("correlation", [CORRELATION] if self.is_correlated else []),
        ]
