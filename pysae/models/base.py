"""What every model description has, and what those with a formula have in common."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from pysae.cautions import caution, gathering
from pysae.errors import (
    InputError,
    listing,
    require_choice,
    require_positive_number,
    require_text,
)
from pysae.models.formula import Formula, parse_covariates, parse_formula
from pysae.models.frozen import freeze, thaw
from pysae.models.prepared import Prepared
from pysae.models.priors import Prior, Priors
from pysae.models.rescaling import to_model_scale
from pysae.tables.reading import Table
from pysae.tables.survey import Survey, read_survey, require_positive
from pysae.tables.transforms import TRANSFORMS, Transform
from pysae.tables.uncertainty import CENSUS_BUREAU_MOE_LEVEL, KINDS, Uncertainty

METHODS = ("hb", "reml", "ml")
# Results put these columns beside the user's keys.
_RESULT_COLUMNS = frozenset(
    {"direct", "direct_se", "estimate", "sd", "lower", "upper", "cv", "in_sample", "model"}
    | {"change", "percent", "percent_sd", "percent_lower", "percent_upper", "smoothed_variance"}
    | {"rate", "rate_sd", "rate_lower", "rate_upper", "measure", "residual"}
)


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """A frozen description. Methods with a leading underscore serve the rest of the package."""

    _family: ClassVar[str]
    _methods: ClassVar[tuple[str, ...]] = METHODS

    area: str
    priors: str | Mapping[str, str] = "default"

    def __post_init__(self) -> None:
        for each in fields(self):
            object.__setattr__(self, each.name, freeze(getattr(self, each.name)))
        for role, column in self._key_columns.items():
            require_text(role, column)
            if column in _RESULT_COLUMNS:
                raise InputError(f"The results have their own column {column}. Rename your {role}.")
        self._priors  # noqa: B018 - checked now, so that a bad prior fails where it is written

    @cached_property
    def _priors(self) -> Priors:
        return Priors(self.priors, self._allowed_prior_stems(), self._default_priors())

    @property
    def _key_columns(self) -> dict[str, str]:
        return {"area": self.area}

    def _settings(self) -> dict[str, Any]:
        """The model as a ``[[model]]`` table of a study file."""
        values = {each.name: thaw(getattr(self, each.name)) for each in fields(self)}
        return {"model": self._family} | {k: v for k, v in values.items() if v is not None}

    def _require_method(self, method: str) -> None:
        if method not in self._methods:
            raise InputError(f'The {self._family} model has no method "{method}". Use "hb".')
        if method != "hb" and dict(self._priors) != {"base": "default"}:
            raise InputError(f'Method "{method}" uses no priors. Drop them, or use "hb".')

    def _allowed_prior_stems(self) -> list[str]:
        return self._prior_stems()

    def _default_priors(self) -> dict[str, Prior | None]:
        return {}

    @abstractmethod
    def _prior_stems(self) -> list[str]: ...

    def _prepare(self, table: Table) -> Prepared:
        """Check the model against a table."""
        with gathering() as cautions:
            prepared = self._build(table)
        prepared.cautions = cautions
        for text in cautions:
            caution(text)
        return prepared

    @abstractmethod
    def _build(self, table: Table) -> Prepared: ...

    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _equations(self) -> list[str]: ...

    def __str__(self) -> str:
        equations = [f"  {line}" for line in self._equations()]
        priors = [f"  {line}" for line in self._priors.describe(self._prior_stems())]
        return "\n".join([self._title(), *equations, "Priors", *priors])


@dataclass(frozen=True)
class FormulaModel(Model):
    """A model of one column of direct estimates."""

    _needs_errors: ClassVar[bool] = True

    formula: str
    _: KW_ONLY
    se: str | None = None
    var: str | None = None
    moe: str | None = None
    moe_level: float = CENSUS_BUREAU_MOE_LEVEL
    lower: str | None = None
    upper: str | None = None
    limits_level: float | None = None
    rse: str | None = None
    transform: str = "none"
    out_of: float = 1.0
    size: str | None = None
    gvf: str | None = None

    def _require_scale(self) -> None:
        require_choice("transform", self.transform, TRANSFORMS)
        require_positive_number("out_of", self.out_of)
        if not self._transform.is_for_rates and (self.out_of != 1 or self.size is not None):
            raise InputError('size and out_of go with the transforms "logit" and "arcsin".')
        if self._gvf and self._gvf.splines:
            raise InputError("gvf takes no spline. Use logs or powers, as in log(n).")

    @property
    def _transform(self) -> Transform:
        return Transform(self.transform, self.out_of)

    @property
    def _gvf(self) -> Formula | None:
        # Any name but the response's, which a variance function may well depend on.
        return None if self.gvf is None else parse_covariates("The sampling error", self.gvf)

    def __post_init__(self) -> None:
        self._require_scale()
        super().__post_init__()
        columns = self._role_columns()
        if repeated := {column for column in columns if columns.count(column) > 1}:
            raise InputError(
                f"{listing(repeated)} is given two roles. The keys, the direct estimates and "
                "their sampling errors each need their own column."
            )

    @cached_property
    def _formula(self) -> Formula:
        return parse_formula(self.formula)

    def _formulas(self) -> list[Formula]:
        return [self._formula]

    @property
    def _uncertainty(self) -> Uncertainty | None:
        if (named := Uncertainty.named_by(self)) is None and self.size is None:
            raise InputError(f"Name the sampling errors with exactly one of {KINDS}.")
        return named

    def _role_columns(self) -> list[str]:
        errors = self._uncertainty.columns if self._uncertainty else ()
        return [*self._key_columns.values(), self._formula.response, *errors]

    def _other_columns(self) -> list[str]:
        return []

    def _read(self, table: Table) -> Survey:
        covariates = [column for formula in self._formulas() for column in formula.columns()]
        if self.se and not table.has(self.se) and re.search(r"[-*/]\s*[\d(]|\)", self.se):
            raise InputError(
                f"se names a column, and there is none called {self.se}. For confidence limits, "
                "name lower and upper in its place; for margins of error, moe; for percentages of "
                "the estimate, rse."
            )
        table.require([*self._role_columns(), *covariates, *self._other_columns()])
        response, errors = self._formula.response, self._uncertainty
        if self.transform == "none" and self.gvf is None:
            return read_survey(table, self._key_columns, response, errors, not self._needs_errors)
        given = read_survey(table, self._key_columns, response, errors, allow_gaps=True)
        survey, lacking = to_model_scale(given, response, self._transform, self.size, self._gvf)
        if errors:
            published = np.where(lacking, given.sampling_variance, np.nan)
            require_positive(errors.name, published, lacking, survey.keys)
        return survey

    def _prior_stems(self) -> list[str]:
        has_knots = any(each.n_knots for formula in self._formulas() for each in formula.splines)
        return ["coefficient", *(["spline_sd"] if has_knots else [])]

    def _allowed_prior_stems(self) -> list[str]:
        # A sweep over knots keeps its prior when it reaches none, so any spline term allows one.
        has_spline = any(formula.splines for formula in self._formulas())
        return list(dict.fromkeys([*self._prior_stems(), *(["spline_sd"] if has_spline else [])]))

    @abstractmethod
    def _effects(self) -> dict[str, str]:
        """Each random term of theta, and its distribution in words."""

    def _regression_words(self) -> str:
        return f"on {self._formula.in_words()}"

    def _error_words(self) -> str:
        source = self._uncertainty or f"binomial variance for the sample size in {self.size}"
        return f"normal, with the {source}" + (f", smoothed on {self.gvf}" if self.gvf else "")

    def _scaled(self, symbol: str) -> str:
        return symbol if self.transform == "none" else f"{self.transform}({symbol})"

    def _equations(self) -> list[str]:
        formula, row = self._formula, f"[{', '.join(self._key_columns.values())}]"
        parts = {"regression": self._regression_words()} if formula.terms else {}
        parts |= {spline.name: str(spline) for spline in formula.splines} | self._effects()
        direct, theta = (self._scaled(name + row) for name in (formula.response, "theta"))
        return [
            f"{direct} = {theta} + sampling error",
            f"{theta} = {' + '.join(parts)}",
            f"  sampling error: {self._error_words()}",
            *(f"  {name}: {words}" for name, words in parts.items()),
        ]
