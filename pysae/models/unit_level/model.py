"""The description of the unit-level model."""

from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from pysae.errors import InputError, require_choice, require_positive_number, require_texts
from pysae.formula.parsing import Formula, parse_formula
from pysae.models.base import Model
from pysae.models.specification import Specification
from pysae.models.unit_level.areas import POPULATION_SIZE, AreaSummary
from pysae.models.unit_level.indicators import INDICATORS, Indicator
from pysae.models.unit_level.sample import Sample
from pysae.models.unit_level.scale import POWERS, Scale
from pysae.models.unit_level.unit_level_program import UnitLevelProgram
from pysae.priors.parameters import Kind, Parameter, Prior
from pysae.priors.settings import Priors
from pysae.tables.reading import Table
from pysae.tables.records import Records, open_records


@dataclass(frozen=True)
class UnitLevel(Model):
    """The nested-error model: ``value = regression + area effect + unit error``, for each record.

    It is fitted to a survey's records, and gives one estimate for each area of the ``population``.

    Parameters
    ----------
    formula
        ``"value ~ covariates"``, of columns that the population has too.
    area
        The column of areas, in both tables.
    population
        A file or DataFrame of all the units, sampled ones included. A fit does not keep it.
    population_size
        Its column of counts, where a row stands for several units alike. For an untransformed
        mean, each area may be one row of means.
    transform, shift
        ``"log"`` or ``"box-cox"``, with an estimated power, of the value plus ``shift``.
    indicator, threshold
        ``"mean"``, ``"median"``, ``"gini"``; or the ``"head-count"`` or poverty ``"gap"``, under
        the ``threshold``.
    weight
        The column of survey weights. Only the direct estimates and the checks use it.

    References
    ----------
    Battese, Harter and Fuller (1988), Journal of the American Statistical Association 83, 28-36.
    Molina and Rao (2010), Canadian Journal of Statistics 38, 369-385.

    Examples
    --------
    >>> model = UnitLevel(
    ...     "income ~ age + C(education)",
    ...     area="district",
    ...     population="census.csv",
    ...     transform="log",
    ...     indicator="head-count",
    ...     threshold=6500,
    ... )
    """

    _name = "unit-level"

    formula: str
    _: KW_ONLY
    population: Any = field(default=None, repr=False, compare=False)
    population_size: str | None = None
    transform: str = "none"
    shift: float = 0.0
    indicator: str = "mean"
    threshold: float | None = None
    weight: str | None = None

    @cached_property
    def _formula(self) -> Formula:
        formula = parse_formula(self.formula).require_fixed("The unit-level model")
        if any(each.degree and not each.is_raw for term in formula.terms for each in term):
            raise InputError("In a unit-level model, write poly(x, 2, raw=TRUE), or x + I(x^2).")
        return formula

    def _specify(self) -> Specification:
        self._require_options()
        power = [Parameter("box_cox_power", Kind.POWER, Prior("uniform", POWERS))] * (
            self.transform == "box-cox"
        )
        sds = [Parameter(name, Kind.SD) for name in ("area_sd", "unit_sd")]
        if (priors := Priors(self.priors, [Parameter("coefficient"), *sds, *power])).is_paper:
            raise InputError(
                'The unit-level model has no "paper" priors. Use "default", or your own.'
            )
        return Specification(
            title="Unit-level model",
            key_columns=self._key_columns,
            equations=self._equations(),
            priors=priors,
            build=self._build,
            predictors=[],
            responses=[],
            options={"records", *["transform"] * (self.transform == "none")},
            estimand=self._estimand,
            denominator=POPULATION_SIZE,
            lacks_aggregates=self.indicator if self.indicator in ("median", "gini") else None,
        )

    def _require_options(self) -> None:
        require_texts(population_size=self.population_size, weight=self.weight)
        require_choice("transform", self.transform, ("none", "log", "box-cox"))
        require_choice("indicator", self.indicator, INDICATORS)
        if (
            isinstance(self.shift, bool)
            or not isinstance(self.shift, Real)
            or not np.isfinite(self.shift)
        ):
            raise InputError(f"shift must be a number, not {self.shift!r}.")
        if self.drop_incomplete:
            raise InputError(
                "drop_incomplete would change the population of a unit-level model. Drop it."
            )
        if self.shift and self.transform == "none":
            raise InputError("shift goes with a transform. Add one, or drop it.")
        if (self.threshold is not None) != (self.indicator in ("head-count", "gap")):
            raise InputError(
                'threshold goes with the indicators "head-count" and "gap". Give both, or neither.'
            )
        if self.threshold is not None:
            require_positive_number("threshold", self.threshold)
            if self.threshold + self.shift <= 0:
                raise InputError("threshold plus shift must be positive. Raise one of them.")
        if self.transform == "box-cox" and () not in self._formula.terms:
            raise InputError('transform="box-cox" needs the formula\'s intercept. Keep it.')
        if self.area in ("n", POPULATION_SIZE, self._formula.response, *self._formula.columns()):
            raise InputError(
                f"The areas' column cannot be {self.area}, which has another role. Rename it, or "
                "change the formula."
            )

    @property
    def _estimand(self) -> str:
        words = {"head-count": "share", "gap": "poverty gap", "gini": "Gini coefficient"}
        under = "" if self.threshold is None else f" under {self.threshold:,.10g}"
        return f"the {words.get(self.indicator, self.indicator)} of {self._formula.response}{under}"

    def _equations(self) -> list[str]:
        value, shift = self._formula.response, f" + {self.shift:g}" * bool(self.shift)
        left = value if self.transform == "none" else f"{self.transform}({value}{shift})"
        return [
            f"{left} = regression + area effect + unit error",
            f"theta[{self.area}] = {self._estimand}, over all of its units",
            f"  regression: on {self._formula.in_words()}",
            f"  area effect: normal with SD area_sd, one for each {self.area}",
            "  unit error: normal with SD unit_sd",
        ]

    def _build(self, source: Table | Records, priors: Priors) -> AreaSummary:
        """A table is the one of areas that a fit has kept."""
        if isinstance(source, Table):
            return AreaSummary(source, self.area, self.indicator == "head-count")
        if self.population is None:
            raise InputError(
                "The unit-level model needs its population, which a fit does not keep. Give it."
            )
        population = open_records(self.population, "the population")
        sample = Sample.read(
            source, self._formula, self.area, self.weight, Scale(self.transform, self.shift)
        )
        indicator = Indicator(self.indicator, self.threshold or 0, sample.scale)
        return UnitLevelProgram(
            sample, (source, population), self.area, self.population_size, indicator, priors
        )
