"""Variances for a model to use, which do not follow a domain's own estimate.

In the working model a record's residual is its PSU's effect times its denominator, plus an error of
its own whose variance is in proportion to the denominator. For a mean, each denominator is 1. The
model says how the domains' variances differ. Their level comes from the design's own estimates,
each taken over its mean under the model, so that it holds however few the PSUs are.
"""

from dataclasses import dataclass

import numpy as np

from pysae.arrays import Floats
from pysae.design_based.pooling import pooled, precision
from pysae.design_based.sample import Sample
from pysae.design_based.variance import ROUNDING, Design, Moments, Psus, mean_square

# A model can use no variance of 0, so a domain that was surveyed in full keeps this share of it.
LEAST_CORRECTION = 1e-4


@dataclass(frozen=True)
class Smoothed:
    """By domain. ``size`` is that of a simple random sample which would be as precise.

    ``df`` is roughly what their common level rests on.
    """

    variance: Floats
    size: Floats
    df: float


def smoothed_ratios(
    sample: Sample, design: Design, values: Floats, denominator: Floats
) -> Smoothed:
    """NaN where a domain has no ratio, and throughout where the sample shows no variance."""
    psus, base = design.psus, sample.sums(sample.weight * denominator)
    weight = sample.weight / base[sample.domain]
    ratio = sample.sums(weight * values)
    residuals = values - ratio[sample.domain] * denominator
    residuals[np.abs(residuals) <= ROUNDING * np.abs(values)] = 0
    moments = design.moments(residuals, denominator)
    share = np.bincount(psus.of_member, weight * denominator)[psus.of_member]
    of_psus, of_records = share * weight * denominator, weight**2 * np.abs(denominator)
    df = np.nan_to_num(1 / sample.sums(of_psus) - 1).clip(0)
    between, within = _components(sample, psus, moments, df, weight, residuals, denominator)
    uncorrected = sample.sums(between * of_psus + within * of_records)
    expected = between * moments.between + within * moments.within
    df = np.where(expected > 1e-3 * LEAST_CORRECTION * uncorrected, df, 0)
    level = pooled(sample, moments.observed / expected, df)
    corrected = sample.sums(
        between * of_psus * psus.correction + within * of_records * psus.record_correction
    )
    variance = level * np.maximum(corrected, LEAST_CORRECTION * uncorrected)
    if sample.request.denominator and ((values >= 0) & (values <= denominator)).all():
        spread = ratio * (1 - ratio)  # So a proportion's size counts what the denominator does.
    else:
        spread = sample.sums(weight * residuals**2) * sample.sums(weight)
    # A domain's records scatter less about their own estimate than about the truth.
    of_one = pooled(sample, spread + level * uncorrected, df)
    n_unlike = np.sum(values != np.median(values))  # For a rare rate, the cases.
    return Smoothed(variance, of_one / variance, min(df.sum(), n_unlike))


def _components(
    sample: Sample,
    psus: Psus,
    moments: Moments,
    df: Floats,
    weight: Floats,
    residuals: Floats,
    denominator: Floats,
) -> tuple[float, float]:
    """The variances between and within PSUs, by the method of moments. Only their ratio counts."""

    def in_psu(values: Floats) -> Floats:
        return np.bincount(psus.of_member, values)[psus.of_member].astype(float)

    share = np.nan_to_num(weight * denominator / in_psu(weight * denominator), posinf=0, neginf=0)
    variance = weight**2 * np.abs(denominator)
    squares = sample.sums((weight * residuals - share * in_psu(weight * residuals)) ** 2)
    expected = sample.sums(mean_square(variance, share, in_psu(variance)))
    n_psus = np.bincount(psus.domain, minlength=sample.n_domains)
    inner_df = np.diff([each.start for each in sample.spans], append=len(weight)) - n_psus
    has_pairs = (inner_df > 0) & (expected > 1e-9 * sample.sums(variance))
    scale = moments.between + moments.within
    has_psus = (df > 1e-9) & (scale > 0)
    if not has_pairs.any() or not has_psus.any():
        return 0.0, 1.0
    within = np.average((squares / expected)[has_pairs], weights=precision(inner_df[has_pairs]))
    weights = (precision(df) / scale)[has_psus]
    excess = (moments.observed - within * moments.within)[has_psus]
    return max(float(weights @ excess / (weights @ moments.between[has_psus])), 0.0), float(within)
