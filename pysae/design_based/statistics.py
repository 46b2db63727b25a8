"""Means, totals, ratios, medians and Gini coefficients by domain, under any design."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from pysae.arrays import Floats
from pysae.design_based.gini import gini, influence
from pysae.design_based.pooling import pooled
from pysae.design_based.sample import Sample
from pysae.design_based.smoothing import Smoothed, smoothed_ratios
from pysae.design_based.variance import ROUNDING, Design, Variance

# The density at a median is measured between these quantiles.
_MIDDLE = np.array([0.35, 0.65])


@dataclass(frozen=True)
class Estimates:
    """By domain. ``effective_size`` is NaN where the variance does not give one."""

    value: Floats
    variance: Variance
    effective_size: Floats


def estimates(sample: Sample, design: Design) -> Estimates:
    with np.errstate(divide="ignore", invalid="ignore"):
        match sample.request.statistic:
            case "median":
                return _medians(sample, design, sample.values)
            case "gini":
                return _ginis(sample, design)
            case "total":
                return _ratios(sample, design, sample.values, None)
        return _ratios(sample, design, sample.values, sample.denominator)


def smoothed(sample: Sample, design: Design, found: Estimates) -> Smoothed:
    """NaN where there is no estimate, and throughout where the sample shows no variance."""
    request, values, ones = sample.request, sample.values, np.ones(len(sample.members))
    with np.errstate(divide="ignore", invalid="ignore"):
        if request.statistic == "median":
            is_below = (values <= found.value[sample.domain]).astype(float)
            share = smoothed_ratios(sample, design, is_below, ones)
            return replace(share, variance=_sparsity(sample, values) ** 2 / (4 * share.size))
        if request.statistic == "gini":
            # To first order, the coefficient errs as the mean of these does.
            values = _gini_influence(sample) * sample.sums(sample.weight)[sample.domain]
        ratios = smoothed_ratios(sample, design, values, sample.denominator)
        if request.statistic != "total":
            return ratios
        # A total is the mean times the sum of the weights, and that sum has an error too.
        mean, population = sample.weight @ values / sample.weight.sum(), sample.sums(sample.weight)
        variance = population**2 * ratios.variance + mean**2 * _of_weights(sample, design)
        return replace(ratios, variance=variance)


def _of_weights(sample: Sample, design: Design) -> Floats:
    """The variance of their sum; where the design gives none, as if each PSU were drawn alone."""
    psus, found = design.psus, design.variance(np.ones(len(sample.weight)), None).value
    squares = sample.sums(
        sample.weight * np.bincount(psus.of_member, sample.weight)[psus.of_member]
    )
    return np.where(np.isnan(found), squares, found)


def _sparsity(sample: Sample, values: Floats) -> Floats:
    """The reciprocal of the density at the median, pooled over the domains."""
    slopes = np.full(sample.n_domains, np.nan)
    for k, span in enumerate(sample.spans):
        points, shares = _distribution(values[span], sample.weight[span])
        if len(points):
            middles = np.maximum.accumulate(shares - np.diff(shares, prepend=0) / 2)
            slopes[k] = np.ptp(np.interp(_MIDDLE, middles, points)) / np.ptp(_MIDDLE)
    return pooled(sample, slopes, sample.sums(sample.weight != 0) - 1)


def _ratios(
    sample: Sample, design: Design, values: Floats, denominator: Floats | None
) -> Estimates:
    """With no denominator, totals."""
    weight, n = sample.weight, sample.sums(sample.weight != 0)
    population, total = sample.sums(weight), sample.sums(weight * values)
    if denominator is None:
        base, residuals = np.ones(len(n)), values - (total / population)[sample.domain]
    else:
        base = sample.sums(weight * denominator)
        base[np.abs(base) <= ROUNDING * sample.sums(np.abs(weight * denominator))] = np.nan
        residuals = values - (total / base)[sample.domain] * denominator
    variance = design.variance(values, denominator)
    noise = (ROUNDING * sample.sums(np.abs(weight * values)) / base) ** 2
    variance = replace(variance, value=np.where(variance.value <= noise, 0, variance.value))
    # The variance that one record of a simple random sample would give.
    of_one = sample.sums(weight * residuals**2) * population / base**2 * n / (n - 1)
    has_size = (variance.value > 0) & (of_one > noise)
    return Estimates(
        np.where((n > 0) & (population > 0), total / base, np.nan),
        variance,
        np.where(has_size, of_one / variance.value, np.nan),
    )


def _gini_influence(sample: Sample) -> Floats:
    parts = [influence(sample.values[span], sample.weight[span]) for span in sample.spans]
    found = np.nan_to_num(np.concatenate(parts), posinf=0, neginf=0)
    found[np.abs(found) * sample.sums(sample.weight)[sample.domain] < ROUNDING] = 0
    return found


def _ginis(sample: Sample, design: Design) -> Estimates:
    def estimator(span: slice, weights: Floats) -> Floats:
        return gini(sample.values[span], weights)

    value = np.array([estimator(span, sample.weight[span, None])[0] for span in sample.spans])
    variance = design.variance_of(estimator, slopes := _gini_influence(sample))
    variance = replace(variance, value=np.where(variance.value < ROUNDING**2, 0, variance.value))
    n = sample.sums(sample.weight != 0)
    of_one = sample.sums(sample.weight * slopes**2) * sample.sums(sample.weight) * n / (n - 1)
    return Estimates(value, variance, np.where(variance.value > 0, of_one / variance.value, np.nan))


def _medians(sample: Sample, design: Design, values: Floats) -> Estimates:
    """The error is the width of Woodruff's 95% interval over twice its t quantile."""
    distributions = [_distribution(values[span], sample.weight[span]) for span in sample.spans]

    def quantiles(levels: Floats) -> Floats:
        found = np.full(len(levels), np.nan)
        for k, (points, shares) in enumerate(distributions):
            if len(points) and 0 <= levels[k] <= 1:
                found[k] = points[np.argmax(shares >= levels[k] - ROUNDING)]
        return found

    medians = quantiles(np.full(sample.n_domains, 0.5))
    is_below = (values <= medians[sample.domain]).astype(float)
    share = _ratios(sample, design, is_below, np.ones(len(values)))
    t = stdtrit(share.variance.df, 0.975)
    margin = t * np.sqrt(share.variance.value)
    error = (quantiles(share.value + margin) - quantiles(share.value - margin)) / (2 * t)
    return Estimates(medians, replace(share.variance, value=error**2), share.effective_size)


def _distribution(values: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The distinct values, and the share of the weight at or below each."""
    points, place = np.unique(values[weight != 0], return_inverse=True)
    below = np.cumsum(np.bincount(place, weight[weight != 0]), dtype=float)
    return (points, below / below[-1]) if len(points) and below[-1] > 0 else (points[:0], below[:0])
