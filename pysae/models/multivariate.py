"""Fay's multivariate model: several outcomes for each area, which borrow from one another."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.arrays import Floats
from pysae.errors import InputError, listing, require_known, require_table, require_text
from pysae.models.base import FormulaModel
from pysae.models.design import build_design_by_outcome
from pysae.models.formula import Formula, parse_covariates
from pysae.models.mixed import effects
from pysae.models.mixed.parts import MixedModel
from pysae.models.mixed.program import PreparedMixed
from pysae.models.names import Name
from pysae.models.over_time import TimeTerms
from pysae.tables.covariances import read_sampling_correlation
from pysae.tables.reading import Table
from pysae.tables.survey import Survey


@dataclass(frozen=True, kw_only=True)
class Multivariate(FormulaModel):
    """An area's outcomes have their own regressions, and area effects with covariance A.

    The table is long: one row for each area and outcome, and time if there is one.

    Parameters
    ----------
    formula, area, se, var, moe, moe_level, priors
        As in `FayHerriot`. Each outcome gets its own coefficients.
    outcome
        The column that says which outcome a row holds.
    covariates
        By outcome, a right-hand side to use in place of the formula's.
    cov
        The column of sampling covariances, for two outcomes. For more, a mapping from an outcome
        to the column of each row's covariance with it. Without it the errors are independent.
    covariance
        Fixes A: a DataFrame, or nested mappings, labelled by outcome.
    time, area_effect, random_walk, interaction
        As in `Longitudinal`. Each effect has its own unstructured covariance between outcomes.

    References
    ----------
    Fay (1987), Application of multivariate regression to small domain estimation.

    Examples
    --------
    >>> model = Multivariate("median ~ income", area="state", outcome="size", se="se")
    """

    _family = "multivariate"

    outcome: str
    time: str | None = None
    covariates: Mapping[Any, str] | None = None
    cov: str | Mapping[Any, str] | None = None
    covariance: pd.DataFrame | Mapping[Any, Mapping[Any, float]] | None = None
    area_effect: bool = True
    random_walk: bool = False
    interaction: str = "pooled"

    def __post_init__(self) -> None:
        if isinstance(self.covariance, pd.DataFrame):
            object.__setattr__(self, "covariance", self.covariance.to_dict("index"))
        for name in ("covariates", "covariance"):
            if getattr(self, name) is not None:
                require_table(name, getattr(self, name))
        for column in self._cov_columns():
            require_text("cov", column)
        if self.time is None and self._terms != TimeTerms(True, False, "pooled"):
            raise InputError("area_effect, random_walk and interaction need a time column.")
        if self.covariance is not None and not self.area_effect:
            raise InputError("covariance is that of the area effects. Drop it, or keep them.")
        super().__post_init__()
        if self.covariance is not None:
            self._covariance_matrix(list(self.covariance))

    @property
    def _terms(self) -> TimeTerms:
        return TimeTerms(self.area_effect, self.random_walk, self.interaction)

    @property
    def _key_columns(self) -> dict[str, str]:
        time = {} if self.time is None else {"time": self.time}
        return {"area": self.area, **time, "outcome": self.outcome}

    def _own_formulas(self) -> dict[str, Formula]:
        response = self._formula.response
        return {k: parse_covariates(response, text) for k, text in (self.covariates or {}).items()}

    def _formulas(self) -> list[Formula]:
        return [self._formula, *self._own_formulas().values()]

    def _formulas_by_outcome(self, outcomes: list[str]) -> list[Formula]:
        own = self._own_formulas()
        require_known("outcome in covariates", own, outcomes)
        return [own.get(outcome, self._formula) for outcome in outcomes]

    def _cov_columns(self) -> list[str]:
        if isinstance(self.cov, Mapping):
            return list(self.cov.values())
        return [] if self.cov is None else [self.cov]

    def _other_columns(self) -> list[str]:
        return self._cov_columns()

    def _build(self, table: Table) -> PreparedMixed:
        survey = self._read(table)
        outcomes = survey.keys.levels("outcome")
        if len(outcomes) < 2:
            raise InputError(
                f"{self.outcome} is {outcomes[0]} in every row, but this model needs at least two "
                "outcomes. Use the Fay-Herriot model (fh) for one."
            )
        if self.cov is not None:
            survey = replace(
                survey, sampling_correlation=read_sampling_correlation(survey, self.cov)
            )
        design = build_design_by_outcome(self._formulas_by_outcome(outcomes), survey)
        shared = effects.splines(design, survey)
        mixed = MixedModel(survey, design, self._priors, shared, known=self._known(survey))
        if self.time is None:
            return PreparedMixed(replace(mixed, row_effect=effects.pooled_rows(survey, "area")))
        effects.require_several_times(survey)
        return PreparedMixed(self._terms.added_to(mixed))

    def _covariance_matrix(self, outcomes: list[Any]) -> Floats:
        given: Any = self.covariance
        try:
            matrix = np.array([[given[a][b] for b in outcomes] for a in outcomes], dtype=float)
        except (KeyError, TypeError, ValueError):
            matrix = np.full((1, 1), np.nan)
        if len(given) != len(outcomes) or not matrix.size or not np.isfinite(matrix).all():
            raise InputError(
                f"covariance needs a number for every pair of the outcomes {listing(outcomes)}, "
                "in both orders, and no other outcome."
            )
        # Area effects over time are handled through their precision, so A must have an inverse.
        least = -1e-12 if self.time is None else 1e-9
        sds = np.sqrt(np.abs(np.diag(matrix)))
        if (
            np.diag(matrix).min() <= 0
            or not np.allclose(matrix, matrix.T, rtol=1e-9, atol=0)
            or np.linalg.eigvalsh(matrix / np.outer(sds, sds))[0] < least
        ):
            raise InputError("covariance must be symmetric and positive definite. Correct it.")
        return matrix

    def _known(self, survey: Survey) -> dict[Name, float]:
        if self.covariance is None:
            return {}
        matrix = self._covariance_matrix(survey.keys.levels("outcome"))
        deviations, correlation = effects.covariance(survey, "area")
        assert correlation
        sds = np.sqrt(np.diag(matrix))
        known = {each.name: sd for each, sd in zip(deviations, sds, strict=True)}
        return known | {n: matrix[a, b] / (sds[a] * sds[b]) for n, a, b in correlation.pairs()}

    def _prior_stems(self) -> list[str]:
        stems = ["area"] if self.time is None else self._terms.stems()
        free = [stem for stem in stems if stem != "area" or self.covariance is None]
        return [*super()._prior_stems(), *(f"{s}_{p}" for s in free for p in ("sd", "correlation"))]

    def _title(self) -> str:
        return "Multivariate model"

    def _regression_words(self) -> str:
        own = [f"; for {outcome}, on {text}" for outcome, text in (self.covariates or {}).items()]
        return f"{super()._regression_words()}, separately for each {self.outcome}{''.join(own)}"

    def _error_words(self) -> str:
        columns = listing(dict.fromkeys(self._cov_columns()))
        return super()._error_words() + (f" and covariances in {columns}" if columns else "")

    def _effects(self) -> dict[str, str]:
        terms = self._terms if self.time else TimeTerms(True, False, "none")
        words = {
            name: f"{text}, correlated between outcomes"
            for name, text in terms.in_words(self.area, self.time or "").items()
        }
        if self.covariance is not None:
            words["area effect"] = f"normal with the fixed covariance {self.covariance}"
        return words
