"""Variances from replicate weights: the sum of scale x (replicate estimate - centre) squared."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpstrf

from pysae.arrays import Floats
from pysae.cautions import caution
from pysae.design_based.replicate_factors import Factors, read_factors
from pysae.design_based.sample import Sample
from pysae.design_based.variance import ROUNDING, Design, Estimator, Moments, Psus, Variance

# The square of the tolerance with which R's survey finds the rank.
_RANK_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Replication(Design):
    """The centre is the full sample's estimate, or else the mean of the replicates'."""

    sample: Sample
    scale: Floats
    is_centred_on_estimate: bool

    def variance(self, values: Floats, denominator: Floats | None) -> Variance:
        def estimator(span: slice, weights: Floats) -> Floats:
            totals = values[span] @ weights
            return totals if denominator is None else totals / (denominator[span] @ weights)

        return self.variance_of(estimator, values)

    def variance_of(self, estimator: Estimator, influence: Floats) -> Variance:
        sample = self.sample
        variance, rank = np.full(sample.n_domains, np.nan), np.zeros(sample.n_domains, dtype=int)
        is_short = np.zeros(sample.n_domains, dtype=bool)
        for k, span, weights in self._by_domain():
            rank[k] = 1 if self._factors.in_one_psu[k] else _rank(weights)
            estimates = estimator(span, np.column_stack([sample.weight[span], weights]))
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
            scale, psu = self.scale * is_defined, self.psus.of_member[span]
            observed, by_record = (residuals[span] @ weights) ** 2 @ scale, weights**2 @ scale
            between = x**2 @ by_record
            if len(np.unique(psu)) < len(psu):
                membership = sparse.csr_array((x, (psu - psu.min(), np.arange(len(x)))))
                between = np.sum(np.asarray(membership @ weights) ** 2 @ scale)
            found[:, k] = observed, between, np.abs(x) @ by_record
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
