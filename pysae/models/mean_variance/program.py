"""The mean-and-variance model as a Stan program."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from pysae.arrays import Floats
from pysae.errors import InputError
from pysae.models import stan_source
from pysae.models.conditional import Conditional
from pysae.models.design import Design
from pysae.models.grid import Grid
from pysae.models.mixed import effects, stan_data
from pysae.models.mixed.parts import MixedModel
from pysae.models.mixed.program import PreparedMixed
from pysae.models.mixed.scaling import orthogonalise
from pysae.models.names import Name
from pysae.models.observed import Draw, Observed, direct_estimates, in_user_units
from pysae.models.prepared import Output, Prepared, consecutive
from pysae.models.priors import Prior, Priors
from pysae.models.scaled_priors import SdPrior, coefficient_prior, half_normal, sd_prior_data
from pysae.models.steady import steady
from pysae.models.structured import Covariances
from pysae.tables.survey import Survey

VARIANCE_SD = Name("variance_sd")
CORRELATION = Name("effect_correlation")
# On the log variance: a factor of seven either way is one SD.
_DEFAULT_VARIANCE_COEFFICIENT_SD = 2.0


class PreparedMeanVariance(Prepared):
    """Given the sampling variances, ``mean`` is an ordinary mixed model."""

    row_variables = ("theta", "smoothed_variance")

    def __init__(
        self,
        survey: Survey,
        size: Floats,
        mean: Design,
        variance: Design,
        priors: Priors,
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
        direct = survey.direct - mean.offset
        fitted = basis @ (basis[sampled].T @ direct[sampled] / sampled.sum())
        scatter = np.nanmean((direct - fitted) ** 2)
        if scatter <= 1e-20 * np.nanmean(survey.direct**2):
            raise InputError("The formula fits the direct estimates exactly, leaving no variance.")
        # Only to set scales: half of what the covariates leave is taken for sampling error.
        self.typical_sigma2 = float(scatter / 2 / np.nanmean(1 / size))
        rough = replace(survey, sampling_variance=self.typical_sigma2 / size)
        mixed = MixedModel(rough, mean, priors)
        if by_row:
            mixed = replace(mixed, row_effect=effects.pooled_rows(rough, "area"))
        else:
            mixed = replace(mixed, area_effects=effects.area_intercepts(rough))
        self.mean = PreparedMixed(mixed, other_parameters=variance.names)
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
        if (prior := self.priors.of(VARIANCE_SD)) and prior.family.startswith("flat"):
            raise InputError(f"{prior} on variance_sd may give an improper posterior. Use another.")

    def program(self, standalone: bool = False) -> str:
        switches = ("by_row", "has_variance_effect", "is_correlated")
        template = "stan/mean_variance.stan.jinja"
        return stan_source.rendered(template, {name: getattr(self, name) for name in switches})

    def all_sd_priors(self) -> dict[Name, SdPrior]:
        (area,) = stan_data.sd_priors(self.mean.model, self.mean.scaled)
        priors = {Name("area_sd"): area}
        if self.has_variance_effect:
            priors[VARIANCE_SD] = SdPrior(self.priors.of(VARIANCE_SD) or half_normal(1), 1, 0.4)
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
        grid, scaled = Grid(self.survey.keys), self.mean.scaled
        basis, to_user, rows = self.variance_regression()
        offset = self.variance_design.fixed @ to_user[:, -1] - np.log(self.size * scaled.spread**2)
        data = {
            **self.mean.data(),
            **sd_prior_data(list(self.all_sd_priors().values())),
            "sd_to_user": [each.unit for each in self.all_sd_priors().values()],
            "n_units": int(self.unit.max()) + 1,
            "unit": grid.pad(self.unit) + 1,
            "n_variance": basis.shape[1],
            "variance_design": steady(grid.pad(basis)),
            "variance_offset": steady(grid.pad(offset)),
            "variance_prior": rows,
            "variance_to_user": to_user,
        }
        if self.is_correlated:
            (data["lkj_eta"],) = self.priors.arguments(CORRELATION)
        return data

    def sd_priors(self) -> dict[str, str]:
        return {str(name): str(each.prior) for name, each in self.all_sd_priors().items()}

    def observed(self, draw: Draw) -> list[Observed]:
        return [direct_estimates(self.survey, draw.rows["theta"], draw.rows["smoothed_variance"])]

    def leave_out(self, draw: Draw, by: str) -> Floats:
        """Given the variance's effects too, which have no closed integral."""
        values, variance = draw.values, draw.rows["smoothed_variance"]
        form, spread = copy.copy(self.mean.form), self.mean.scaled.spread
        grid, sd, rho = form.grid, values[Name("area_sd")], values.get(CORRELATION, 0)
        if rho:
            tau = [values[name] for name in self.variance_design.names]
            effect = np.log(variance * self.size) - self.variance_design.fixed @ tau
            shift = rho * sd * effect / values[VARIANCE_SD] / spread
            form.direct = form.direct - grid.by_area(shift)[..., None]
        given = form.covariances(*form.parameters({Name("area_sd"): sd * np.sqrt(1 - rho**2)}))
        errors = grid.by_area(variance / spread**2, spare=1)[..., None] * np.eye(grid.area_size)
        conditional = Conditional(
            form, Covariances(given.effects, errors, given.shared), self.mean.prior_rows
        )
        return in_user_units(conditional.leave_out(by), by, grid, self.survey, spread)

    def outputs(self) -> Sequence[Output]:
        return [
            *consecutive("coefficient", self.mean.model.design.names),
            *consecutive("variance_coefficient", self.variance_design.names),
            *consecutive("deviation", list(self.all_sd_priors())),
            *consecutive("correlation", [CORRELATION] if self.is_correlated else []),
        ]
