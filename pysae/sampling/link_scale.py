"""Direct estimates and their variances, carried to the scale on which they are modelled."""

from dataclasses import replace

import numpy as np

from pysae.arrays import Floats, Mask
from pysae.cautions import caution
from pysae.errors import InputError
from pysae.formula.design import design_on
from pysae.formula.expressions import column_values
from pysae.formula.parsing import Formula
from pysae.tables.survey import Survey, require_positive
from pysae.tables.transforms import Transform

# Under this, the logit's bias passes 2% in benchmarks/rate_transforms.py.
_ENOUGH_CASES = 20


def to_model_scale(
    survey: Survey, response: str, transform: Transform, size: str | None, gvf: Formula | None
) -> tuple[Survey, Mask]:
    """The survey's variances are as published: NaN or 0 where there is none.

    Also gives the rows that still lack a variance, for the caller to refuse.
    """
    direct, errors, keys = survey.direct, survey.sampling_variance, survey.keys
    require_in_range(direct, response, transform, survey)
    require_errors_in_range(survey, response, transform)
    published_se = survey.as_published()[1]
    at_edge = transform.is_for_rates & ((direct == 0) | (direct == transform.out_of))
    with np.errstate(invalid="ignore"):
        variance = np.where(at_edge | (errors == 0), np.nan, errors * transform.slope(direct) ** 2)
    modelled = direct
    if at_edge.any() and size is None and (transform.name == "logit" or gvf is None):
        raise InputError(
            f"{response} is 0 or {transform.out_of:g} for {keys.where(at_edge)}, where the "
            f"{transform.name} transform needs the effective sample size. Name its column as size."
        )
    if size is not None:
        # The binomial variance stands in wherever the published one cannot be carried over.
        lacking = survey.sampled & np.isnan(variance) & (at_edge | np.isnan(errors).all())
        sizes = column_values(size, survey.table, keys)
        warn_of_other_units(direct * (transform.out_of - direct), errors * sizes, size)
        n = np.where(lacking, sizes, np.nan)
        require_positive(size, n, lacking, keys)
        share = direct / transform.out_of
        if transform.name == "logit":
            share = np.where(at_edge, (share * n + 0.5) / (n + 1), share)
            modelled = share * transform.out_of
        binomial = 1 / (n * share * (1 - share)) if transform.name == "logit" else 1 / (4 * n)
        variance = np.where(lacking, binomial, variance)
        binomial_se = np.sqrt(direct * (transform.out_of - direct) / n)
        published_se = np.where(np.isnan(published_se), binomial_se, published_se)
    rescaled = replace(
        survey,
        direct=transform.forward(modelled),
        sampling_variance=variance,
        transform=transform,
        published=(direct, published_se),
    )
    if at_edge.any():
        note = (
            f"{response} is 0 or {transform.out_of:g} for {keys.where(at_edge)}, so this fit's "
            "AIC, BIC and elpd cannot be compared with those under another transform."
        )
        rescaled = replace(rescaled, notes=(*rescaled.notes, note))
    if gvf is not None:
        # A controlled estimate is exact by design, so it neither informs the curve nor follows it.
        controlled = survey.is_controlled
        smoothed = smoothed_variances(rescaled, gvf, ~at_edge & ~controlled)
        rescaled = replace(rescaled, sampling_variance=np.where(controlled, variance, smoothed))
    warn_of_proportions(direct, response, transform)
    return rescaled, survey.sampled & np.isnan(rescaled.sampling_variance)


def warn_of_other_units(binomial: Floats, given: Floats, size: str) -> None:
    """Each is the variance of one trial. No design effect comes near these bounds."""
    if (usable := (binomial > 0) & (given > 0)).any():
        ratio = np.median(binomial[usable] / given[usable])
        if not 1e-2 < ratio < 30:
            caution(
                f"The standard errors imply about {float(f'{ratio:.1g}'):,g} times the sample size "
                f"in {size}. Give the estimates and their errors in the same units."
            )


def warn_of_proportions(direct: Floats, response: str, transform: Transform) -> None:
    if transform.out_of >= 100 and np.nanmax(direct) <= 1:
        caution(
            f"{response} never passes 1, yet out_of is {transform.out_of:g}. If it holds "
            "proportions, drop out_of."
        )


def warn_of_few_cases(survey: Survey, response: str) -> None:
    """By the number of cases in a simple random sample that would be as precise."""
    transform, seen = survey.transform, survey.sampled & ~np.isnan(survey.sampling_variance)
    direct, cases = survey.as_published()[0][seen], 1 / survey.sampling_variance[seen]
    if transform.name == "arcsin":
        cases *= direct * (transform.out_of - direct) / (2 * transform.out_of) ** 2
    harm, enough = f"the {transform.name} transform biases the estimates", _ENOUGH_CASES
    if transform.name == "none":
        # No proportion has a variance over a quarter.
        if not len(cases) or direct.min() < 0 or direct.max() > 1 or np.median(cases) < 4:
            return
        # At the pooled rate, for the rarer outcome: a row's own rate may be 0 or 1 by chance.
        rate = direct.mean()
        cases *= rate * (1 - rate) * min(rate, 1 - rate)
        harm, enough = "a normal model's intervals can pass 0", _ENOUGH_CASES // 2
    if len(cases) and np.median(cases) < enough:
        caution(
            f"{response} is typically as noisy as a count of {np.median(cases):.1f} cases. With so "
            f'few, {harm}. If it is a rate, use family="binomial" or "poisson" in a Fay-Herriot '
            "or longitudinal model, with no transform."
        )


def require_errors_in_range(survey: Survey, response: str, transform: Transform) -> None:
    if transform.is_for_rates and (wide := survey.sampling_variance > transform.out_of**2).any():
        raise InputError(
            f"The standard error of {response} is over {transform.out_of:g}, its whole range, for "
            f"{survey.keys.where(wide)}. Give the estimates and their errors in the same units."
        )


def require_in_range(values: Floats, column: str, transform: Transform, survey: Survey) -> None:
    if transform.name == "log" and (bad := values <= 0).any():
        raise InputError(
            f"{column} must be positive for the log transform, but is not for "
            f"{survey.keys.where(bad)}. Leave it blank there, or use another transform."
        )
    if transform.is_for_rates and (bad := (values < 0) | (values > transform.out_of)).any():
        are_percentages = np.nanmin(values) >= 0 and np.nanmax(values) <= 100
        remedy = (
            "For percentages, set out_of to 100." if are_percentages else "Correct it, or out_of."
        )
        raise InputError(
            f"{column} must lie from 0 to {transform.out_of:g} for the {transform.name} transform, "
            f"but does not for {survey.keys.where(bad)}. {remedy}"
        )


def smoothed_variances(survey: Survey, gvf: Formula, usable: Mask) -> Floats:
    """A regression of each outcome's log variances, scaled to be right on average."""
    smoothed = np.full(len(usable), np.nan)
    for outcome in np.unique(survey.outcome[survey.sampled]):
        rows = survey.sampled & (survey.outcome == outcome)
        known = rows & usable & ~np.isnan(survey.sampling_variance)
        design = design_on(gvf, survey, rows, "gvf", known)
        logs = (np.log(survey.sampling_variance) - design.offset)[known]
        fitted = np.exp(
            design.offset + design.fixed @ np.linalg.lstsq(design.fixed[known], logs)[0]
        )
        smoothed[rows] = fitted[rows] * np.mean(survey.sampling_variance[known] / fitted[known])
        # A row with no error of its own is most often one of the smallest samples.
        if (best := rows & ~known & (smoothed < 0.99 * smoothed[known].min())).any():
            caution(
                f"gvf makes {survey.keys.where(best)}, which have no usable error, more precise "
                "than any row that has one. Errors from very few records run low; if that is why, "
                'fix the slope, as in gvf="offset(-log(n))".'
            )
    return smoothed
