"""The measures read from a table and checked, each on the scale where it is normal."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pysae.arrays import Floats, Mask
from pysae.errors import InputError
from pysae.formula.design import Design, design_on
from pysae.formula.expressions import column_values
from pysae.models.errors_in_variables.measure import Measure, bias_formula
from pysae.tables.survey import Survey, read_errors, require_positive, without_open_ended
from pysae.tables.uncertainty import Uncertainty


@dataclass(frozen=True)
class Evidence:
    """A measure's arrays by area, which are harmless fillers where it is absent.

    ``value`` holds the threshold where it is ``censored``. ``shape`` is its variance, if known,
    and otherwise what the variance's first part is proportional to.
    """

    name: str
    measure: Measure
    value: Floats
    observed: Mask
    censored: Mask
    shape: Floats
    bias: Design

    @property
    def present(self) -> Mask:
        return self.observed | self.censored

    @property
    def is_curved(self) -> bool:
        return self.measure.link == "quadratic"


def measured(measure: Measure, areas: Survey) -> Floats:
    values = column_values(measure.column, areas.table, areas.keys)
    return without_open_ended(values, areas, Uncertainty.named_by(measure))


def known_errors(uncertainty: Uncertainty, areas: Survey, values: Floats) -> Floats:
    def read(text: str) -> Floats:
        return np.where(np.isnan(values), np.nan, column_values(text, areas.table, areas.keys))

    return read_errors(areas, uncertainty, read, values)


def read_evidence(
    name: str, measure: Measure, areas: Survey, population: Floats | None
) -> Evidence:
    keys = areas.keys
    raw = measured(measure, areas)
    is_log = measure.scale == "log"
    if is_log and (raw < 0).any():
        raise InputError(
            f"{measure.column} is negative for {keys.where(raw < 0)}, but it is on the log scale. "
            "Correct those values or leave them blank"
            + ("." if measure.anchor and population is not None else ', or use scale="identity".')
        )
    zero = (raw == 0) & (is_log or measure.zero is not None)
    if zero.any() and measure.zero is None:
        raise InputError(
            f"{measure.column} is 0 for {keys.where(zero)}, which has no log. Say what a zero "
            'means: zero="censored" or zero="missing".'
        )
    observed, censored = ~np.isnan(raw) & ~zero, zero & (measure.zero == "censored")
    present = observed | censored
    if len(np.unique(raw[observed])) < 3:
        raise InputError(
            f"{measure.column} needs at least three different values. Drop the measure."
        )

    def positive(text: str, rows: Mask) -> Floats:
        values = np.where(rows, column_values(text, areas.table, keys), 1.0)
        require_positive(text, values, rows, keys)
        return values

    shape = np.ones(len(raw))
    if uncertainty := Uncertainty.named_by(measure):
        if censored.any():
            raise InputError(
                f"{measure.column} is 0 for {keys.where(censored)}, and the published error of a "
                'zero is no sampling variance. Use zero="missing"; or, in place of its errors, '
                'variance="size" with a size.'
            )
        errors = np.where(present, known_errors(uncertainty, areas, raw), 1.0)
        require_positive(uncertainty.name, errors, present, keys)
        shape = uncertainty.variance(errors)
        shape = shape / np.where(observed & is_log, raw, 1) ** 2
    elif measure.variance == "size":
        shape = positive(str(measure.size), present) ** -measure.power
    elif measure.variance == "gvf":
        shape = positive(str(measure.gvf), present)

    value = np.where(observed, raw, 1.0)
    if censored.any():
        if measure.threshold is None:
            assert population is not None
            threshold = population / positive(str(measure.size), censored)
        elif isinstance(measure.threshold, str):
            threshold = positive(measure.threshold, censored)
        else:
            threshold = np.full(len(raw), float(measure.threshold))
            require_positive("threshold", threshold, censored, keys)
        value = np.where(censored, threshold, value)
    bias = design_on(bias_formula(measure), areas, present, "bias")
    return Evidence(
        name, measure, np.log(value) if is_log else value, observed, censored, shape, bias
    )


def informed(evidence: Sequence[Evidence], survey: Survey) -> Mask:
    """The areas that have some measure. The others are only predicted, and shape nothing."""
    return np.asarray(np.any([each.present for each in evidence], axis=0) | survey.from_format_1)
