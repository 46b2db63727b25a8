"""Models for direct estimates by area and time: SPM, SPRWM, GNK and their relatives."""

from dataclasses import dataclass, replace
from typing import Any, Self

from pysae.effects.area import AreaCurve, AreaEffect
from pysae.effects.spatial_process import SpatialProcess
from pysae.effects.temporal import AreaProcess
from pysae.errors import InputError, require_choice
from pysae.formula.parsing import parse_spline_term
from pysae.models.base import FormulaModel
from pysae.models.composition import Composition
from pysae.models.over_time import effects_over_time
from pysae.models.specification import Specification

_PROCESSES = ("none", "random_walk", "ar1", "spatial-ar1")


@dataclass(frozen=True, kw_only=True)
class Longitudinal(FormulaModel):
    """``theta = regression + area effect + time effect + interaction``, each effect optional.

    In the papers' symbols these are f(x), b_i, v_j and u_ij.

    Parameters
    ----------
    formula, area, subgroup, se, var, moe, moe_level, family, tails, neighbours, spatial, priors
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
        ``"spatial-ar1"`` is an AR(1) process whose shocks are alike in ``neighbours``.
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

    _name = "longitudinal"
    _is_univariate_mixed = True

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

    @property
    def _key_columns(self) -> dict[str, str]:
        return {**super()._key_columns, "time": self.time}

    def _specify(self) -> Specification:
        require_choice("area_process", self.area_process, _PROCESSES)
        rho = self.sampling_correlation
        if not (-1 < rho < 1 if isinstance(rho, int | float) else str(rho) == "estimate"):
            raise InputError(
                f'sampling_correlation must lie between -1 and 1, or be "estimate", not {rho!r}.'
            )
        switches = self.area_effect, self.random_walk, self.interaction
        effects = effects_over_time(self._area_effect(), self.time, *switches)
        effects += [*self._subgroup_effects(per_row=False), *self._processes()]
        self._refuse_beyond_normal(sampling_correlation=rho)
        sampling = replace(self._sampling(), serial=rho) if rho else self._any_sampling()
        presets = {(True, False): "SPM", (True, True): "SPRWM", (False, True): "GNK"}
        extras = self.interaction, self.area_curve, self.area_process, rho
        preset = presets.get(switches[:2], "") * (extras == ("by_time", None, "none", 0))
        parts = Composition(
            self._key_columns, self._formula, sampling, effects, neighbours=self.neighbours
        )
        found = parts.specification(
            "Longitudinal model" + f" ({preset})" * bool(preset), self.priors
        )
        n_splines = sum(bool(each.n_knots) for each in self._formula.splines)
        is_extended = (
            self._formula.groups or self._beyond_normal or self._is_spatial or self.subgroup
        )
        is_papers = preset and not is_extended and n_splines <= (preset != "GNK")
        return replace(found, paper_program=preset.lower()) if is_papers else found

    @property
    def _is_spatial(self) -> bool:
        """The neighbours may be for the process alone, where no area effect could use them."""
        is_for_process = self.area_process == "spatial-ar1" and self.spatial is None
        has_plain_effect = self.area_effect is not False and self.area_curve is None
        return super()._is_spatial and (has_plain_effect or not is_for_process)

    def _processes(self) -> list[AreaProcess]:
        if self.area_process != "spatial-ar1":
            return [AreaProcess(self.area, self.area_process)] * (self.area_process != "none")
        if self.neighbours is None:
            raise InputError(
                'area_process="spatial-ar1" needs neighbours. Add those, or use "ar1".'
            )
        return [SpatialProcess(self.area, "ar1", self.area_effect, self.random_walk)]

    def _area_effect(self) -> AreaEffect | AreaCurve:
        kind = self.area_curve_covariance
        require_choice("area_curve_covariance", kind, ("unstructured", "diagonal"))
        if self._lasting_effect() != AreaEffect(self.area) and (
            self.area_curve is not None or self.area_effect is False
        ):
            option = "A spatial effect" if self._is_spatial else 'tails="student_t"'
            raise InputError(
                f"{option} is for an area_effect with no area_curve. Drop it, or change those."
            )
        if self.area_curve is None:
            if kind != "unstructured":
                raise InputError(
                    "area_curve_covariance goes with area_curve. Add that, or drop it."
                )
            return self._lasting_effect()
        curve = parse_spline_term("area_curve", self.area_curve)
        if self.area_effect is False:
            raise InputError("area_curve needs area_effect, which is the curves' intercept.")
        if curve.degree != 1:
            raise InputError("area_curve must be a linear spline. Drop its degree.")
        if self._formula.response in curve.covariate.columns():
            raise InputError(f"area_curve needs a covariate, not {self._formula.response} itself.")
        return AreaCurve(self.area, curve, is_correlated=kind == "unstructured")
