"""Taylor linearisation for a stratified sample drawn in stages. A domain keeps the whole design."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pysae.arrays import Floats, Ints, Mask
from pysae.cautions import caution
from pysae.design_based.sample import Sample
from pysae.design_based.variance import Design, Estimator, Moments, Psus, Variance, mean_square
from pysae.errors import InputError
from pysae.tables.roles import names


@dataclass(frozen=True)
class Stage:
    """Units drawn within strata; after the first stage, the strata are the units of the last.

    ``unit`` is by member of the sample and ``stratum`` by unit. The rest are by stratum: the
    number of units drawn, their sampling fraction, and the product of the fractions above.
    """

    unit: Ints
    stratum: Ints
    size: Ints
    fraction: Floats
    fraction_above: Floats


@dataclass(frozen=True)
class Crossing:
    """A stage's units and strata within each domain. Only the pairs that occur are held."""

    unit_of_member: Ints
    stratum_of_unit: Ints
    stratum: Ints
    domain: Ints
    n_units: Ints

    @classmethod
    def of(cls, stage: Stage, domain: Ints) -> "Crossing":
        n_units, n_strata = len(stage.stratum), len(stage.size)
        unit_of_member, units = pd.factorize(domain * n_units + stage.unit)
        in_strata = units // n_units * n_strata + stage.stratum[units % n_units]
        of_unit, strata = pd.factorize(in_strata)
        return cls(
            unit_of_member, of_unit, strata % n_strata, strata // n_strata, np.bincount(of_unit)
        )


@dataclass(frozen=True)
class Linearisation(Design):
    sample: Sample
    stages: list[Stage]

    def variance(self, values: Floats, denominator: Floats | None) -> Variance:
        sample = self.sample
        scores = sample.weight * values
        if denominator is not None:
            base = sample.sums(sample.weight * denominator)
            residuals = values - (sample.sums(scores) / base)[sample.domain] * denominator
            scores = sample.weight * residuals / base[sample.domain]
        crossings = [Crossing.of(stage, sample.domain) for stage in self.stages]
        parts = [self._of_stage(k, crossing, scores) for k, crossing in enumerate(crossings)]
        df = self._by_domain(crossings[0], crossings[0].n_units - 1).astype(np.intp)
        return Variance(np.sum(parts, axis=0), df, self._in_one_psu(crossings))

    def variance_of(self, estimator: Estimator, influence: Floats) -> Variance:
        return self.variance(influence, None)

    @cached_property
    def _primary(self) -> tuple[Stage, Crossing]:
        """As one stage, each member's unit at the first stage where it was not certain."""
        stages = self.stages
        first_unit = np.cumsum([0, *(len(each.stratum) for each in stages)])
        first_stratum = np.cumsum([0, *(len(each.size) for each in stages)])
        unit = stages[-1].unit + first_unit[-2]
        for k, stage in reversed(list(enumerate(stages[:-1]))):
            is_drawn = stage.fraction[stage.stratum[stage.unit]] < 1
            unit = np.where(is_drawn, stage.unit + first_unit[k], unit)
        fraction = np.concatenate([each.fraction for each in stages])
        primary = Stage(
            unit,
            np.concatenate([each.stratum + first_stratum[k] for k, each in enumerate(stages)]),
            np.concatenate([each.size for each in stages]),
            fraction,
            np.ones(len(fraction)),
        )
        return primary, Crossing.of(primary, self.sample.domain)

    @cached_property
    def psus(self) -> Psus:
        (primary, crossing), last = self._primary, self.stages[-1]
        return Psus(
            crossing.unit_of_member,
            crossing.domain[crossing.stratum_of_unit],
            1 - primary.fraction[primary.stratum[primary.unit]],
            1 - (last.fraction * last.fraction_above)[last.stratum[last.unit]],
        )

    def moments(self, residuals: Floats, denominator: Floats) -> Moments:
        """Of the variance between PSUs as if drawn with replacement. A lone PSU adds nothing."""
        sample, (primary, crossing), domain = self.sample, self._primary, self.psus.domain
        size = primary.size[crossing.stratum]
        weight = sample.weight / sample.sums(sample.weight * denominator)[sample.domain]

        def by_psu(values: Floats) -> Floats:
            return np.bincount(crossing.unit_of_member, values).astype(float)

        def by_stratum(values: Floats) -> Floats:
            return np.bincount(crossing.stratum_of_unit, values).astype(float)

        def spread(of_psus: Floats, of_strata: Floats) -> Floats:
            """From the squares of the PSUs' totals, and of the strata's."""
            parts = (size * by_stratum(of_psus) - of_strata) / np.maximum(size - 1, 1)
            return self._by_domain(crossing, parts * (size > 1))

        totals, share = by_psu(weight * residuals), by_psu(weight * denominator)

        def expected(variance: Floats) -> Floats:
            whole = np.bincount(domain, variance, sample.n_domains).astype(float)
            return spread(
                mean_square(variance, share, whole[domain]),
                mean_square(by_stratum(variance), by_stratum(share), whole[crossing.domain]),
            )

        return Moments(
            spread(totals**2, by_stratum(totals) ** 2),
            expected(share**2),
            expected(by_psu(weight**2 * np.abs(denominator))),
        )

    def _by_domain(self, crossing: Crossing, values: Floats | Ints | Mask) -> Floats:
        return np.bincount(crossing.domain, values, self.sample.n_domains).astype(float)

    def _of_stage(self, k: int, crossing: Crossing, scores: Floats) -> Floats:
        stage, policy = self.stages[k], (self.sample.request.lonely or "") * (k == 0)
        size, fraction = stage.size[crossing.stratum], stage.fraction[crossing.stratum]
        totals = np.bincount(crossing.unit_of_member, scores)
        sums = np.bincount(crossing.stratum_of_unit, totals)
        centre = sums / size
        is_lonely = ((crossing.n_units if policy.endswith("domain") else size) == 1) & (
            fraction < 1
        )
        if policy.startswith("adjust"):
            overall = self._by_domain(crossing, sums) / self._by_domain(crossing, size)
            centre = np.where(is_lonely, overall[crossing.domain], centre)
        deviations = totals - centre[crossing.stratum_of_unit]
        squares = np.bincount(crossing.stratum_of_unit, deviations**2)
        squares += (size - crossing.n_units) * centre**2  # A unit outside the domain totals 0.
        parts = squares * size / np.maximum(size - 1, 1) * (1 - fraction)
        parts *= stage.fraction_above[crossing.stratum]
        if not policy.startswith("average"):
            return self._by_domain(crossing, parts)
        mean = self._by_domain(crossing, parts * ~is_lonely) / self._by_domain(crossing, ~is_lonely)
        return mean * self._by_domain(crossing, np.ones(len(parts)))

    def _in_one_psu(self, crossings: list[Crossing]) -> Mask:
        """Within a unit that was taken with certainty, those of the next stage are the PSUs."""
        in_one, is_open = np.zeros((2, self.sample.n_domains), dtype=bool)
        is_open[:] = True
        for stage, crossing in zip(self.stages, crossings, strict=True):
            is_alone = self._by_domain(crossing, crossing.n_units) == 1
            is_certain = self._by_domain(crossing, stage.fraction[crossing.stratum] == 1) > 0
            in_one |= is_open & is_alone & ~is_certain
            is_open &= is_alone & is_certain
        return in_one | is_open


def linearisation(sample: Sample) -> Linearisation:
    request, stages = sample.request, list[Stage]()
    clusters, corrections = names(request.cluster), names(request.fpc)
    stratum = sample.groups(names(request.strata))
    above = np.ones(stratum.max() + 1)
    place = np.searchsorted(sample.design, sample.members)
    # Drawn with replacement, the first stage's variance covers the later ones'.
    for k in range(max(len(corrections), 1)):
        unit = sample.groups([clusters[k]], stratum) if clusters else np.arange(len(stratum))
        stratum_of_unit = np.empty(unit.max() + 1, dtype=np.intp)
        stratum_of_unit[unit] = stratum
        size = np.bincount(stratum_of_unit)
        fraction = np.zeros(len(size))
        if corrections:
            fraction = sampling_fractions(sample, corrections[k], stratum, size)
        if request.lonely is None:
            _refuse_lonely(sample, k, ((size == 1) & (fraction < 1) & (above > 0))[stratum])
        if k == 0:
            _warn_of_separate_samples(sample, unit)
        stages.append(Stage(unit[place], stratum_of_unit, size, fraction, above))
        stratum, above = unit, (above * fraction)[stratum_of_unit]
    return Linearisation(sample, stages)


def sampling_fractions(sample: Sample, column: str, stratum: Ints, size: Ints) -> Floats:
    """By stratum, from population counts; or as given, where no cell is over 1."""
    given = sample.block.numbers(column)[sample.design]
    sample.require_complete(column, np.isnan(given))
    own = given[np.unique(stratum, return_index=True)[1]]
    if (differs := given != own[stratum]).any():
        raise InputError(
            f"The fpc {column} must be the same throughout a stratum (at a later stage, a "
            f"cluster), but changes in {sample.rows(differs)}. Correct it, or the strata."
        )
    are_counts = bool((own > 1).any())
    if (too_few := own < (size if are_counts else 0)).any():
        raise InputError(
            f"The fpc {column} is less than the number of units drawn, in "
            f"{sample.rows(too_few[stratum])}. Give population counts throughout, or sampling "
            "fractions throughout."
        )
    return size / own if are_counts else own


def _refuse_lonely(sample: Sample, k: int, is_lonely: Mask) -> None:
    if not is_lonely.any():
        return
    if k:
        clusters = names(sample.request.cluster)
        raise InputError(
            f"Only one of several {clusters[k]} was drawn within its {clusters[k - 1]} in "
            f"{sample.rows(is_lonely)}, so that stage has no variance there. Name only the first "
            "stage, with no fpc; or set lonely to certainty, to add nothing for them."
        )
    if sample.request.strata is None:
        raise InputError("The sample has only one PSU, so it has no variance. Check cluster.")
    raise InputError(
        f"These strata have only one PSU, so no variance: {sample.strata_in_words(is_lonely)}. "
        "Merge each with a similar stratum, or set lonely to adjust, average or certainty."
    )


def _warn_of_separate_samples(sample: Sample, unit: Ints) -> None:
    request = sample.request
    matters = request.fpc is not None or request.statistic == "total"
    if not matters or request.time is None or request.time in names(request.strata):
        return
    times = pd.Series(sample.block.labels[request.time].codes[sample.design])
    if times.nunique() > 1 and times.groupby(unit).nunique().max() == 1:
        caution(
            f"All times are taken as parts of one sample, yet no PSU is seen at two. If each "
            f"{request.time} has a sample of its own, list it among the strata too."
        )
