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
from pysae.formula.design import build_design
from pysae.formula.parsing import Formula, parse_covariates
from pysae.models.base import FormulaModel
from pysae.models.composition import equations
from pysae.models.mean_variance.mean_variance_program import MeanVarianceProgram
from pysae.models.specification import Specification, bayes_only
from pysae.priors.parameters import Kind, Parameter
from pysae.priors.settings import Priors
from pysae.sampling.normal import NormalSampling
from pysae.tables.cells import numbers
from pysae.tables.reading import Table
from pysae.tables.survey import read_survey, require_positive
from pysae.tables.transforms import Transform
from pysae.tables.uncertainty import Uncertainty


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

    _name = "mean-variance"

    size: str = field()
    time: str | None = None
    variance: str | None = None
    effects: str = "area"
    variance_effect: bool = True
    correlated: bool = False

    @property
    def _key_columns(self) -> dict[str, str]:
        return {"area": self.area} | ({} if self.time is None else {"time": self.time})

    @property
    def _has_row_effects(self) -> bool:
        return self.time is None or self.effects == "area_time"

    @property
    def _published(self) -> NormalSampling:
        return NormalSampling(self._formula.response, Uncertainty.named_by(self), Transform())

    def _formulas(self) -> list[Formula]:
        mean = self._formula.require_fixed("This model", may_have_offset=True)
        if self.variance is None:
            return [mean, replace(mean, terms=((), *filter(None, mean.terms)), offsets=())]
        return [mean, parse_covariates(mean.response, self.variance).require_fixed("variance")]

    def _specify(self) -> Specification:
        require_text("size", self.size)
        require_choice("effects", self.effects, ("area", "area_time"))
        require_switch("variance_effect", self.variance_effect)
        require_switch("correlated", self.correlated)
        require_positive_number("out_of", self.out_of)
        if self.effects == "area_time" and self.time is None:
            raise InputError('effects="area_time" needs a time column.')
        if self.correlated and not self.variance_effect:
            raise InputError("correlated needs variance_effect, to correlate with the mean's.")
        if (str(self.transform), self.out_of) != ("none", 1) or self.gvf is not None:
            raise InputError("This model takes no transform and no gvf: it models the variances.")
        self._require_one_role_each(self._published.columns())
        is_papers = self.variance_effect and not self.correlated and not self._has_row_effects
        return Specification(
            title="Mean-and-variance model",
            key_columns=self._key_columns,
            equations=self._equations(),
            priors=Priors(self.priors, self._parameters()),
            build=self._build,
            predictors=[column for each in self._formulas() for column in each.columns()],
            responses=self._published.columns(),
            refusals=bayes_only(self._name),
            paper_program=self._name if is_papers else None,
        )

    def _build(self, table: Table, priors: Priors) -> MeanVarianceProgram:
        published, (mean, variance) = self._published, self._formulas()
        table.require([*published.columns(), *mean.columns(), *variance.columns(), self.size])
        survey = read_survey(table, self._key_columns, mean.response, published.uncertainty, True)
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
        return MeanVarianceProgram(
            survey,
            size,
            build_design(mean, survey),
            build_design(variance, survey, "variance_coefficient"),
            priors,
            published,
            by_row=self._has_row_effects,
            has_variance_effect=self.variance_effect,
            is_correlated=self.correlated,
        )

    def _parameters(self) -> list[Parameter]:
        return [
            Parameter("coefficient"),
            # An effect in every row can absorb all the error, so the likelihood stays positive as
            # the variances go to zero, and the paper's flat prior leaves the posterior improper.
            Parameter("variance_coefficient", has_paper_prior=not self._has_row_effects),
            Parameter("area_sd", Kind.SD),
            *[Parameter("variance_sd", Kind.SD)] * self.variance_effect,
            *[Parameter("effect_correlation", Kind.CORRELATION)] * self.correlated,
        ]

    def _equations(self) -> list[str]:
        mean, variance = self._formulas()
        unit = f"{self.area} and {self.time}" if self.effects == "area_time" else self.area
        errors = (
            f"normal with variance sigma^2 / {self.size}; log sigma^2 is a regression on "
            f"{variance.in_words()}"
            + f", plus a normal effect with SD variance_sd for each {unit}"
            * self.variance_effect
        )
        tie = ", correlated with the variance's effect" * self.correlated
        terms = {
            "regression": f"on {mean.in_words()}",
            "area effect": f"normal with SD area_sd, one for each {unit}{tie}",
        }
        return equations(self._key_columns, self._published, terms, errors)
