"""The table of direct estimates, and the notes on what it lacks."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pysae.arrays import Mask
from pysae.cautions import caution
from pysae.design_based.linearisation import linearisation
from pysae.design_based.replicate_scales import replication
from pysae.design_based.request import Request
from pysae.design_based.sample import Sample, read_sample
from pysae.design_based.statistics import estimates, smoothed
from pysae.design_based.subpopulation import Where
from pysae.tables.keys import beside_keys
from pysae.tables.privacy import FEWEST_HIDDEN, disclosure
from pysae.tables.records import Records, open_records

_FEWEST_POOLED = 10


def direct(
    data: pd.DataFrame | str | os.PathLike[str],
    *,
    value: str,
    weight: str,
    area: str | Sequence[str] | None = None,
    time: str | None = None,
    strata: str | Sequence[str] | None = None,
    cluster: str | Sequence[str] | None = None,
    fpc: str | Sequence[str] | None = None,
    replicates: str | Sequence[str] | None = None,
    replicate_type: str | None = None,
    statistic: str = "mean",
    denominator: str | None = None,
    lonely: str | None = None,
    where: Where = None,
    category: Any = None,
    threshold: float | str | None = None,
    replicate_scale: float | None = None,
    subgroup: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Direct estimates and their design-based standard errors, from a survey's records.

    Parameters
    ----------
    data
        A file or DataFrame with a row for each record, from every area: a domain's variance
        needs the whole design.
    value, weight
        The columns of values and of survey weights. For a proportion, the values are 0 and 1, or
        there is a ``category``.
    category
        The value, or a list of the values, to count as 1; any other counts as 0.
    where
        A subpopulation: a condition such as ``"SEX=2"``, ``"ESR=1,2"``, ``"ESR!=6"`` or
        ``"AGEP>=16"``; a list of conditions that must all hold; or a mapping from columns to their
        values. The other records stay in the design.
    area, time
        The columns that define the domains. With neither, the whole sample is one. ``area`` may
        list several columns, whose combinations are the areas.
    subgroup
        One or more further columns, such as sex and age group. Every area gets a row for each
        subgroup, even where it has no record. The table then has ``weight_sum`` too, which
        estimates the row's population.
    strata
        The column of strata, or several whose combinations are the strata.
    cluster
        The column of primary sampling units (PSUs), or one for each stage. Labels need be
        distinct only within a stratum. Without it, each record is a PSU.
    fpc
        For each stage, the column of population counts, or of sampling fractions.
    replicates
        The columns of replicate weights, or a glob such as ``"pwgtp*"``, which skips the weight.
    replicate_type
        ``"sdr"`` (the ACS and CPS), ``"jk1"``, ``"jkn"``, ``"brr"``, ``"fay"`` or ``"bootstrap"``.
    replicate_scale
        The survey's published factor on the sum of squares, in place of the type's own.
    statistic, denominator, threshold
        ``"mean"``, ``"total"``, ``"median"`` or ``"gini"``; ``"ratio"``, with the denominator's
        column; or ``"head-count"`` or ``"gap"``, with a poverty line as a number or a column.
    lonely
        For strata with one PSU: ``"adjust"``, ``"average"`` or ``"certainty"``. With
        ``"adjust-domain"`` or ``"average-domain"``, also for those with one in the domain.

    Returns
    -------
    The keys, ``direct``, ``direct_se``, ``n``, ``effective_size``, ``df``, ``smoothed_se`` and
    ``smoothed_size``. A ``direct_se`` that is not usable is blank, with a warning, and never 0.
    Give a model ``smoothed_se``, or for a proportion ``smoothed_size``: they are pooled over the
    domains, so do not follow a domain's own estimate.
    """
    request = Request(
        value,
        weight,
        area,
        time,
        strata,
        cluster,
        fpc,
        replicates,
        replicate_type,
        statistic,
        denominator,
        lonely,
        where,
        category,
        threshold,
        replicate_scale,
        subgroup,
    )
    return direct_table(open_records(data), request)


def direct_table(records: Records, request: Request) -> pd.DataFrame:
    sample = read_sample(records, request)
    design = replication(sample) if sample.replicates else linearisation(sample)
    found = estimates(sample, design)
    steady = smoothed(sample, design, found)
    n, variance = sample.sums(sample.weight != 0).astype(int), found.variance
    is_estimated = ~np.isnan(found.value)
    has_psus = is_estimated & ~variance.in_one_psu
    is_usable = has_psus & (variance.value > 0)
    lack = "for Woodruff's interval" if request.statistic == "median" else "in any one stratum"
    n_counted = sample.sums((sample.weight != 0) & (sample.denominator != 0))
    is_smoothed = is_estimated & (steady.variance > 0)
    fill = " A model can use smoothed_se." * bool(is_smoothed.any())
    notes = {
        "direct is blank for {}, where no record has a value and a weight.": n == 0,
        "direct is blank for {}, where the weights or the denominator sum to nothing.": (
            ~is_estimated & (n > 0)
        ),
        f"direct_se is blank for {{}}, where all records are in one PSU.{fill}": (
            is_estimated & variance.in_one_psu
        ),
        "direct_se is blank for {}, where the variance comes out as 0, as it does if the values "
        f"are alike. Unless every unit there was surveyed, that is no true error.{fill}": (
            has_psus & (variance.value == 0)
        ),
        f"direct_se is blank for {{}}, where there are too few PSUs {lack}.{fill}": (
            has_psus & np.isnan(variance.value)
        ),
        "smoothed_se and smoothed_size are blank for {}, because no domain has values that vary "
        "between PSUs.": is_estimated & ~is_smoothed,
        f"smoothed_se and smoothed_size rest on under {_FEWEST_POOLED} degrees of freedom, or "
        "cases, in the whole sample. They may be far off for {}.": (
            is_smoothed & (steady.df < _FEWEST_POOLED)
        ),
        disclosure("{}"): is_estimated & (n_counted < FEWEST_HIDDEN),
    }
    for note, domains in notes.items():
        _note(note, sample, domains)
    if request.subgroup and (request.cluster or request.replicates):
        caution(
            "An area's subgroups may share PSUs or households, so their errors may be correlated. "
            "A model takes them as independent, so its intervals for their sum can be too narrow. "
            "If the areas' totals matter most, fit those without subgroup."
        )
    with np.errstate(invalid="ignore"):
        kish = sample.sums(sample.weight) ** 2 / sample.sums(sample.weight**2)
    size = np.where(is_usable & ~np.isnan(found.effective_size), found.effective_size, kish)
    columns = {
        "direct": found.value,
        "direct_se": np.sqrt(np.where(is_usable, variance.value, np.nan)),
        "n": n,
        "effective_size": np.where(is_estimated, size, np.nan),
        "df": variance.df,
        "smoothed_se": np.sqrt(np.where(is_smoothed, steady.variance, np.nan)),
        "smoothed_size": np.where(is_smoothed, steady.size, np.nan),
    }
    if request.subgroup:
        columns["weight_sum"] = sample.sums(sample.weight)
    return beside_keys(sample.key_table, columns)


def _note(words: str, sample: Sample, domains: Mask) -> None:
    if domains.any():
        caution(words.format(sample.where(domains)))
