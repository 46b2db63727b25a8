"""The data that a mixed model's Stan program reads."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pysae.arrays import Floats
from pysae.models.grid import Grid, stacked
from pysae.models.mixed.parts import PROCESS_SD, Correlation, MixedModel, Persistence, RowEffect
from pysae.models.mixed.sampling_errors import sampling_blocks
from pysae.models.mixed.scaling import Scaled
from pysae.models.scaled_priors import SdPrior, coefficient_prior, half_normal, sd_prior_data
from pysae.models.steady import steady, steady_digits


def sd_priors(model: MixedModel, scaled: Scaled) -> list[SdPrior]:
    priors = []
    for deviation in model.free_deviations:
        reach = scaled.reach[deviation]
        noise = np.nanmedian(scaled.sampling_variance[model.outcome == deviation.outcome])
        # The SD whose square is one standard error from zero.
        noticed = float(np.sqrt(noise) * (2 / reach.information) ** 0.25)
        prior = model.priors.of(deviation.name) or half_normal(reach.unit)
        priors.append(SdPrior(prior, reach.unit, noticed))
    return priors


def prior_rows(model: MixedModel, scaled: Scaled) -> Floats:
    priors = [model.priors.of(name) for name in model.design.names]
    return coefficient_prior(priors, scaled.fixed_directions, scaled.to_user)


def stan_data(model: MixedModel, scaled: Scaled, *, write_splines: bool = False) -> dict[str, Any]:
    grid = Grid(model.survey.keys, model.cell)
    data: dict[str, Any] = {
        "n_rows": grid.n_rows,
        "sampled": grid.pad(model.survey.sampled.astype(float)),
        "direct": steady(grid.pad(scaled.direct)),
        "n_fixed": scaled.fixed.shape[1],
        "n_penalised": scaled.penalised.shape[1],
        "fixed": steady(grid.pad(scaled.fixed)),
        "coefficient_prior": prior_rows(model, scaled),
        "n_reported": len(grid.position),
        "reported": grid.position + 1,
        "centre": scaled.centre,
        "spread": scaled.spread,
        "coefficient_to_user": scaled.to_user,
    }
    data |= _deviation_data(model, scaled) | _area_data(model, scaled, grid)
    data |= _shared_data(model, scaled, grid, write_splines)
    if model.cell:
        blocks = steady_digits(stacked(sampling_blocks(model, scaled, grid)))
        data |= {
            "n_cells": grid.n_cells,
            "cell_size": grid.cell_size,
            "sampling_covariance": blocks,
        }
    else:
        data["sampling_variance"] = steady_digits(grid.pad(scaled.sampling_variance, spare=1))
    if model.row_effect:
        data |= _row_data(model, model.row_effect, grid)
    if model.persistence:
        data |= _persistence_data(model, model.persistence)
    return data


def _deviation_data(model: MixedModel, scaled: Scaled) -> dict[str, Any]:
    if not model.deviations:
        return {}
    free = sd_priors(model, scaled)
    known = [model.known[d.name] / scaled.unit(d) for d in model.deviations[len(free) :]]
    return (sd_prior_data(free) if free else {}) | {
        "n_sds": len(model.deviations),
        "n_free_sds": len(free),
        "known_sd": steady_digits(known),
        "sd_to_user": [scaled.unit(deviation) for deviation in model.deviations],
    }


def _eta(model: MixedModel, correlation: Correlation) -> float:
    return model.priors.arguments(correlation.names[0])[0]


def known_correlation(model: MixedModel, correlation: Correlation) -> Floats:
    matrix = np.eye(len(correlation.deviations))
    for name, a, b in correlation.pairs():
        matrix[a, b] = matrix[b, a] = model.known[name]
    return matrix


def _shared_data(
    model: MixedModel, scaled: Scaled, grid: Grid, write_splines: bool
) -> dict[str, Any]:
    if not model.shared:
        return {}
    deviations = [effect.deviation for effect in model.shared for _ in effect.names]
    data: dict[str, Any] = {"penalised_sd_index": model.positions(deviations) + 1}
    penalised = steady(grid.pad(scaled.penalised))
    if write_splines:
        n_knots = sum(len(each.names) for each in model.shared if each.spline)
        data |= {"walk": penalised[:, n_knots:], **_spline_data(model, scaled, grid)}
    else:
        data["penalised"] = penalised
    if correlation := model.walk_correlation:
        n_outcomes, n_times = len(correlation.deviations), len(model.shared[-1].names)
        data |= {
            "n_steps": n_outcomes * n_times,
            "step_outcome": np.repeat(np.arange(n_outcomes), n_times) + 1,
            "same_time": np.tile(np.eye(n_times), (n_outcomes, n_outcomes)),
            "walk_lkj_eta": _eta(model, correlation),
        }
    return data


def _spline_data(model: MixedModel, scaled: Scaled, grid: Grid) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for n, (effect, overlap) in enumerate(zip(model.shared, scaled.overlaps, strict=True), 1):
        if placed := effect.spline:
            data |= {
                f"x_{n}": grid.pad(placed.x, spare=placed.lower),
                f"knots_{n}": placed.knots,
                f"bounds_{n}": [placed.lower, placed.upper],
                f"weight_{n}": grid.pad(
                    placed.applies * scaled.unit(effect.deviation) / scaled.spread
                ),
                f"overlap_{n}": overlap,
            }
    return data


def _area_data(model: MixedModel, scaled: Scaled, grid: Grid) -> dict[str, Any]:
    if not (effects := model.area_effects):
        return {}
    data: dict[str, Any] = {
        "n_areas": grid.n_areas,
        "n_area_effects": len(effects.stems),
        "loadings": steady(grid.pad(scaled.loadings)),
        "area_sd_index": model.positions(effects.deviations) + 1,
    }
    if correlation := effects.correlation:
        data["n_correlated"] = len(correlation.deviations)
        if model.is_known(correlation):
            factor = np.linalg.cholesky(known_correlation(model, correlation))
            data["area_correlation_factor"] = steady(factor)
        else:
            data["area_lkj_eta"] = _eta(model, correlation)
    return data


def _row_data(model: MixedModel, effect: RowEffect, grid: Grid) -> dict[str, Any]:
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
    weights = np.zeros((len(effect.weights), len(model.deviations)))
    weights[:, model.positions(effect.deviations)] = effect.weights
    if model.cell == "time":
        return {"time_sd_weights": grid.by_cell(weights).max(axis=0)}
    return {"row_sd_weights": grid.pad(weights)}


def lag_data(lags: Floats) -> dict[str, Any]:
    distinct, index = np.unique(lags, return_inverse=True)
    return {"n_lags": len(distinct), "distinct_lags": distinct, "lag_index": index.ravel() + 1}


def _persistence_data(model: MixedModel, persistence: Persistence) -> dict[str, Any]:
    data: dict[str, Any] = {}
    if persistence.process != "none":
        data["process_sd_index"] = model.deviations.index(PROCESS_SD) + 1
    if persistence.process == "random_walk":
        data["shared_steps"] = steady(np.minimum.outer(persistence.steps, persistence.steps))
    if names := persistence.autocorrelations:
        shapes: Sequence[Sequence[float]] = [model.priors.arguments(name) for name in names]
        data |= lag_data(persistence.lags) | {
            "least_autocorrelation": persistence.least_autocorrelation,
            "autocorrelation_prior": shapes,
        }
    return data
