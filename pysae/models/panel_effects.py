"""The effects of a table of areas by times."""

import numpy as np

from pysae.errors import InputError, listing
from pysae.models.mixed import AreaEffects, Deviation, RowEffect, SharedEffect
from pysae.models.splines import PlacedSpline
from pysae.tables.survey import Survey


def require_several_times(survey: Survey) -> None:
    if len(times := survey.keys.take(survey.sampled).levels("time")) < 2:
        raise InputError(
            f"{survey.keys.columns['time']} is {times[0]} in every sampled row, but a longitudinal "
            "model needs at least two times. Use the Fay-Herriot model (fh) for one."
        )


def random_walk(survey: Survey) -> SharedEffect:
    """A walk from zero whose steps have variance ``time_sd^2`` for each unit of time elapsed.

    It starts one shortest sampled interval before the first time.
    """
    keys = survey.keys
    times = np.unique(keys.times)
    first_step = np.diff(np.unique(keys.times[survey.sampled])).min()
    elapsed = np.diff(times, prepend=times[0] - first_step)
    steps_to_levels = np.tri(len(times)) * np.sqrt(elapsed)
    return SharedEffect(
        stem="time_effect",
        dimension="time",
        labels=keys.level_values("time"),
        columns=steps_to_levels[keys.codes("time")],
        to_reported=steps_to_levels,
        deviation=Deviation("time_sd"),
    )


def interaction_by_time(survey: Survey) -> tuple[RowEffect, list[str]]:
    """A variance for each sampled time; a time with no direct estimate takes their mean."""
    time, labels = survey.keys.codes("time"), survey.keys.level_values("time")
    is_sampled = np.bincount(time, survey.sampled) > 0
    weights = np.eye(len(labels))[:, is_sampled]
    weights[~is_sampled] = 1 / is_sampled.sum()
    deviations = [
        Deviation("interaction_sd", "time", labels[j]) for j in np.flatnonzero(is_sampled)
    ]
    notes = []
    if not is_sampled.all():
        notes.append(
            f"There is no direct estimate at {listing(np.array(labels)[~is_sampled])}, so the "
            "interaction variance there is the mean of the other times' variances."
        )
    return RowEffect(deviations, time, weights, labels), notes


def area_intercepts(survey: Survey) -> AreaEffects:
    return AreaEffects(["area_effect"], np.ones((len(survey.direct), 1)), [Deviation("area_sd")])


def area_curves(survey: Survey, curve: PlacedSpline, *, correlated: bool) -> AreaEffects:
    """Equation 9 of Bhadra, Ghosh and Kim, with the intercept at the covariate's sampled mean."""
    centred = curve.x - curve.x[survey.sampled].mean()
    n_knots = len(curve.knots)
    return AreaEffects(
        labels=["area_effect", "area_slope", *(f"area_knot_{k + 1}" for k in range(n_knots))],
        loadings=np.column_stack([np.ones(len(centred)), centred, curve.basis()]),
        deviations=[
            Deviation("area_sd"),
            Deviation("area_slope_sd"),
            *[Deviation("area_spline_sd")] * n_knots,
        ],
        n_correlated=2 if correlated else 0,
    )
