"""The data that a mixed model's Stan program reads."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pysae.arrays import Floats
from pysae.effects.mixed_model import (
    PROCESS_SD,
    Correlation,
    MixedModel,
    RowBlock,
    SerialCorrelation,
)
from pysae.latent.priors import prior_rows, sd_priors
from pysae.latent.standardising import Standardised
from pysae.linalg.grid import Grid, stacked
from pysae.linalg.rounding import rounded, significant_digits
from pysae.priors.standardised import sd_prior_data
from pysae.sampling.error_blocks import sampling_blocks


def stan_data(
    model: MixedModel, scaled: Standardised, *, write_splines: bool = False
) -> dict[str, Any]:
    grid = Grid(model.survey.keys.all_codes, model.cell)
    data: dict[str, Any] = {
        "n_rows": grid.n_rows,
        "sampled": grid.pad(model.survey.sampled.astype(float)),
        "direct": rounded(grid.pad(scaled.direct)),
        "n_fixed": scaled.fixed.shape[1],
        "n_penalised": scaled.penalised.shape[1],
        "fixed": rounded(grid.pad(scaled.fixed)),
        "coefficient_prior": prior_rows(model, scaled),
        "n_reported": len(grid.position),
        "reported": grid.position + 1,
        "centre": scaled.centre,
        "scale": scaled.scale,
        "coefficient_to_user": scaled.to_user,
    }
    data |= _sd_data(model, scaled) | _area_data(model, scaled, grid)
    data |= _shared_data(model, scaled, grid, write_splines)
    if model.cell:
        blocks = significant_digits(stacked(sampling_blocks(model, scaled.sampling_variance, grid)))
        data |= {
            "n_cells": grid.n_cells,
            "cell_size": grid.cell_size,
            "sampling_covariance": blocks,
        }
    else:
        data["sampling_variance"] = significant_digits(grid.pad(scaled.sampling_variance, spare=1))
    if model.row_effect:
        data |= _row_data(model, model.row_effect, grid)
    if model.serial:
        data |= _serial_data(model, model.serial)
    return data


def _sd_data(model: MixedModel, scaled: Standardised) -> dict[str, Any]:
    if not model.sd_parameters:
        return {}
    free = sd_priors(model, scaled)
    known = [model.known[d.name] / scaled.unit(d) for d in model.sd_parameters[len(free) :]]
    return (sd_prior_data(free) if free else {}) | {
        "n_sds": len(model.sd_parameters),
        "n_free_sds": len(free),
        "known_sd": significant_digits(known),
        "sd_to_user": [scaled.unit(sd_parameter) for sd_parameter in model.sd_parameters],
    }


def _eta(model: MixedModel, correlation: Correlation) -> float:
    return model.priors.arguments(correlation.names[0])[0]


def known_correlation(model: MixedModel, correlation: Correlation) -> Floats:
    matrix = np.eye(len(correlation.sd_parameters))
    for name, a, b in correlation.pairs():
        matrix[a, b] = matrix[b, a] = model.known[name]
    return matrix


def _shared_data(
    model: MixedModel, scaled: Standardised, grid: Grid, write_splines: bool
) -> dict[str, Any]:
    if not model.shared:
        return {}
    sd_parameters = [effect.sd_parameter for effect in model.shared for _ in effect.names]
    data: dict[str, Any] = {"penalised_sd_index": model.positions(sd_parameters) + 1}
    penalised = rounded(grid.pad(scaled.penalised))
    if write_splines:
        n_knots = sum(len(each.names) for each in model.shared if each.spline)
        data |= {"other_penalised": penalised[:, n_knots:], **_spline_data(model, scaled, grid)}
    else:
        data["penalised"] = penalised
    if correlation := model.walk_correlation:
        n_outcomes, n_times = len(correlation.sd_parameters), len(model.shared[-1].names)
        data |= {
            "n_steps": n_outcomes * n_times,
            "step_outcome": np.repeat(np.arange(n_outcomes), n_times) + 1,
            "same_time": np.tile(np.eye(n_times), (n_outcomes, n_outcomes)),
            "walk_lkj_eta": _eta(model, correlation),
        }
    return data


def _spline_data(model: MixedModel, scaled: Standardised, grid: Grid) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for n, (effect, overlap) in enumerate(zip(model.shared, scaled.overlaps, strict=True), 1):
        if placed := effect.spline:
            data |= {
                f"x_{n}": grid.pad(placed.x, spare=placed.lower),
                f"knots_{n}": placed.knots,
                f"bounds_{n}": [placed.lower, placed.upper],
                f"weight_{n}": grid.pad(
                    placed.applies * scaled.unit(effect.sd_parameter) / scaled.scale
                ),
                f"overlap_{n}": overlap,
            }
    return data


def _area_data(model: MixedModel, scaled: Standardised, grid: Grid) -> dict[str, Any]:
    if not (effects := model.area_effects):
        return {}
    data: dict[str, Any] = {
        "n_areas": grid.n_areas,
        "n_area_effects": len(effects.stems),
        "loadings": rounded(grid.pad(scaled.loadings)),
        "area_sd_index": model.positions(effects.sd_parameters) + 1,
    }
    if correlation := effects.correlation:
        data["n_correlated"] = len(correlation.sd_parameters)
        if model.is_known(correlation):
            factor = np.linalg.cholesky(known_correlation(model, correlation))
            data["area_correlation_factor"] = rounded(factor)
        else:
            data["area_lkj_eta"] = _eta(model, correlation)
    return data


def _row_data(model: MixedModel, effect: RowBlock, grid: Grid) -> dict[str, Any]:
    if model.cell == "outcome":
        data: dict[str, Any] = {
            "n_sources": len(effect.sources),
            "source_sd_index": [model.positions(source) + 1 for source in effect.sources],
            "source_weights": grid.by_cell(effect.weights).max(axis=1),
        }
        if model.is_known(effect.correlations[0]):
            return data | {
                "known_row_correlation": known_correlation(model, effect.correlations[0])
            }
        return data | {"row_lkj_eta": [_eta(model, each) for each in effect.correlations]}
    weights = np.zeros((len(effect.weights), len(model.sd_parameters)))
    weights[:, model.positions(effect.sd_parameters)] = effect.weights
    if model.cell == "time":
        return {"time_sd_weights": grid.by_cell(weights).max(axis=0)}
    return {"row_sd_weights": grid.pad(weights)}


def lag_data(lags: Floats) -> dict[str, Any]:
    distinct, index = np.unique(lags, return_inverse=True)
    return {"n_lags": len(distinct), "distinct_lags": distinct, "lag_index": index.ravel() + 1}


def _serial_data(model: MixedModel, serial: SerialCorrelation) -> dict[str, Any]:
    data: dict[str, Any] = {}
    if serial.process != "none":
        data["process_sd_index"] = model.sd_parameters.index(PROCESS_SD) + 1
    if serial.process == "random_walk":
        data["shared_steps"] = rounded(np.minimum.outer(serial.steps, serial.steps))
    if names := serial.autocorrelations:
        shapes: Sequence[Sequence[float]] = [model.priors.arguments(name) for name in names]
        data |= lag_data(serial.lags) | {
            "least_autocorrelation": serial.least_autocorrelation,
            "autocorrelation_prior": shapes,
        }
    return data
