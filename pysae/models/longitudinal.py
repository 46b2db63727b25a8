"""Models for direct estimates by area and time: SPM, SPRWM, GNK and their relatives."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from pysae.errors import InputError, require_choice, require_switch
from pysae.models import panel_effects
from pysae.models.base import Model
from pysae.models.design import build_design, extrapolation_notes, place_spline
from pysae.models.formula import parse_spline_term
from pysae.models.mixed import MixedModel, RowEffect, spline_effects
from pysae.models.prepared import Prepared
from pysae.models.splines import PlacedSpline, Spline
from pysae.models.stan_program import prepare_mixed
from pysae.tables.reading import Table
from pysae.tables.survey import Survey


@dataclass(frozen=True, kw_only=True)
class Longitudinal(Model):
    """``theta = regression + area effect + time effect + interaction``, each effect optional.

    In the papers' symbols these are f(x), b_i, v_j and u_ij.

    Parameters
    ----------
    formula, area, se, var, moe, moe_level, priors
        As in `FayHerriot`.
    time
        The column of times, as numbers. They need not be evenly spaced.
    area_effect
        Whether each area has an effect that lasts through all its times.
    random_walk
        Whether all areas share a time effect that follows a random walk.
    interaction
        ``"by_time"`` for a variance at each time, ``"pooled"`` for one, or ``"none"``.
    area_curve
        A linear ``spline(...)`` term: each area gets its own curve in that covariate.
    area_curve_covariance
        ``"unstructured"`` or ``"diagonal"``, for the intercept and slope of those curves.

    References
    ----------
    Bhadra, Ghosh and Kim (2012), Calcutta Statistical Association Bulletin 64, 115-142.

    Examples
    --------
    >>> model = Longitudinal.sprwm(
    ...     "cps_median ~ spline(irs_mean_agi, knots=5)", area="state", time="year", se="cps_se"
    ... )
    """

    _family = "longitudinal"

    time: str
    area_effect: bool = True
    random_walk: bool = False
    interaction: str = "by_time"
    area_curve: str | None = None
    area_curve_covariance: str = "unstructured"

    @classmethod
    def spm(cls, formula: str, **options: Any) -> Self:
        """The basic semiparametric model: an area effect and an interaction."""
        return cls(formula, **{"area_effect": True, "random_walk": False, **options})

    @classmethod
    def sprwm(cls, formula: str, **options: Any) -> Self:
        """The semiparametric random walk model: `spm` with a time effect."""
        return cls(formula, **{"area_effect": True, "random_walk": True, **options})

    @classmethod
    def gnk(cls, formula: str, **options: Any) -> Self:
        """Ghosh, Nangia and Kim's model: a time effect and an interaction, with no area effect."""
        return cls(formula, **{"area_effect": False, "random_walk": True, **options})

    def __post_init__(self) -> None:
        require_switch("area_effect", self.area_effect)
        require_switch("random_walk", self.random_walk)
        require_choice("interaction", self.interaction, ("by_time", "pooled", "none"))
        require_choice(
            "area_curve_covariance", self.area_curve_covariance, ("unstructured", "diagonal")
        )
        if self._curve and not self.area_effect:
            raise InputError("area_curve needs area_effect, which is the curves' intercept.")
        if self._curve and self._curve.degree != 1:
            raise InputError("area_curve must be a linear spline. Drop its degree.")
        if self._curve and self._formula.response in self._curve.covariate.columns():
            raise InputError(f"area_curve needs a covariate, not {self._formula.response} itself.")
        super().__post_init__()

    @cached_property
    def _curve(self) -> Spline | None:
        return None if self.area_curve is None else parse_spline_term("area_curve", self.area_curve)

    @property
    def _is_correlated(self) -> bool:
        return self.area_curve_covariance == "unstructured"

    @property
    def _key_columns(self) -> dict[str, str]:
        return {"area": self.area, "time": self.time}

    def _covariate_columns(self) -> list[str]:
        curve_columns = self._curve.covariate.columns() if self._curve else []
        return [*super()._covariate_columns(), *curve_columns]

    def _prepare(self, table: Table, *, standalone: bool = False) -> Prepared:
        survey = self._read(table)
        panel_effects.require_several_times(survey)
        design = build_design(self._formula, survey)
        shared = spline_effects(design)
        if self.random_walk:
            shared.append(panel_effects.random_walk(survey))
        row_effect, notes = None, list[str]()
        if self.interaction == "by_time":
            row_effect, notes = panel_effects.interaction_by_time(survey)
        elif self.interaction == "pooled":
            row_effect = RowEffect.pooled("interaction_sd", len(survey.direct))
        area_effects = panel_effects.area_intercepts(survey) if self.area_effect else None
        curve = self._place_curve(survey)
        if curve:
            area_effects = panel_effects.area_curves(survey, curve, correlated=self._is_correlated)
            notes += extrapolation_notes(curve, survey)
        mixed = MixedModel(survey, design, self._priors, shared, area_effects, row_effect, notes)
        prepared = prepare_mixed(mixed, standalone=standalone)
        if curve:
            return replace(prepared, knots={**prepared.knots, "area_curve": curve.knots.tolist()})
        return prepared

    def _place_curve(self, survey: Survey) -> PlacedSpline | None:
        if not self._curve:
            return None
        curve = place_spline(self._curve, survey)
        area, x = survey.keys.codes("area")[survey.sampled], curve.x[survey.sampled]
        if not np.any((np.diff(area) == 0) & (np.diff(x) != 0)):
            raise InputError(
                f"{self._curve.covariate} never changes within a {self.area}, so no area's curve "
                "can be seen. Give area_curve a covariate that changes over time."
            )
        return curve

    def _prior_stems(self) -> list[str]:
        curve = self._curve
        wanted = {
            "time_sd": self.random_walk,
            "area_sd": self.area_effect,
            "area_slope_sd": curve,
            "area_spline_sd": curve and curve.n_knots,
            "area_correlation": curve and self._is_correlated,
            "interaction_sd": self.interaction != "none",
        }
        return [*super()._prior_stems(), *(stem for stem in wanted if wanted[stem])]

    def _title(self) -> str:
        presets = {(True, False): " (SPM)", (True, True): " (SPRWM)", (False, True): " (GNK)"}
        is_preset = self.interaction == "by_time" and not self._curve
        preset = presets.get((self.area_effect, self.random_walk), "") if is_preset else ""
        return f"Longitudinal model{preset}"

    def _effects(self) -> dict[str, str]:
        effects = {}
        if self.area_effect:
            effects["area effect"] = f"normal with SD area_sd, one for each {self.area}"
        if self._curve:
            relation = "correlated with" if self._is_correlated else "independent of"
            effects["area curve"] = (
                f"for each {self.area}, {self._curve}; its slope is {relation} the area effect"
            )
        if self.random_walk:
            effects["time effect"] = f"a random walk from 0 with SD time_sd per unit of {self.time}"
        if self.interaction != "none":
            count = f"one for each {self.time}" if self.interaction == "by_time" else "pooled"
            effects["interaction"] = f"normal in every row, with SD interaction_sd ({count})"
        return effects
