"""A mixed model on the standardised scale where it is computed, and the way back.

There each outcome's direct estimates have unit variance, the fixed columns are orthogonal with unit
mean square, and each effect of unit SD moves a typical row by one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from pysae.arrays import Floats, Mask
from pysae.effects.mixed_model import PROCESS_SD, AreaBlock, MixedModel, RowBlock, SdParameter
from pysae.errors import InputError
from pysae.formula.design import COLLINEAR
from pysae.linalg.orthogonal import orthogonalise


@dataclass(frozen=True)
class ComponentScale:
    """The scale of a variance component, and the information on it.

    ``unit`` is the user's SD for a standardised SD of one. ``information`` is tr((Z'Z)^2) for the
    standardised columns Z, and ``rank`` at most the number of effects that the data can see.
    """

    unit: float
    information: float
    rank: int


@dataclass(frozen=True)
class Standardised:
    """``centre``, which holds any offset, and ``scale`` are by row.

    ``overlaps`` holds, for each shared effect, the part of it that the fixed columns span.
    The user's coefficients are ``to_user`` times the standardised ones followed by a 1.
    ``fixed_directions`` is the standardised change for a unit change in each fixed coefficient.
    """

    centre: Floats
    scale: Floats
    direct: Floats
    sampling_variance: Floats
    fixed: Floats
    fixed_directions: Floats
    penalised: Floats
    overlaps: list[Floats]
    loadings: Floats
    to_user: Floats
    components: dict[SdParameter, ComponentScale]

    def unit(self, sd_parameter: SdParameter) -> float:
        return self.components[sd_parameter].unit


def standardise(model: MixedModel) -> Standardised:
    survey, sampled = model.survey, model.survey.sampled
    centre, scale = _centre_and_scale(model)
    fixed, triangle = orthogonalise(model.design.fixed / scale[:, None], sampled)

    def along_fixed(values: Floats) -> Floats:
        return np.asarray(fixed[sampled].T @ values[sampled] / sampled.sum())

    components: dict[SdParameter, ComponentScale] = {}
    penalised, overlaps = [np.empty((len(sampled), 0))], []
    for effect in model.shared:
        columns = effect.columns / scale[:, None]
        overlap = along_fixed(columns)
        beyond = columns - fixed @ overlap
        rows = _rows_of(model, effect.sd_parameter)
        size = _size(beyond[rows])
        _require_identified(effect.sd_parameter, size > COLLINEAR * _size(columns[rows]))
        singular = np.linalg.svd(beyond[rows] / size, compute_uv=False)
        rank = int(np.sum(singular > COLLINEAR * singular[0]))
        components[effect.sd_parameter] = ComponentScale(1 / size, float(np.sum(singular**4)), rank)
        penalised.append(beyond / size)
        overlaps.append(overlap / size)
    loadings = np.empty((len(sampled), 0))
    if effects := model.area_effects:
        components |= _area_scales(model, effects, scale, fixed)
        units = [components[each].unit for each in effects.sd_parameters]
        loadings = effects.loadings / scale[:, None] * units
    if model.row_effect:
        components |= _row_scales(model, model.row_effect, scale)
    for block in model.sparse:
        if block.sd_parameter not in components:
            counts = np.bincount(block.node[sampled])
            rank = int(np.count_nonzero(counts)) - fixed.shape[1]
            spanned = sum(
                np.sum(np.bincount(block.node[sampled], x) ** 2) for x in fixed[sampled].T
            )
            _require_identified(block.sd_parameter, spanned < (1 - 1e-6) * sampled.sum() ** 2)
            components[block.sd_parameter] = ComponentScale(
                float(scale[0]), float(np.sum(counts**2)), rank
            )
    if PROCESS_SD in model.sd_parameters:
        rank = len(np.unique(survey.keys.codes("area")[sampled])) - fixed.shape[1]
        components[PROCESS_SD] = ComponentScale(float(scale[0]), float(sampled.sum()), rank)
    for parameter, unit in model.likelihood_sds.items():
        n = int(sampled.sum())
        components[parameter] = ComponentScale(unit, n, n - fixed.shape[1])

    reported = [components[each.sd_parameter].unit * each.to_reported for each in model.shared]
    to_user = block_diag(np.zeros(triangle.shape), *reported, np.zeros((0, 1)))
    spilled = [-overlap for overlap in overlaps]
    to_user[: len(triangle)] = solve_triangular(
        triangle, np.column_stack([np.eye(len(triangle)), *spilled, along_fixed(centre / scale)])
    )
    return Standardised(
        centre=centre + model.design.offset,
        scale=scale,
        direct=(survey.direct - model.design.offset - centre) / scale,
        sampling_variance=survey.sampling_variance / scale**2,
        fixed=fixed,
        fixed_directions=triangle,
        penalised=np.hstack(penalised),
        overlaps=overlaps,
        loadings=loadings,
        to_user=to_user,
        components=components,
    )


def _centre_and_scale(model: MixedModel) -> tuple[Floats, Floats]:
    """An outcome is centred only if the fixed columns can put its level back."""
    survey, sampled = model.survey, model.survey.sampled
    basis, _ = orthogonalise(model.design.fixed, sampled)
    direct = survey.direct - model.design.offset
    centre, scale = np.zeros(len(sampled)), np.ones(len(sampled))
    for outcome in range(model.outcome.max() + 1):
        own = model.outcome == outcome
        seen = own & sampled
        if np.allclose(basis @ basis[seen].sum(axis=0) / sampled.sum(), own, rtol=0, atol=1e-6):
            centre[own] = direct[seen].mean()
        scatter = np.mean((direct - centre)[seen] ** 2)
        # A logit or a log rate has no units, so needs no scale from the data.
        if not survey.counts:
            scale[own] = np.sqrt(scatter + np.median(survey.sampling_variance[seen]))
    return centre, scale


def _rows_of(model: MixedModel, sd_parameter: SdParameter) -> Mask:
    return np.asarray(model.survey.sampled & (model.outcome == sd_parameter.outcome))


def _size(columns: Floats) -> float:
    return float(np.sqrt(np.sum(columns**2) / len(columns)))


def _n_fixed(model: MixedModel, rows: Mask) -> int:
    return int(model.design.fixed[rows].any(axis=0).sum())


def _area_scales(
    model: MixedModel, effects: AreaBlock, scale: Floats, fixed: Floats
) -> dict[SdParameter, ComponentScale]:
    components = {}
    for sd_parameter in dict.fromkeys(effects.sd_parameters):
        rows = _rows_of(model, sd_parameter)
        area = model.survey.keys.codes("area")[rows]
        own = [each == sd_parameter for each in effects.sd_parameters]
        columns = effects.loadings[rows][:, own] / scale[rows, None]
        size = _size(columns)
        by_area = np.bincount(area, np.sum(columns**2, axis=1)) / size**2
        spanned = sum(
            np.sum(np.bincount(area, z * x) ** 2) for z in columns.T for x in fixed[rows].T
        )
        share = spanned / model.survey.sampled.sum() / np.sum(columns**2)
        _require_identified(sd_parameter, share < 1 - 1e-6)
        rank = int(np.count_nonzero(by_area)) - _n_fixed(model, rows)
        components[sd_parameter] = ComponentScale(1 / size, float(np.sum(by_area**2)), rank)
    return components


def _row_scales(
    model: MixedModel, effect: RowBlock, scale: Floats
) -> dict[SdParameter, ComponentScale]:
    components = {}
    for source, weights in zip(effect.sources, effect.weights.T, strict=True):
        for sd_parameter in source:
            rows = _rows_of(model, sd_parameter)
            count = int(np.count_nonzero(weights[rows]))
            if not count:
                raise InputError(
                    f"{sd_parameter.name} has no direct estimate to go on. Use one pooled variance."
                )
            components[sd_parameter] = ComponentScale(
                float(scale[rows][0]), count, count - _n_fixed(model, rows)
            )
    return components


def _require_identified(sd_parameter: SdParameter, is_identified: bool) -> None:
    if not is_identified:
        raise InputError(
            f"{sd_parameter.name} cannot be estimated: its effect is collinear with the formula's "
            "other columns. Take out the term that already has a coefficient for each area, time "
            "or value, or switch the effect off."
        )
