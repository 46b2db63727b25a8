"""The Fay-Herriot model: one direct estimate for each area."""

from dataclasses import dataclass
from math import sqrt

from pysae.errors import InputError, require_positive_number
from pysae.models.base import FormulaModel
from pysae.models.design import build_design
from pysae.models.mixed import effects
from pysae.models.mixed.parts import MixedModel
from pysae.models.mixed.program import PreparedMixed
from pysae.models.names import Name
from pysae.tables.reading import Table


@dataclass(frozen=True, kw_only=True)
class FayHerriot(FormulaModel):
    """``direct = theta + sampling error``, with ``theta = regression + area effect``.

    Parameters
    ----------
    formula
        ``"direct ~ covariates"``; it may hold ``spline(...)`` terms.
    area
        The column that names each area.
    se, var, moe, rse, lower, upper
        Exactly one: the column of standard errors, variances, margins of error or relative
        standard errors in percent; or the two columns of confidence limits.
    moe_level, limits_level
        The confidence level of ``moe``, and of the limits (0.95 unless given).
    priors
        ``"default"``, ``"paper"``, or a mapping from parameter names to priors.
    variance
        Fixes the variance of the area effects, as when it is known from a census.
    limit
        Keeps each estimate within this many standard errors of the direct one (``reml``, ``ml``).
        Like ``variance``, it is on the model's scale: after any transform or ``gvf``.

    References
    ----------
    Fay and Herriot (1979), Journal of the American Statistical Association 74, 269-277.

    Examples
    --------
    >>> model = FayHerriot("direct_est ~ C(major_area)", area="small_area", se="std_error")
    """

    _family = "fh"

    variance: float | None = None
    limit: float | None = None

    def __post_init__(self) -> None:
        for name in ("variance", "limit"):
            if getattr(self, name) is not None:
                require_positive_number(name, getattr(self, name))
        super().__post_init__()

    def _require_method(self, method: str) -> None:
        if self.limit is not None and method == "hb":
            raise InputError(
                'limit has no posterior to go with it. Drop it, or fit with method "reml" or "ml" '
                "and no priors."
            )
        if self.limit is not None and dict(self._priors) != {"base": "default"}:
            raise InputError(f'Method "{method}" uses no priors. Drop them.')
        super()._require_method(method)

    def _build(self, table: Table) -> PreparedMixed:
        survey = self._read(table)
        design = build_design(self._formula, survey)
        known = {} if self.variance is None else {Name("area_sd"): sqrt(self.variance)}
        # With one row for each area, the area effect is a row effect.
        mixed = MixedModel(
            survey,
            design,
            self._priors,
            shared=effects.splines(design, survey),
            row_effect=effects.pooled_rows(survey, "area"),
            known=known,
        )
        return PreparedMixed(mixed, None if design.splines or known else "fay_herriot.stan")

    def _prior_stems(self) -> list[str]:
        return [*super()._prior_stems(), *(["area_sd"] if self.variance is None else [])]

    def _title(self) -> str:
        return "Fay-Herriot model"

    def _effects(self) -> dict[str, str]:
        size = "SD area_sd" if self.variance is None else f"variance {self.variance:g}"
        limit = f"; estimates stay within {self.limit:g} SE of the direct" if self.limit else ""
        return {"area effect": f"normal with {size}, one for each {self.area}{limit}"}
