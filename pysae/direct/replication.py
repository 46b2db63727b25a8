"""Variances from replicate weights: the sum of scale x (replicate estimate - centre) squared."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpstrf

from pysae.arrays import Floats, Ints
from pysae.cautions import caution
from pysae.direct.linearisation import sampling_fractions
from pysae.direct.replicate_factors import Factors, read_factors
from pysae.direct.request import names
from pysae.direct.sample import Sample
from pysae.direct.variance import ROUNDING, Design, Moments, Psus, Variance
from pysae.errors import InputError, listing

# The square of the tolerance with which R's survey finds the rank.
_RANK_TOLERANCE = 1e-10
_RECORDS_TO_INSPECT = 5000


@dataclass(frozen=True)
class Replication(Design):
    """The centre is the full sample's estimate, or else the mean of the replicates'."""

    sample: Sample
    scale: Floats
    is_centred_on_estimate: bool

    def variance(self, values: Floats, denominator: Floats | None) -> Variance:
        sample = self.sample
        columns = np.array([values] if denominator is None else [values, denominator])
        variance, rank = np.full(sample.n_domains, np.nan), np.zeros(sample.n_domains, dtype=int)
        is_short = np.zeros(sample.n_domains, dtype=bool)
        for k, span, weights in self._by_domain():
            rank[k] = 1 if self._factors.in_one_psu[k] else _rank(weights)
            totals = columns[:, span] @ np.column_stack([sample.weight[span], weights])
            estimates = totals[0] if denominator is None else totals[0] / totals[1]
            if not (is_defined := np.isfinite(estimates[1:])).any():
                continue
            replicates = estimates[1:][is_defined]
            centre = estimates[0] if self.is_centred_on_estimate else replicates.mean()
            variance[k] = self.scale[is_defined] @ (replicates - centre) ** 2 / is_defined.mean()
            is_short[k] = not is_defined.all() and rank[k] > 1
        if is_short.any():
            caution(
                f"Some replicates give no estimate for {sample.where(is_short)}. The variance is "
                "that of the others, scaled up to the full number."
            )
        return Variance(variance, np.maximum(rank - 1, 0), rank == 1)

    @cached_property
    def _factors(self) -> Factors:
        return read_factors(self.sample, self.scale)

    @property
    def psus(self) -> Psus:
        return self._factors.psus

    def moments(self, residuals: Floats, denominator: Floats) -> Moments:
        """About the full sample's estimate, from the replicates that give one."""
        sample = self.sample
        found = np.zeros((3, sample.n_domains))
        for k, span, weights in self._by_domain():
            if not len(weights):
                continue
            x, bases = denominator[span], denominator[span] @ weights
            full = sample.weight[span] / (sample.weight[span] @ x)
            is_defined = np.abs(bases) > ROUNDING * np.abs(sample.weight[span]) @ np.abs(x)
            # Each replicate's estimate departs from the full sample's by the residuals times these.
            weights /= np.where(is_defined, bases, 1)
            weights -= full[:, None]
            psu = self.psus.of_member[span]
            by_psu = np.asarray(
                sparse.csr_array((x, (psu - psu.min(), np.arange(len(x))))) @ weights
            )
            squares = [
                (residuals[span] @ weights) ** 2,
                np.einsum("ir,ir->r", by_psu, by_psu),
                np.einsum("i,ir,ir->r", np.abs(x), weights, weights),
            ]
            found[:, k] = squares @ (self.scale * is_defined)
        return Moments(*found)

    def _by_domain(self) -> Iterator[tuple[int, slice, Floats]]:
        """Each domain, with a copy of its members' replicate weights."""
        sample = self.sample
        for k, span in enumerate(sample.spans):
            yield k, span, sample.block.matrix[sample.members[span], : len(self.scale)]


def _rank(weights: Floats) -> int:
    def of(rows: Floats) -> int:
        products = rows.T @ rows if len(rows) >= rows.shape[1] else rows @ rows.T
        norms = np.sqrt(np.diag(products))
        if not norms.any():
            return 0
        norms = np.where(norms > 0, norms, 1)
        return int(dpstrf(products / norms / norms[:, None], tol=_RANK_TOLERANCE)[2])

    # A few of a large domain's records usually show that its rank is full.
    full = weights.shape[1]
    some = weights[:: len(weights) // (2 * full) or 1]
    rank = of(some)
    return rank if rank == full or len(some) == len(weights) else of(weights)


def replication(sample: Sample) -> Replication:
    request, n = sample.request, len(sample.replicates)
    factors, fraction = _checked_factors(sample), np.zeros(n)
    match request.replicate_type:
        case "sdr":
            scale = np.full(n, 4 / n)
        case "brr":
            scale = np.full(n, 1 / n)
        case "fay":
            scale = np.full(n, 1 / (n * (1 - _fay_coefficient(factors)) ** 2))
        case "bootstrap":
            scale = np.full(n, 1 / (n - 1))
        case _:
            stratum = sample.groups(names(request.strata))
            of_replicate = _jackknife_strata(sample, stratum)
            size = np.bincount(of_replicate, minlength=stratum.max() + 1)
            scale = 1 - 1 / size[of_replicate]
            for column in names(request.fpc):
                fraction = sampling_fractions(sample, column, stratum, size)[of_replicate]
    # Under every method, a record's factors have a variance near 1 once they are scaled.
    if not 0.6 < (spread := np.median((factors - 1) ** 2 @ scale)) < 1.6:
        caution(
            f"As {n} replicates of type {request.replicate_type}, these weights vary {spread:.2g} "
            "times as much as they should, so the variances may be off by that factor. Check "
            "replicate_type, and that replicates names them all."
        )
    return Replication(sample, scale * (1 - fraction), request.replicate_type == "sdr")


def _checked_factors(sample: Sample) -> Floats:
    """Replicate weight over weight, for records spread over the sample; after checking them all."""
    matrix, n = sample.block.matrix, len(sample.replicates)
    if (is_blank := np.isnan(matrix[:, :n] @ np.ones(n))[sample.design]).any():
        first = np.isnan(matrix[sample.design[is_blank][0], :n]).argmax()
        raise InputError(
            f"Replicate weights, such as {sample.replicates[first]}, are blank in "
            f"{sample.rows(is_blank)}. Fill them in; a record that a replicate leaves out has 0."
        )
    negative = matrix[sample.design[matrix[:, :n].min(axis=1)[sample.design] < 0], :n] < 0
    if len(negative):
        caution(
            f"Replicate weights are negative in {len(negative):,} of {len(matrix):,} records, "
            f"{negative.sum():,} in all. They are used as they are."
        )
    weights = sample.block.numbers(str(sample.request.weight))
    rows = np.flatnonzero(weights > 0)
    rows = rows[:: len(rows) // _RECORDS_TO_INSPECT + 1]
    factors: Floats = matrix[rows, :n] / weights[rows, None]
    typical = factors.mean()
    if not 0.8 < typical < 1.25:
        raise InputError(
            f"The replicate weights average {typical:.2g} times {sample.request.weight}. They must "
            "be full weights for the same records: multiply any factors by the weight."
        )
    for k in np.flatnonzero(np.abs(factors - 1).max(axis=0) < 1e-3):
        if np.allclose(matrix[:, k], weights, rtol=1e-3, atol=0, equal_nan=True):
            caution(
                f"The replicate {sample.replicates[k]} equals {sample.request.weight}. If it is a "
                "copy of the full sample's weight, name it as weight, or leave it out."
            )
    return factors


def _fay_coefficient(factors: Floats) -> float:
    """Each factor is the coefficient or 2 less it, until the replicates are calibrated."""
    coefficients = 1 - np.abs(factors - 1)
    found = float(np.median(coefficients))
    is_exact = np.allclose(coefficients, found, rtol=0, atol=1e-6)
    coefficient = found if is_exact else round(20 * found) / 20
    if not 0 <= coefficient < 1 or abs(coefficient - found) > 0.02:
        raise InputError(
            f"The replicate weights show no clear Fay coefficient (about {found:.2f}). Check "
            "replicate_type. If the coefficient is 0.5, sdr has the same scale."
        )
    if not is_exact:
        caution(
            f"Fay's coefficient is taken as {coefficient:g}, since the replicate weights show "
            f"about {found:.3f}. Check it against the survey's documentation."
        )
    return coefficient


def _jackknife_strata(sample: Sample, stratum: Ints) -> Ints:
    """The stratum from which each replicate deletes a PSU."""
    if sample.request.replicate_type == "jk1":
        return np.zeros(len(sample.replicates), dtype=np.intp)
    has_weight = sample.block.numbers(str(sample.request.weight))[sample.design] != 0
    deleted = {
        name: np.unique(stratum[has_weight & (sample.block.numbers(name)[sample.design] == 0)])
        for name in sample.replicates
    }
    if unclear := [name for name, strata in deleted.items() if len(strata) != 1]:
        raise InputError(
            f"A jkn replicate gives weight 0 to a PSU of just one stratum, unlike "
            f"{listing(unclear)}. Check replicate_type and strata, and give all the records."
        )
    of_replicate = np.concatenate(list(deleted.values()))
    size = np.bincount(of_replicate, minlength=stratum.max() + 1)
    if (is_alone := size[stratum] == 1).any():
        raise InputError(
            f"jkn needs a replicate for each PSU, but there is only one for "
            f"{sample.strata_in_words(is_alone)}. Name them all. JK2 is not supported."
        )
    if (has_none := (size[stratum] == 0) & has_weight).any():
        caution(
            f"No replicate deletes a PSU of {sample.strata_in_words(has_none)}, so it adds no "
            "variance. Unless it was taken with certainty, check that replicates names them all."
        )
    return of_replicate
