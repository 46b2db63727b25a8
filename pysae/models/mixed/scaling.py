"""A mixed model on the standardised scale where it is computed, and the way back.

There each outcome's direct estimates have unit spread, the fixed columns are orthogonal with unit
mean square, and each effect of unit SD moves a typical row by one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from pysae.arrays import Floats, Mask
from pysae.errors import InputError
from pysae.models.design import COLLINEAR
from pysae.models.mixed.parts import PROCESS_SD, AreaEffects, Deviation, MixedModel, RowEffect


@dataclass(frozen=True)
class Reach:
    """How an SD shows in the data.

    ``unit`` is the user's SD for a standardised SD of one. ``information`` is tr((Z'Z)^2) for the
    standardised columns Z, and ``rank`` at most the number of effects that the data can see.
    """

    unit: float
    information: float
    rank: int


@dataclass(frozen=True)
class Scaled:
    """``centre``, which holds any offset, and ``spread`` are by row.

    ``overlaps`` holds, for each shared effect, the part of it that the fixed columns span.
    The user's coefficients are ``to_user`` times the standardised ones followed by a 1.
    ``fixed_directions`` is the standardised change for a unit change in each fixed coefficient.
    """

    centre: Floats
    spread: Floats
    direct: Floats
    sampling_variance: Floats
    fixed: Floats
    fixed_directions: Floats
    penalised: Floats
    overlaps: list[Floats]
    loadings: Floats
    to_user: Floats
    reach: dict[Deviation, Reach]

    def unit(self, deviation: Deviation) -> float:
        return self.reach[deviation].unit


def standardise(model: MixedModel) -> Scaled:
    survey, sampled = model.survey, model.survey.sampled
    centre, spread = _centre_and_spread(model)
    fixed, triangle = orthogonalise(model.design.fixed / spread[:, None], sampled)

    def along_fixed(values: Floats) -> Floats:
        return np.asarray(fixed[sampled].T @ values[sampled] / sampled.sum())

    reach: dict[Deviation, Reach] = {}
    penalised, overlaps = [np.empty((len(sampled), 0))], []
    for effect in model.shared:
        columns = effect.columns / spread[:, None]
        overlap = along_fixed(columns)
        beyond = columns - fixed @ overlap
        rows = _rows_of(model, effect.deviation)
        size = _size(beyond[rows])
        _require_identified(effect.deviation, size > COLLINEAR * _size(columns[rows]))
        singular = np.linalg.svd(beyond[rows] / size, compute_uv=False)
        rank = int(np.sum(singular > COLLINEAR * singular[0]))
        reach[effect.deviation] = Reach(1 / size, float(np.sum(singular**4)), rank)
        penalised.append(beyond / size)
        overlaps.append(overlap / size)
    loadings = np.empty((len(sampled), 0))
    if effects := model.area_effects:
        reach |= _area_reach(model, effects, spread, fixed)
        units = [reach[each].unit for each in effects.deviations]
        loadings = effects.loadings / spread[:, None] * units
    if model.row_effect:
        reach |= _row_reach(model, model.row_effect, spread)
    if PROCESS_SD in model.deviations:
        rank = len(np.unique(survey.keys.codes("area")[sampled])) - fixed.shape[1]
        reach[PROCESS_SD] = Reach(float(spread[0]), float(sampled.sum()), rank)

    reported = [reach[each.deviation].unit * each.to_reported for each in model.shared]
    to_user = block_diag(np.zeros(triangle.shape), *reported, np.zeros((0, 1)))
    spilled = [-overlap for overlap in overlaps]
    to_user[: len(triangle)] = solve_triangular(
        triangle, np.column_stack([np.eye(len(triangle)), *spilled, along_fixed(centre / spread)])
    )
    return Scaled(
        centre=centre + model.design.offset,
        spread=spread,
        direct=(survey.direct - model.design.offset - centre) / spread,
        sampling_variance=survey.sampling_variance / spread**2,
        fixed=fixed,
        fixed_directions=triangle,
        penalised=np.hstack(penalised),
        overlaps=overlaps,
        loadings=loadings,
        to_user=to_user,
        reach=reach,
    )


def _centre_and_spread(model: MixedModel) -> tuple[Floats, Floats]:
    """An outcome is centred only if the fixed columns can put its level back."""
    survey, sampled = model.survey, model.survey.sampled
    basis, _ = orthogonalise(model.design.fixed, sampled)
    direct = survey.direct - model.design.offset
    centre, spread = np.zeros(len(sampled)), np.ones(len(sampled))
    for outcome in range(model.outcome.max() + 1):
        own = model.outcome == outcome
        seen = own & sampled
        if np.allclose(basis @ basis[seen].sum(axis=0) / sampled.sum(), own, rtol=0, atol=1e-6):
            centre[own] = direct[seen].mean()
        scatter = np.mean((direct - centre)[seen] ** 2)
        spread[own] = np.sqrt(scatter + np.median(survey.sampling_variance[seen]))
    return centre, spread


def orthogonalise(columns: Floats, sampled: Mask) -> tuple[Floats, Floats]:
    """Q and R with ``columns = Q R``, where Q'Q / n is the identity over the sampled rows."""
    triangle = np.linalg.qr(columns[sampled], mode="r") / np.sqrt(sampled.sum())
    triangle *= np.sign(np.diag(triangle))[:, None]
    return solve_triangular(triangle, columns.T, trans="T").T, triangle


def _rows_of(model: MixedModel, deviation: Deviation) -> Mask:
    return np.asarray(model.survey.sampled & (model.outcome == deviation.outcome))


def _size(columns: Floats) -> float:
    return float(np.sqrt(np.sum(columns**2) / len(columns)))


def _n_fixed(model: MixedModel, rows: Mask) -> int:
    return int(model.design.fixed[rows].any(axis=0).sum())


def _area_reach(
    model: MixedModel, effects: AreaEffects, spread: Floats, fixed: Floats
) -> dict[Deviation, Reach]:
    reach = {}
    for deviation in dict.fromkeys(effects.deviations):
        rows = _rows_of(model, deviation)
        area = model.survey.keys.codes("area")[rows]
        own = [each == deviation for each in effects.deviations]
        columns = effects.loadings[rows][:, own] / spread[rows, None]
        size = _size(columns)
        by_area = np.bincount(area, np.sum(columns**2, axis=1)) / size**2
        spanned = sum(
            np.sum(np.bincount(area, z * x) ** 2) for z in columns.T for x in fixed[rows].T
        )
        share = spanned / model.survey.sampled.sum() / np.sum(columns**2)
        _require_identified(deviation, share < 1 - 1e-6)
        rank = int(np.count_nonzero(by_area)) - _n_fixed(model, rows)
        reach[deviation] = Reach(1 / size, float(np.sum(by_area**2)), rank)
    return reach


def _row_reach(model: MixedModel, effect: RowEffect, spread: Floats) -> dict[Deviation, Reach]:
    reach = {}
    for source, weights in zip(effect.sources, effect.weights.T, strict=True):
        for deviation in source:
            rows = _rows_of(model, deviation)
            count = int(np.count_nonzero(weights[rows]))
            if not count:
                raise InputError(
                    f"{deviation.name} has no direct estimate to go on. Use one pooled variance."
                )
            reach[deviation] = Reach(float(spread[rows][0]), count, count - _n_fixed(model, rows))
    return reach


def _require_identified(deviation: Deviation, is_identified: bool) -> None:
    if not is_identified:
        raise InputError(
            f"{deviation.name} cannot be estimated: its effect is collinear with the formula's "
            "other columns. Take out the term that already has a coefficient for each area, time "
            "or value, or switch the effect off."
        )
