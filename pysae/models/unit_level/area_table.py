"""The table of areas, from the records: direct estimates, and each area's held-out mean."""

import numpy as np
import pandas as pd

from pysae.arrays import Floats, Ints
from pysae.cautions import gathering
from pysae.design_based.estimation import direct
from pysae.linalg.nested_error import NestedFit
from pysae.models.unit_level.areas import POPULATION_SIZE
from pysae.models.unit_level.indicators import Indicator
from pysae.models.unit_level.population import Population
from pysae.models.unit_level.sample import Sample
from pysae.tables.privacy import FEWEST_HIDDEN


def area_table(
    area: str,
    sample: Sample,
    population: Population,
    place: Ints,
    indicator: Indicator,
    fit: NestedFit,
    power: float,
) -> pd.DataFrame:
    """``place`` is each area's in the sample, or -1. A mean and its SE give away two records."""
    columns = sample.columns
    mean = columns.means(sample.scale.forward(sample.values, power))
    variance = fit.area_variance + fit.unit_variance / columns.size
    free = 1 - np.sum(columns.mean_x @ fit.covariance * columns.mean_x, axis=1) / variance
    free = np.where(free > 1e-9, free, np.nan)
    own = {
        **_direct_estimates(sample, indicator),
        "sample_mean": mean,
        "held_out_mean": mean - (mean - columns.mean_x @ fit.beta) / free,
        "held_out_sd": np.sqrt(variance / free),
    }
    n = np.append(columns.size, 0)[place].astype(int)
    figures = {
        name: np.where(n >= FEWEST_HIDDEN, values[place], np.nan) for name, values in own.items()
    }
    frame = pd.DataFrame(
        {area: population.areas, "n": n, POPULATION_SIZE: population.size, **figures}
    )
    return frame.join(population.columns.drop(columns=list(frame), errors="ignore"), on=area)


def _direct_estimates(sample: Sample, indicator: Indicator) -> dict[str, Floats]:
    area, weights = (
        sample.columns.area,
        np.ones(len(sample.values)) if sample.weights is None else sample.weights,
    )
    if indicator.name == "gini":
        cuts = np.cumsum(sample.columns.size[:-1]).astype(int)
        with np.errstate(invalid="ignore"):
            found = np.array(
                list(map(indicator.of, np.split(sample.values, cuts), np.split(weights, cuts)))
            )
        return {"direct": found, "direct_se": np.full(len(found), np.nan)}
    records = pd.DataFrame(
        {"area": area, "value": indicator.of_units(sample.values), "weight": weights}
    )
    with gathering():  # Its advice is for an area-level model.
        table = direct(
            records,
            value="value",
            weight="weight",
            area="area",
            statistic="mean" if indicator.is_average else "median",
        )
    return {name: table.sort_values("area")[name].to_numpy() for name in ("direct", "direct_se")}
