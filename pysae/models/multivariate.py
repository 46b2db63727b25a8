"""Fay's multivariate model: several outcomes for each area, which borrow from one another."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.arrays import Floats
from pysae.effects.area import AreaEffect, KnownCovariance
from pysae.effects.base import Effect
from pysae.errors import InputError, listing, require_table, require_text
from pysae.formula.parsing import parse_covariates
from pysae.models.base import FormulaModel
from pysae.models.composition import Composition
from pysae.models.over_time import effects_over_time
from pysae.models.specification import Specification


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

    _name = "multivariate"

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
        super().__post_init__()

    @property
    def _key_columns(self) -> dict[str, str]:
        time = {} if self.time is None else {"time": self.time}
        return {"area": self.area, **time, "outcome": self.outcome}

    def _specify(self) -> Specification:
        for name in ("covariates", "covariance"):
            if getattr(self, name) is not None:
                require_table(name, getattr(self, name))
        sampling = replace(self._sampling(), cov=self.cov)
        for column in sampling.cov_columns:
            require_text("cov", column)
        response = self._formula.response
        own = {k: parse_covariates(response, text) for k, text in (self.covariates or {}).items()}
        for formula in (self._formula, *own.values()):
            formula.refuse_groups("The multivariate model")
        parts = Composition(self._key_columns, self._formula, sampling, self._effects(), own)
        found = parts.specification("Multivariate model", self.priors)
        has_knots = any(s.n_knots for each in (self._formula, *own.values()) for s in each.splines)
        is_papers = self.time is None and self.covariance is None and not has_knots
        return replace(found, paper_program="fay") if is_papers else found

    def _effects(self) -> list[Effect]:
        known = None
        if self.covariance is not None:
            self._covariance_matrix(list(self.covariance))
            known = KnownCovariance(
                f"the fixed covariance {self.covariance}", self._covariance_matrix
            )
        area = AreaEffect(self.area, per_row=self.time is None, by_outcome=True, known=known)
        switches = self.area_effect, self.random_walk, self.interaction
        effects = effects_over_time(area, self.time or "", *switches, by_outcome=True)
        if self.time is None and switches != (True, False, "pooled"):
            raise InputError("area_effect, random_walk and interaction need a time column.")
        if known and not self.area_effect:
            raise InputError("covariance is that of the area effects. Drop it, or keep them.")
        return [area] if self.time is None else effects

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
