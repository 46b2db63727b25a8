"""The Fay-Herriot model: one direct estimate for each area."""

from dataclasses import dataclass

from pysae.models import stan_source
from pysae.models.base import Model
from pysae.models.design import build_design
from pysae.models.mixed import MixedModel, RowEffect, spline_effects
from pysae.models.prepared import Prepared
from pysae.models.stan_program import prepare_mixed
from pysae.tables.reading import Table


@dataclass(frozen=True)
class FayHerriot(Model):
    """``direct = theta + sampling error``, with ``theta = regression + area effect``.

    Parameters
    ----------
    formula
        ``"direct ~ covariates"``; it may hold ``spline(...)`` terms.
    area
        The column that names each area.
    se, var, moe
        Exactly one: the column of standard errors, variances or margins of error.
    moe_level
        The confidence level of ``moe``.
    priors
        ``"default"``, ``"paper"``, or a mapping from parameter names to priors.

    References
    ----------
    Fay and Herriot (1979), Journal of the American Statistical Association 74, 269-277.

    Examples
    --------
    >>> model = FayHerriot("direct_est ~ C(major_area)", area="small_area", se="std_error")
    """

    _family = "fh"

    def _prepare(self, table: Table, *, standalone: bool = False) -> Prepared:
        survey = self._read(table)
        design = build_design(self._formula, survey)
        # With one row for each area, the area effect is a row effect.
        area_effect = RowEffect.pooled("area_sd", len(survey.direct))
        mixed = MixedModel(survey, design, self._priors, spline_effects(design), None, area_effect)
        program = None if design.splines else stan_source.hand_written("fay_herriot.stan")
        return prepare_mixed(mixed, standalone=standalone, program=program)

    def _prior_stems(self) -> list[str]:
        return [*super()._prior_stems(), "area_sd"]

    def _title(self) -> str:
        return "Fay-Herriot model"

    def _effects(self) -> dict[str, str]:
        return {"area effect": f"normal with SD area_sd, one for each {self.area}"}
