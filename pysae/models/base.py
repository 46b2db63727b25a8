"""What every model description has: a formula, keys, sampling errors and priors."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

from pysae.errors import InputError, listing, require_level, require_text
from pysae.models.formula import Formula, parse_formula
from pysae.models.prepared import Prepared
from pysae.models.priors import Priors
from pysae.tables.reading import Table
from pysae.tables.survey import Survey, Uncertainty, read_survey

# Results put these columns beside the user's keys.
_RESULT_COLUMNS = frozenset(
    {"direct", "direct_se", "estimate", "sd", "lower", "upper", "cv", "in_sample", "model"}
    | {"change", "percent", "percent_sd", "percent_lower", "percent_upper"}
)
_CENSUS_BUREAU_MOE_LEVEL = 0.90


@dataclass(frozen=True)
class Model(ABC):
    """A frozen description. Methods with a leading underscore serve the rest of the package."""

    _family: ClassVar[str]

    formula: str
    _: KW_ONLY
    area: str
    se: str | None = None
    var: str | None = None
    moe: str | None = None
    moe_level: float = _CENSUS_BUREAU_MOE_LEVEL
    priors: str | Mapping[str, str] = "default"

    def __post_init__(self) -> None:
        for role, column in self._key_columns.items():
            require_text(role, column)
            if column in _RESULT_COLUMNS:
                raise InputError(f"The results have their own column {column}. Rename your {role}.")
        columns = [*self._key_columns.values(), self._formula.response, self._uncertainty.column]
        if repeated := {column for column in columns if columns.count(column) > 1}:
            raise InputError(
                f"{listing(repeated)} is given two roles. The keys, the direct estimates and "
                "their sampling errors each need their own column."
            )
        checked = self._priors
        if not isinstance(self.priors, str):
            object.__setattr__(self, "priors", checked)

    @cached_property
    def _formula(self) -> Formula:
        return parse_formula(self.formula)

    @cached_property
    def _priors(self) -> Priors:
        # A sweep over knots keeps its prior when it reaches none, so any spline term allows one.
        splines = ["spline_sd"] if self._formula.splines else []
        return Priors(self.priors, dict.fromkeys([*self._prior_stems(), *splines]))

    @property
    def _uncertainty(self) -> Uncertainty:
        named = {"se": self.se, "var": self.var, "moe": self.moe}
        given = {kind: column for kind, column in named.items() if column is not None}
        if len(given) != 1:
            raise InputError(
                "Name the sampling errors' column with exactly one of se, var and moe"
                + (f", not {listing(given)}." if given else ".")
            )
        ((kind, column),) = given.items()
        require_text(kind, column)
        require_level("moe_level", self.moe_level)
        if kind != "moe" and self.moe_level != _CENSUS_BUREAU_MOE_LEVEL:
            raise InputError(f"moe_level goes with moe, not with {kind}. Drop it, or use moe.")
        return Uncertainty(kind, column, self.moe_level)

    @property
    def _key_columns(self) -> dict[str, str]:
        return {"area": self.area}

    def _covariate_columns(self) -> list[str]:
        return self._formula.columns()

    def _read(self, table: Table) -> Survey:
        keys, response = self._key_columns, self._formula.response
        table.require(
            [*keys.values(), response, self._uncertainty.column, *self._covariate_columns()]
        )
        return read_survey(table, keys, response, self._uncertainty)

    def _settings(self) -> dict[str, Any]:
        """The model as a ``[[model]]`` table of a study file."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return {"model": self._family} | {
            name: dict(value) if isinstance(value, Mapping) else value
            for name, value in values.items()
            if value is not None
        }

    def _prior_stems(self) -> list[str]:
        has_knots = any(spline.n_knots for spline in self._formula.splines)
        return ["coefficient", *(["spline_sd"] if has_knots else [])]

    @abstractmethod
    def _prepare(self, table: Table, *, standalone: bool = False) -> Prepared:
        """The program and its data. See ``prepare_mixed`` for ``standalone``."""

    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _effects(self) -> dict[str, str]:
        """Each random term of theta, and its distribution in words."""

    def __str__(self) -> str:
        formula, error = self._formula, self._uncertainty
        row = f"[{', '.join(self._key_columns.values())}]"
        terms = [":".join(each.name for each in term) or "intercept" for term in formula.terms]
        parts = {"regression": f"on {listing(terms, most=50)}"} if terms else {}
        parts |= {spline.name: str(spline) for spline in formula.splines} | self._effects()
        kind = {"se": "standard error", "var": "variance"}.get(
            error.kind, f"{100 * error.moe_level:g}% margin of error"
        )
        lines = [
            self._title(),
            f"  {formula.response}{row} = theta{row} + sampling error",
            f"  theta{row} = {' + '.join(parts)}",
            f"    sampling error: normal, with the {kind} in {error.column}",
            *(f"    {name}: {words}" for name, words in parts.items()),
            "Priors",
            *(f"  {line}" for line in self._priors.describe(self._prior_stems())),
        ]
        return "\n".join(lines)
