"""A mixed model's BUGS program and data."""

from dataclasses import replace
from typing import Any

import numpy as np

from pysae.errors import InputError
from pysae.models.bugs.common import Bugs, assemble, over_time, sampled_rows
from pysae.models.grid import Grid
from pysae.models.mixed.program import PreparedMixed, structure
from pysae.models.mixed.sampling_errors import sampling_blocks
from pysae.models.structured import root


def mixed_model(prepared: PreparedMixed) -> Bugs:
    model, scaled, survey = prepared.model, prepared.scaled, prepared.survey
    if not model.free_deviations:
        raise InputError("The jags engine needs a variance to estimate. Use a Stan engine.")
    data = {"n_steps": 0, **prepared.data()}
    design = np.hstack([scaled.fixed, scaled.penalised])
    data |= sampled_rows(survey, scaled.direct, np.sqrt(scaled.sampling_variance)) | {
        "n_rows": len(design),
        "n_shared": design.shape[1],
        "design": design,
        "loadings": scaled.loadings,
        "shared_zero": np.zeros(data["n_fixed"]),
        "n_known_sds": len(data["known_sd"]),
        "known_sd": np.append(data["known_sd"], 0),
        "n_areas": len(survey.keys.levels("area")),
        "area": survey.keys.codes("area") + 1,
    }
    if model.cell == "outcome":
        data |= _outcome_data(prepared, data)
    elif row := model.row_effect:
        distinct, group = np.unique(row.weights, axis=0, return_inverse=True)
        weights = np.zeros((len(distinct), len(model.deviations)))
        weights[:, model.positions(row.deviations)] = distinct
        data |= {"n_groups": len(weights), "group_weights": weights, "group": group.ravel() + 1}
    if persistence := model.persistence:
        data |= over_time(survey, scaled.direct, persistence.steps)
        data["sampling_correlation"] = persistence.sampling_correlation
    sizes = {name: data.get(name, 0) for name in ("n_correlated", "n_sources")}
    switches = {**vars(structure(model)), **sizes, "n_outcomes": len(survey.outcome_labels)}
    # A chain that starts with SDs far above what the covariates leave never comes down.
    fixed, direct = scaled.fixed[survey.sampled], scaled.direct[survey.sampled]
    left = np.mean((direct - fixed @ (fixed.T @ direct) / len(direct)) ** 2)
    scale = min(1, 3 * np.sqrt(left + np.nanmedian(scaled.sampling_variance)))
    return replace(assemble("mixed_model", data, switches), log_scale=float(np.log(scale)))


def _outcome_data(prepared: PreparedMixed, data: dict[str, Any]) -> dict[str, Any]:
    model, survey = prepared.model, prepared.survey
    grid = Grid(survey.keys, "outcome")
    cell, seen = grid.position // grid.cell_size, survey.sampled
    whiteners = np.linalg.inv(np.linalg.cholesky(sampling_blocks(model, prepared.scaled, grid)))
    decorrelation = whiteners[cell, survey.outcome][seen]
    found = {
        "cell": cell + 1,
        "outcome": survey.outcome + 1,
        "decorrelation": decorrelation,
        "cell_rows": grid.by_cell(np.arange(len(cell)))[cell[seen]] + 1,
        "y": np.sum(decorrelation * grid.by_cell(prepared.scaled.direct)[cell[seen]], axis=1),
    }
    if row := model.row_effect:
        if not (row.weights.max(axis=1) == 1).all():
            raise InputError(
                "The jags engine cannot average covariances for a time with no direct estimate. "
                'Use interaction="pooled", or a Stan engine.'
            )
        found["source"] = row.weights.argmax(axis=1) + 1
    if "known_row_correlation" in data:
        found["known_row_factor"] = root(data["known_row_correlation"])
    return found
