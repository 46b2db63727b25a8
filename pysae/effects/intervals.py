"""A panel's times, counted in its shortest interval."""

import numpy as np

from pysae.arrays import Floats
from pysae.effects.mixed_model import SerialCorrelation
from pysae.errors import InputError
from pysae.tables.survey import Survey


def require_several_times(survey: Survey) -> None:
    if len(times := survey.keys.take(survey.sampled).levels("time")) < 2:
        raise InputError(
            f"{survey.keys.columns['time']} is {times[0]} in every sampled row, but a model over "
            "time needs at least two times. For one, use a model with no time column, such as fh."
        )


def shortest_interval(survey: Survey) -> float:
    return float(np.diff(np.unique(survey.keys.times[survey.sampled])).min())


def elapsed_times(survey: Survey) -> Floats:
    """The distinct times, counted from one shortest interval before the first sampled one."""
    times = survey.keys.times
    first = times[survey.sampled | survey.from_format_1].min()
    return np.asarray(np.unique(times) - first + shortest_interval(survey))


def serial_correlation(survey: Survey, process: str, of_errors: float | None) -> SerialCorrelation:
    steps = elapsed_times(survey) / shortest_interval(survey)
    # Days counted in years lose digits, which must not make whole intervals look fractional.
    steps = np.where(np.abs(steps - steps.round()) < 1e-5, steps.round(), steps)
    serial = SerialCorrelation(steps, process, of_errors)
    keys, time = survey.keys, survey.keys.columns["time"]
    if of_errors is not None and of_errors < serial.least_autocorrelation:
        raise InputError(
            f"A negative sampling_correlation needs every gap in {time} to be a whole multiple of "
            "the shortest."
        )
    # A row with no estimate must not change the model for the others.
    by_row = steps[keys.codes("time")]
    since = (by_row - by_row[survey.sampled].min()).round(9)
    if process == "random_walk" and (early := since < 0).any():
        raise InputError(
            f"The areas' walks start at the first {time} that has an estimate, so "
            f'{keys.where(early)} cannot be predicted. Remove it, or use "ar1".'
        )
    between = since % 1 != 0
    if serial.autocorrelations and between.any() and not between[survey.sampled].any():
        raise InputError(
            f"{keys.where(between)} falls between the survey's intervals, which would rule out a "
            "negative autocorrelation for every row. Remove it."
        )
    return serial
