"""Models for direct estimates by area and time: SPM, SPRWM, GNK and their relatives."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from pysae.errors import InputError, require_choice
from pysae.models.base import FormulaModel
from pysae.models.design import build_design, extrapolation_notes, place_spline
from pysae.models.formula import parse_spline_term
from pysae.models.mixed import effects
from pysae.models.mixed.parts import MixedModel, Persistence
from pysae.models.mixed.program import PreparedMixed
from pysae.models.over_time import TimeTerms
from pysae.models.splines import Spline
from pysae.tables.reading import Table
from pysae.tables.survey import Survey


@dataclass(frozen=True, kw_only=True)
class Longitudinal(FormulaModel):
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
    area_process
        ``"random_walk"`` or ``"ar1"`` gives each area its own process over time (Rao and Yu).
    sampling_correlation
        The correlation of an area's sampling errors one interval apart, or ``"estimate"``.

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
    area_process: str = "none"
    sampling_correlation: float | str = 0.0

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
        require_choice("area_process", self.area_process, ("none", "random_walk", "ar1"))
        rho = self.sampling_correlation
        if not (-1 < rho < 1 if isinstance(rho, int | float) else str(rho) == "estimate"):
            raise InputError(
                f'sampling_correlation must lie between -1 and 1, or be "estimate", not {rho!r}.'
            )
        require_choice(
            "area_curve_covariance", self.area_curve_covariance, ("unstructured", "diagonal")
        )
        if not self._curve and not self._is_correlated:
            raise InputError("area_curve_covariance goes with area_curve. Add that, or drop it.")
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

    @property
    def _terms(self) -> TimeTerms:
        return TimeTerms(self.area_effect, self.random_walk, self.interaction)

    def _other_columns(self) -> list[str]:
        return self._curve.covariate.columns() if self._curve else []

    def _build(self, table: Table) -> PreparedMixed:
        survey = self._read(table)
        effects.require_several_times(survey)
        design = build_design(self._formula, survey)
        shared, persistence = effects.splines(design, survey), self._persistence(survey)
        mixed = MixedModel(survey, design, self._priors, shared, persistence=persistence)
        return PreparedMixed(self._with_curves(self._terms.added_to(mixed)))

    def _persistence(self, survey: Survey) -> Persistence | None:
        if self.area_process == "none" and self.sampling_correlation == 0:
            return None
        rho = None if isinstance(self.sampling_correlation, str) else self.sampling_correlation
        steps = effects.elapsed_times(survey) / effects.shortest_interval(survey)
        # Days counted in years lose digits, which must not make whole intervals look fractional.
        steps = np.where(np.abs(steps - steps.round()) < 1e-5, steps.round(), steps)
        persistence = Persistence(steps, self.area_process, rho)
        if rho is not None and rho < persistence.least_autocorrelation:
            raise InputError(
                f"A negative sampling_correlation needs every gap in {self.time} to be a whole "
                "multiple of the shortest."
            )
        self._require_harmless_predictions(survey, persistence)
        return persistence

    def _require_harmless_predictions(self, survey: Survey, persistence: Persistence) -> None:
        """A row with no estimate must not change the model for the others."""
        steps = persistence.steps[survey.keys.codes("time")]
        since = (steps - steps[survey.sampled].min()).round(9)
        if self.area_process == "random_walk" and (early := since < 0).any():
            raise InputError(
                f"The areas' walks start at the first {self.time} that has an estimate, so "
                f'{survey.keys.where(early)} cannot be predicted. Remove it, or use "ar1".'
            )
        between = since % 1 != 0
        if persistence.autocorrelations and between.any() and not between[survey.sampled].any():
            raise InputError(
                f"{survey.keys.where(between)} falls between the survey's intervals, which would "
                "rule out a negative autocorrelation for every row. Remove it."
            )

    def _with_curves(self, model: MixedModel) -> MixedModel:
        if not self._curve:
            return model
        survey = model.survey
        curve = place_spline(self._curve, survey)
        area, x = survey.keys.codes("area")[survey.sampled], curve.x[survey.sampled]
        if not np.any((np.diff(area) == 0) & (np.diff(x) != 0)):
            raise InputError(
                f"{self._curve.covariate} never changes within a {self.area}, so no area's curve "
                "can be seen. Give area_curve a covariate that changes over time."
            )
        return replace(
            model,
            area_effects=effects.area_curves(survey, curve, correlated=self._is_correlated),
            notes=[*model.notes, *extrapolation_notes(curve, survey)],
            other_knots={"area_curve": curve.knots.tolist()},
        )

    def _prior_stems(self) -> list[str]:
        curve = self._curve
        wanted = {
            "area_slope_sd": curve,
            "area_spline_sd": curve and curve.n_knots,
            "area_correlation": curve and self._is_correlated,
            "process_sd": self.area_process != "none",
            "process_autocorrelation": self.area_process == "ar1",
            "sampling_autocorrelation": self.sampling_correlation == "estimate",
        }
        sds = [f"{stem}_sd" for stem in self._terms.stems()]
        return [*super()._prior_stems(), *sds, *(stem for stem in wanted if wanted[stem])]

    def _title(self) -> str:
        presets = {(True, False): " (SPM)", (True, True): " (SPRWM)", (False, True): " (GNK)"}
        is_preset = self.interaction == "by_time" and not self._curve
        is_preset &= self.area_process == "none" and self.sampling_correlation == 0
        preset = presets.get((self.area_effect, self.random_walk), "") if is_preset else ""
        return f"Longitudinal model{preset}"

    def _error_words(self) -> str:
        rho = self.sampling_correlation
        size = "sampling_autocorrelation" if rho == "estimate" else rho
        return super()._error_words() + (f"; correlation {size} one interval apart" if rho else "")

    def _effects(self) -> dict[str, str]:
        words = self._terms.in_words(self.area, self.time)
        if self._curve:
            relation = "correlated with" if self._is_correlated else "independent of"
            words["area curve"] = (
                f"for each {self.area}, {self._curve}; its slope is {relation} the area effect"
            )
        if self.area_process != "none":
            kind = "a stationary AR(1)" if self.area_process == "ar1" else "a random walk"
            words["area process"] = f"for each {self.area}, {kind} with steps of SD process_sd"
        return words
