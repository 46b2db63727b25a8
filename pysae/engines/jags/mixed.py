"""A mixed model's BUGS program and data."""

from dataclasses import replace
from typing import Any

import numpy as np

from pysae.engines.jags.bugs import Bugs, assemble, over_time, sampled_rows
from pysae.linalg.blocks import root
from pysae.linalg.grid import Grid
from pysae.linalg.orthogonal import mean_squared_residual
from pysae.programs.integrated.form import structure
from pysae.programs.latent.latent_program import LatentProgram
from pysae.sampling.error_blocks import sampling_blocks


def mixed_model(program: LatentProgram) -> Bugs:
    model, scaled, survey = program.model, program.latent.scaled, program.survey
    data = {"n_steps": 0, **program.data()}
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
        data |= _outcome_data(program, data)
    elif row := model.row_effect:
        distinct, group = np.unique(row.weights, axis=0, return_inverse=True)
        weights = np.zeros((len(distinct), len(model.sd_parameters)))
        weights[:, model.positions(row.sd_parameters)] = distinct
        data |= {"n_groups": len(weights), "group_weights": weights, "group": group.ravel() + 1}
    if serial := model.serial:
        data |= over_time(survey, scaled.direct, serial.steps)
        data["sampling_correlation"] = serial.sampling_correlation
    sizes = {name: data.get(name, 0) for name in ("n_correlated", "n_sources")}
    switches = {**vars(structure(model)), **sizes, "n_outcomes": len(survey.outcome_labels)}
    # A chain that starts with SDs far above what the covariates leave never comes down.
    left = mean_squared_residual(scaled.fixed, scaled.direct, survey.sampled)
    scale = min(1, 3 * np.sqrt(left + np.nanmedian(scaled.sampling_variance)))
    return replace(assemble("mixed_model", data, switches), log_scale=float(np.log(scale)))


def _outcome_data(program: LatentProgram, data: dict[str, Any]) -> dict[str, Any]:
    model, survey = program.model, program.survey
    grid = Grid(survey.keys.all_codes, "outcome")
    cell, seen = grid.position // grid.cell_size, survey.sampled
    whiteners = np.linalg.inv(
        np.linalg.cholesky(sampling_blocks(model, program.latent.scaled.sampling_variance, grid))
    )
    decorrelation = whiteners[cell, survey.outcome][seen]
    found = {
        "cell": cell + 1,
        "outcome": survey.outcome + 1,
        "decorrelation": decorrelation,
        "cell_rows": grid.by_cell(np.arange(len(cell)))[cell[seen]] + 1,
        "y": np.sum(decorrelation * grid.by_cell(program.latent.scaled.direct)[cell[seen]], axis=1),
    }
    if row := model.row_effect:
        found["source"] = row.weights.argmax(axis=1) + 1
    if "known_row_correlation" in data:
        found["known_row_factor"] = root(data["known_row_correlation"])
    return found
