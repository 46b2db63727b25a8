"""What a model says about its observations at one draw: the raw material of every check."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pysae.arrays import Floats, Ints, Mask
from pysae.models.grid import Grid
from pysae.models.names import Name
from pysae.tables.survey import Survey
from pysae.tables.transforms import Transform


@dataclass(frozen=True)
class Draw:
    """The parameters, and the row variables by sorted row, with theta on the model's scale."""

    values: Mapping[Name, float]
    rows: Mapping[str, Floats]


@dataclass(frozen=True)
class Observed:
    """One measure's observations, which are normal on the scale of ``transform``.

    ``rows`` are sorted rows of the survey. ``value`` is the threshold where ``censored``.
    ``share`` is the measure's part of its area's precision, where that has a meaning.
    """

    rows: Ints
    value: Floats
    mean: Floats
    sd: Floats
    transform: Transform
    measure: str | None = None
    censored: Mask | None = None
    share: Floats | None = None


def direct_estimates(survey: Survey, mean: Floats, variance: Floats) -> Observed:
    """The sampled rows, given their means and variances by sorted row."""
    rows = np.flatnonzero(survey.sampled)
    return Observed(
        rows, survey.direct[rows], mean[rows], np.sqrt(variance[rows]), survey.transform
    )


def in_user_units(densities: Floats, by: str, grid: Grid, survey: Survey, spread: Floats) -> Floats:
    """From ``Conditional.leave_out`` to ``Prepared.leave_out``."""
    sampled = survey.sampled
    rescaling = (survey.log_slope() - np.log(spread))[sampled]
    if by == "observation":
        return np.asarray(grid.rows(densities)[sampled] + rescaling)
    area = survey.keys.codes("area")[sampled]
    present = np.unique(area)
    return np.asarray(densities[present] + np.bincount(area, rescaling)[present])
