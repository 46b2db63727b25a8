"""A mixed model on the standardised scale where it is computed, and the way back.

There the direct estimates have unit spread, the fixed columns are orthogonal with unit mean
square, and each effect of unit SD moves a typical row by one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from pysae.arrays import Floats, Ints, Mask
from pysae.errors import InputError
from pysae.models.design import COLLINEAR
from pysae.models.mixed import AreaEffects, Deviation, MixedModel, RowEffect


@dataclass(frozen=True)
class Reach:
    """How an SD shows in the data.

    ``size`` is what its columns were divided by. ``information`` is tr((Z'Z)^2) for the
    standardised columns Z, and ``rank`` at most the number of effects that the data can see.
    """

    size: float
    information: float
    rank: int


@dataclass(frozen=True)
class Scaled:
    """``overlaps`` holds, for each shared effect, the part of it that the fixed columns span.

    The user's coefficients are ``to_user`` times the standardised ones followed by a 1.
    ``fixed_directions`` is the standardised change for a unit change in each fixed coefficient.
    """

    centre: float
    spread: float
    direct: Floats
    sampling_variance: Floats
    fixed: Floats
    fixed_directions: Floats
    penalised: list[Floats]
    overlaps: list[Floats]
    loadings: Floats
    to_user: Floats
    reach: dict[Deviation, Reach]

    def unit(self, deviation: Deviation) -> float:
        """The user's SD for a standardised SD of one."""
        return self.spread / self.reach[deviation].size


def standardise(model: MixedModel) -> Scaled:
    survey, sampled = model.survey, model.survey.sampled
    n_sampled = int(sampled.sum())
    fixed, triangle = _orthogonalise(model.design.fixed, sampled)
    constant = fixed[sampled].mean(axis=0)
    has_constant = np.allclose(fixed @ constant, 1, rtol=0, atol=1e-6)
    centre = float(survey.direct[sampled].mean()) if has_constant else 0.0
    typical_variance = np.median(survey.sampling_variance[sampled])
    spread = float(np.sqrt(np.mean((survey.direct[sampled] - centre) ** 2) + typical_variance))

    reach: dict[Deviation, Reach] = {}
    penalised, overlaps = [], []
    for effect in model.shared:
        overlap = fixed[sampled].T @ effect.columns[sampled] / n_sampled
        beyond = effect.columns - fixed @ overlap
        size = _size(beyond[sampled])
        _require_identified(effect.deviation, size > COLLINEAR * _size(effect.columns[sampled]))
        singular = np.linalg.svd(beyond[sampled] / size, compute_uv=False)
        rank = int(np.sum(singular > COLLINEAR * singular[0]))
        reach[effect.deviation] = Reach(size, float(np.sum(singular**4)), rank)
        penalised.append(beyond / size)
        overlaps.append(overlap)
    loadings = np.empty((len(sampled), 0))
    if effects := model.area_effects:
        reach |= _area_reach(effects, survey.keys.codes("area"), sampled, fixed)
        loadings = effects.loadings / [reach[each].size for each in effects.deviations]
    if model.row_effect:
        reach |= _row_reach(model.row_effect, sampled, fixed.shape[1])

    units = [spread / reach[effect.deviation].size for effect in model.shared]
    spilled = [-unit * overlap for unit, overlap in zip(units, overlaps, strict=True)]
    reported = [unit * each.to_reported for unit, each in zip(units, model.shared, strict=True)]
    to_user = block_diag(np.zeros(triangle.shape), *reported, np.zeros((0, 1)))
    to_user[: len(triangle)] = solve_triangular(
        triangle, np.column_stack([spread * np.eye(len(triangle)), *spilled, centre * constant])
    )
    return Scaled(
        centre=centre,
        spread=spread,
        direct=(survey.direct - centre) / spread,
        sampling_variance=survey.sampling_variance / spread**2,
        fixed=fixed,
        fixed_directions=triangle / spread,
        penalised=penalised,
        overlaps=overlaps,
        loadings=loadings,
        to_user=to_user,
        reach=reach,
    )


def _orthogonalise(columns: Floats, sampled: Mask) -> tuple[Floats, Floats]:
    """Q and R with ``columns = Q R``, where Q'Q / n is the identity over the sampled rows."""
    triangle = np.linalg.qr(columns[sampled], mode="r") / np.sqrt(sampled.sum())
    triangle *= np.sign(np.diag(triangle))[:, None]
    return solve_triangular(triangle, columns.T, trans="T").T, triangle


def _size(columns: Floats) -> float:
    return float(np.sqrt(np.sum(columns**2) / len(columns)))


def _area_reach(
    effects: AreaEffects, area: Ints, sampled: Mask, fixed: Floats
) -> dict[Deviation, Reach]:
    reach = {}
    area, fixed = area[sampled], fixed[sampled]
    for deviation in dict.fromkeys(effects.deviations):
        columns = effects.loadings[sampled][:, [each == deviation for each in effects.deviations]]
        size = _size(columns)
        by_area = np.bincount(area, np.sum(columns**2, axis=1)) / size**2
        spanned = sum(np.sum(np.bincount(area, z * x) ** 2) for z in columns.T for x in fixed.T)
        _require_identified(deviation, spanned / (size * len(area)) ** 2 < 1 - 1e-6)
        rank = int(np.count_nonzero(by_area)) - fixed.shape[1]
        reach[deviation] = Reach(size, float(np.sum(by_area**2)), rank)
    return reach


def _row_reach(effect: RowEffect, sampled: Mask, n_fixed: int) -> dict[Deviation, Reach]:
    counts = np.count_nonzero(effect.weights[effect.group[sampled]], axis=0)
    return {
        deviation: Reach(1.0, float(count), int(count) - n_fixed)
        for deviation, count in zip(effect.deviations, counts, strict=True)
    }


def _require_identified(deviation: Deviation, is_identified: bool) -> None:
    if not is_identified:
        raise InputError(
            f"{deviation.name} cannot be estimated: its effect is collinear with the formula's "
            "other columns. Take out the term that already has a coefficient for each area, time "
            "or value, or switch the effect off."
        )
