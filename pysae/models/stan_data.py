"""The data that a mixed model's Stan program reads."""

from typing import Any

import numpy as np

from pysae.arrays import Floats, Ints
from pysae.models.mixed import MixedModel
from pysae.models.priors import DEFAULT_CORRELATION_PRIOR
from pysae.models.scaled_priors import coefficient_prior, sd_priors
from pysae.models.scaling import Scaled


class Grid:
    """Rows padded to the same number for every area, so that Stan can work on all areas at once."""

    def __init__(self, area: Ints) -> None:
        counts = np.bincount(area)
        self.n_areas = len(counts)
        self.n_rows = self.n_areas * int(counts.max())
        within_area = np.arange(len(area)) - (np.cumsum(counts) - counts)[area]
        self.position = area * counts.max() + within_area

    def pad(self, values: Any, spare: float = 0) -> Any:
        """Put values in their places; ``spare`` fills the padding and replaces NaN."""
        padded = np.full((self.n_rows, *values.shape[1:]), spare, dtype=values.dtype)
        padded[self.position] = np.nan_to_num(values, nan=spare)
        return padded


# NUTS magnifies a difference in the last bit into different draws. Dropping the bits that
# standardising leaves to chance makes a change of units give the same draws, rescaled.
def _steady(values: Floats) -> Floats:
    return np.ldexp(np.round(np.ldexp(values, 28)), -28) + 0.0


def _steady_digits(values: Floats) -> Floats:
    fraction, exponent = np.frexp(values)
    return np.asarray(np.ldexp(_steady(fraction), exponent))


def stan_data(model: MixedModel, scaled: Scaled, *, write_splines: bool) -> dict[str, Any]:
    grid = Grid(model.survey.keys.codes("area"))
    index = {deviation: k + 1 for k, deviation in enumerate(model.deviations)}
    data: dict[str, Any] = {
        "n_rows": grid.n_rows,
        "sampled": grid.pad(model.survey.sampled.astype(float)),
        "direct": _steady(grid.pad(scaled.direct)),
        "sampling_variance": _steady_digits(grid.pad(scaled.sampling_variance, spare=1)),
        "n_fixed": scaled.fixed.shape[1],
        "n_penalised": sum(columns.shape[1] for columns in scaled.penalised),
        "fixed": _steady(grid.pad(scaled.fixed)),
        "coefficient_prior": _steady(coefficient_prior(model, scaled)),
        "n_reported": len(grid.position),
        "reported": grid.position + 1,
        "centre": scaled.centre,
        "spread": scaled.spread,
        "coefficient_to_user": scaled.to_user,
    }
    if index:
        families, arguments, shapes = sd_priors(model, scaled)
        data |= {
            "n_sds": len(index),
            "sd_family": families,
            "sd_arguments": _steady_digits(arguments),
            "sd_shape": _steady(shapes),
            "sd_to_user": [scaled.unit(deviation) for deviation in index],
        }
    if model.shared:
        data["penalised_sd_index"] = [index[e.deviation] for e in model.shared for _ in e.labels]
        penalised = _steady(grid.pad(np.hstack(scaled.penalised)))
        if write_splines:
            n_knots = sum(len(each.knots) for each in model.design.splines)
            data |= {"walk": penalised[:, n_knots:], **_spline_data(model, scaled, grid)}
        else:
            data["penalised"] = penalised
    if effects := model.area_effects:
        data |= {
            "n_areas": grid.n_areas,
            "n_area_effects": len(effects.labels),
            "loadings": _steady(grid.pad(scaled.loadings)),
            "area_sd_index": [index[deviation] for deviation in effects.deviations],
        }
        if effects.n_correlated:
            (eta,) = (model.priors.of("area_correlation") or DEFAULT_CORRELATION_PRIOR).arguments
            data |= {"n_correlated": effects.n_correlated, "lkj_eta": eta}
    if row := model.row_effect:
        weights = np.zeros((len(row.weights), len(index)))
        weights[:, [index[deviation] - 1 for deviation in row.deviations]] = row.weights
        data |= {
            "n_row_groups": len(weights),
            "row_group": grid.pad(row.group) + 1,
            "row_sd_weights": weights,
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
                f"overlap_{n}": overlap,
                f"size_{n}": scaled.reach[effect.deviation].size,
            }
    return data
