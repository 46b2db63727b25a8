"""The description of the mean-and-variance model."""

from dataclasses import dataclass, field, replace

import numpy as np

from pysae.errors import (
    InputError,
    require_choice,
    require_positive_number,
    require_switch,
    require_text,
)
from pysae.models.base import FormulaModel
from pysae.models.design import build_design
from pysae.models.formula import Formula, parse_covariates
from pysae.models.mean_variance.program import PreparedMeanVariance
from pysae.models.priors import Prior
from pysae.tables.cells import numbers
from pysae.tables.reading import Table
from pysae.tables.survey import require_positive


@dataclass(frozen=True, kw_only=True)
class MeanVariance(FormulaModel):
    """``direct = theta + error``, where the error's variance is ``sigma^2 / size`` and unknown.

    ``theta = regression + b``, and ``log sigma^2 = regression + v``.

    Parameters
    ----------
    formula, area, priors
        As in `FayHerriot`, without splines.
    size
        The column of sample sizes.
    time
        The column of times, if areas have several rows.
    variance
        The right-hand side for the log variance; by default an intercept and the formula's terms.
    effects
        ``"area"`` for one b and one v for each area, as in the paper's equations; ``"area_time"``
        for one of each in every row, as in its full conditionals.
    variance_effect
        Whether there is a v. ``variance="1", variance_effect=False`` has no variance structure.
    correlated
        Whether b and v are correlated.
    se, var, moe, moe_level
        Optional, and only reported as ``direct_se``: the fit does not use them.

    Examples
    --------
    >>> model = MeanVariance("median ~ 0 + income", area="state", time="year", size="n")
    """

    _family = "mean-variance"
    _methods = ("hb",)
    _needs_errors = False

    size: str = field()
    time: str | None = None
    variance: str | None = None
    effects: str = "area"
    variance_effect: bool = True
    correlated: bool = False

    def __post_init__(self) -> None:
        require_text("size", self.size)
        require_choice("effects", self.effects, ("area", "area_time"))
        require_switch("variance_effect", self.variance_effect)
        require_switch("correlated", self.correlated)
        if self.effects == "area_time" and self.time is None:
            raise InputError('effects="area_time" needs a time column.')
        if self.correlated and not self.variance_effect:
            raise InputError("correlated needs variance_effect, to correlate with the mean's.")
        if any(formula.splines for formula in self._formulas()):
            raise InputError("This model takes no spline. Use powers, as in x + I(x**2).")
        self._formulas()[1].refuse_offsets("The variance's regression")
        super().__post_init__()

    def _require_scale(self) -> None:
        require_positive_number("out_of", self.out_of)
        if (str(self.transform), self.out_of) != ("none", 1) or self.gvf is not None:
            raise InputError("This model takes no transform and no gvf: it models the variances.")

    @property
    def _key_columns(self) -> dict[str, str]:
        return {"area": self.area} | ({} if self.time is None else {"time": self.time})

    @property
    def _has_row_effects(self) -> bool:
        return self.time is None or self.effects == "area_time"

    def _formulas(self) -> list[Formula]:
        mean = self._formula
        if self.variance is not None:
            return [mean, parse_covariates(mean.response, self.variance)]
        return [mean, replace(mean, terms=((), *filter(None, mean.terms)), offsets=())]

    def _other_columns(self) -> list[str]:
        return [self.size]

    def _default_priors(self) -> dict[str, Prior | None]:
        # An effect in every row can absorb all the error, so the likelihood stays positive as the
        # variances go to zero, and the paper's flat prior would leave the posterior improper.
        return {"variance_coefficient": None} if self._has_row_effects else {}

    def _build(self, table: Table) -> PreparedMeanVariance:
        survey = self._read(table)
        size = np.where(
            survey.sampled, numbers(survey.table.frame[self.size], survey.keys.where), np.nan
        )
        require_positive(self.size, size, survey.sampled, survey.keys)
        survey.refuse_controlled("This model gives every estimate an error. Leave it out.")
        if (
            not self._has_row_effects
            and np.bincount(survey.keys.codes("area"), survey.sampled).max() < 2
        ):
            raise InputError('No area has two estimates. Drop time, or use effects="area_time".')
        mean, variance = self._formulas()
        return PreparedMeanVariance(
            survey,
            size,
            build_design(mean, survey),
            build_design(variance, survey, "variance_coefficient"),
            self._priors,
            by_row=self._has_row_effects,
            has_variance_effect=self.variance_effect,
            is_correlated=self.correlated,
        )

    def _prior_stems(self) -> list[str]:
        wanted = {"variance_sd": self.variance_effect, "effect_correlation": self.correlated}
        always = ["coefficient", "variance_coefficient", "area_sd"]
        return [*always, *(stem for stem in wanted if wanted[stem])]

    def _title(self) -> str:
        return "Mean-and-variance model"

    @property
    def _unit_words(self) -> str:
        return f"{self.area} and {self.time}" if self.effects == "area_time" else self.area

    def _error_words(self) -> str:
        effect = f", plus a normal effect with SD variance_sd for each {self._unit_words}"
        return (
            f"normal with variance sigma^2 / {self.size}; log sigma^2 is a regression on "
            f"{self._formulas()[1].in_words()}{effect if self.variance_effect else ''}"
        )

    def _effects(self) -> dict[str, str]:
        tie = ", correlated with the variance's effect" if self.correlated else ""
        return {"area effect": f"normal with SD area_sd, one for each {self._unit_words}{tie}"}
