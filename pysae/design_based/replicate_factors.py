"""What the replicate factors, each a replicate weight over the weight, show of the PSUs.

The records of a PSU share their factors, but only roughly once the weights have been calibrated or
rounded. So no test here asks for equality.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysae.arrays import Floats, Mask
from pysae.design_based.sample import Sample
from pysae.design_based.variance import Psus

_RECORDS_AT_ONCE = 2000
# Within a PSU the cosine of two records' factors, less 1, is near 1. Between PSUs it is highest for
# successive differences, at one half.
_LEAST_COSINE = 0.75


@dataclass(frozen=True)
class Factors:
    psus: Psus
    in_one_psu: Mask


def read_factors(sample: Sample, scale: Floats) -> Factors:
    """A PSU is taken to be the records whose weights fall in the same replicates."""
    n, has_weight = len(sample.members), sample.weight != 0

    def departures(members: np.ndarray) -> Floats:
        weight = sample.weight[members, None]
        found: Floats = sample.block.matrix[sample.members[members], : len(scale)] - weight
        found /= np.where(weight != 0, weight, np.inf)
        return found

    # Each domain's records are compared with its heaviest, which rounding disturbs the least.
    heaviest = pd.Series(np.abs(sample.weight)).groupby(sample.domain).idxmax()
    reference = np.zeros((sample.n_domains, len(scale)))
    reference[heaviest.index] = departures(heaviest.to_numpy())
    falls = np.zeros((n, 8 * -(-len(scale) // 64)), dtype=np.uint8)
    variance, product = np.empty((2, n))
    for members in np.split(np.arange(n), range(_RECORDS_AT_ONCE, n, _RECORDS_AT_ONCE)):
        own = departures(members)
        bits = np.packbits(own < own.min(axis=1, keepdims=True) / 2, axis=1)
        falls[members, : bits.shape[1]] = bits
        variance[members] = own**2 @ scale
        product[members] = (own * reference[sample.domain[members]]) @ scale
    least = _LEAST_COSINE * np.sqrt(variance * (reference**2 @ scale)[sample.domain])
    is_apart = has_weight & ~(product > least)
    patterns = pd.DataFrame(falls.view(np.uint64)).assign(domain=sample.domain)
    psu = patterns.groupby(list(patterns.columns), sort=False).ngroup().to_numpy().astype(np.intp)
    domain = np.empty(psu.max() + 1, dtype=np.intp)
    domain[psu] = sample.domain
    # A record's scaled factors have a variance of 1, less any sampling fraction built into them.
    psus = Psus(psu, domain, variance, variance)
    return Factors(psus, (sample.sums(is_apart) == 0) & (sample.sums(has_weight) > 0))
