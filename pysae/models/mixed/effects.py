"""The effects that families choose among. Each works for one outcome or for several."""

from itertools import combinations, compress
from typing import Any

import numpy as np

from pysae.arrays import Floats
from pysae.errors import InputError, listing
from pysae.models.design import Design
from pysae.models.mixed.parts import AreaEffects, Correlation, Deviation, RowEffect, SharedEffect
from pysae.models.names import Name
from pysae.models.splines import PlacedSpline
from pysae.tables.survey import Survey


def covariance(
    survey: Survey, effect: str, time: Any = None
) -> tuple[tuple[Deviation, ...], Correlation | None]:
    """An effect's SD for each outcome, and their correlation if there are several."""
    labels = survey.outcome_labels
    deviations = tuple(
        Deviation(Name.of(f"{effect}_sd", time=time, outcome=label), k)
        for k, label in enumerate(labels)
    )
    names = tuple(
        Name.of(f"{effect}_correlation", time=time, pair=f"{a}, {b}")
        for a, b in combinations(labels, 2)
    )
    return deviations, Correlation(deviations, names) if names else None


def splines(design: Design, survey: Survey) -> list[SharedEffect]:
    effects = []
    for placed in design.splines:
        covariate, outcome = placed.spline.covariate, survey.outcome_labels[placed.outcome]
        names = [
            Name.of("spline_coefficient", outcome=outcome, knot=k) for k in placed.knot_names()
        ]
        sd = Deviation(Name.of("spline_sd", outcome=outcome, spline=str(covariate)), placed.outcome)
        effects.append(SharedEffect(names, placed.basis(), np.eye(len(names)), sd, placed))
    return effects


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
    first = times.min() if survey.table.is_format_1 else times[survey.sampled].min()
    return np.asarray(np.unique(times) - first + shortest_interval(survey))


def random_walks(survey: Survey) -> tuple[list[SharedEffect], Correlation | None]:
    """Walks from zero whose steps have variance ``time_sd^2`` for each unit of time elapsed.

    Times before the origin, which are all unsampled, are reached by walking backwards from it.
    """
    elapsed = elapsed_times(survey)
    moves = np.abs(elapsed) > 1e-6 * shortest_interval(survey)
    ends = elapsed[moves]
    gaps = np.diff(np.sort(np.append(ends, 0)))
    passed = (elapsed[:, None] * ends > 0) & (np.abs(elapsed[:, None]) >= np.abs(ends))
    by_time = np.where(passed, np.sqrt(gaps), 0)
    columns, steps_to_levels = by_time[survey.keys.codes("time")], by_time[moves]
    deviations, correlation = covariance(survey, "time")
    times = list(compress(survey.keys.level_values("time"), moves))
    walks = [
        SharedEffect(
            [Name.of("time_effect", time=time, outcome=outcome) for time in times],
            columns * (survey.outcome == deviation.outcome)[:, None],
            steps_to_levels,
            deviation,
        )
        for deviation, outcome in zip(deviations, survey.outcome_labels, strict=True)
    ]
    return walks, correlation


def pooled_rows(survey: Survey, effect: str) -> RowEffect:
    deviations, correlation = covariance(survey, effect)
    return RowEffect(
        [deviations], np.ones((len(survey.direct), 1)), [correlation] if correlation else []
    )


def interaction(survey: Survey, kind: str) -> tuple[RowEffect | None, list[str]]:
    """By time, each sampled time has a variance, and any other time takes their mean."""
    if kind != "by_time":
        return pooled_rows(survey, "interaction") if kind == "pooled" else None, []
    time, labels = survey.keys.codes("time"), survey.keys.level_values("time")
    is_sampled = np.bincount(time, survey.sampled) > 0
    weights = np.eye(len(labels))[:, is_sampled]
    weights[~is_sampled] = 1 / is_sampled.sum()
    sources = [covariance(survey, "interaction", labels[j]) for j in np.flatnonzero(is_sampled)]
    notes = []
    if not is_sampled.all():
        notes.append(
            f"There is no direct estimate at {listing(np.array(labels)[~is_sampled])}, so the "
            "interaction variance there is the mean of the other times' variances."
        )
    correlations = [correlation for _, correlation in sources if correlation]
    return RowEffect([sds for sds, _ in sources], weights[time], correlations), notes


def area_intercepts(survey: Survey) -> AreaEffects:
    deviations, correlation = covariance(survey, "area")
    loadings = np.eye(len(deviations))[survey.outcome]
    return AreaEffects(["area_effect"] * len(deviations), loadings, deviations, correlation)


def area_curves(survey: Survey, curve: PlacedSpline, *, correlated: bool) -> AreaEffects:
    """Equation 9 of Bhadra, Ghosh and Kim, with the intercept at the covariate's sampled mean."""
    centred = curve.x - curve.x[survey.sampled].mean()
    n_knots = len(curve.knots)
    line = (Deviation(Name("area_sd")), Deviation(Name("area_slope_sd")))
    return AreaEffects(
        stems=["area_effect", "area_slope", *(f"area_knot_{k + 1}" for k in range(n_knots))],
        loadings=np.column_stack([np.ones(len(centred)), centred, curve.basis()]),
        deviations=[*line, *[Deviation(Name("area_spline_sd"))] * n_knots],
        correlation=Correlation(line, (Name("area_correlation"),)) if correlated else None,
    )
