"""The scale of each replicate, and checks that the weights are what they are said to be."""

from string import digits

import numpy as np

from pysae.arrays import Floats, Ints
from pysae.cautions import caution
from pysae.design_based.linearisation import sampling_fractions
from pysae.design_based.replication import Replication
from pysae.design_based.sample import Sample
from pysae.errors import InputError, listing
from pysae.tables.roles import names

_RECORDS_TO_INSPECT = 5000


def replication(sample: Sample) -> Replication:
    request, n = sample.request, len(sample.replicates)
    factors, fraction = _checked_factors(sample), np.zeros(n)
    match request.replicate_type:
        case _ if request.replicate_scale and not request.fpc:
            scale = np.full(n, request.replicate_scale)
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
            scale = np.full(n, request.replicate_scale or 1 - 1 / size[of_replicate])
            for column in names(request.fpc):
                fraction = sampling_fractions(sample, column, stratum, size)[of_replicate]
    # Under every method, a record's factors have a variance near 1 once they are scaled.
    if not 0.6 < (spread := np.median((factors - 1) ** 2 @ scale)) < 1.6:
        kind, option = f"of type {request.replicate_type}", "replicate_type"
        if request.replicate_scale:
            kind, option = f"with the scale {request.replicate_scale:g}", "replicate_scale"
        caution(
            f"As {n} replicates {kind}, these weights vary {spread:.2g} times as much as they "
            f"should, so the variances may be off by that factor. Check {option}, and that "
            "replicates names them all."
            + " If the survey publishes a scale, give it as replicate_scale."
            * (not request.replicate_scale)
        )
    return Replication(sample, scale * (1 - fraction), request.replicate_type in ("sdr", None))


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
    _require_only_weights(sample, matrix[rows, :n], weights[rows])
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


def _require_only_weights(sample: Sample, replicates: Floats, weights: Floats) -> None:
    """A glob may take in a flag or an identifier."""
    sums = replicates.sum(axis=0)
    usual, is_numbered = (
        np.median(sums),
        np.array([c != c.strip(digits) for c in sample.replicates]),
    )
    is_odd = (np.ptp(replicates, axis=0) == 0) & (sums != 0) & (np.ptp(weights) > 0)
    is_odd |= (sums > 10 * usual) | ((sums > 0) & (sums < usual / 50))
    is_odd |= ~is_numbered & (is_numbered.mean() > 0.5) & (np.abs(sums - usual) > usual / 4)
    if 0 < is_odd.sum() < len(sums) / 2:
        odd = [sample.replicates[k] for k in np.flatnonzero(is_odd)]
        stem = sample.replicates[int(is_odd.argmin())].rstrip(digits)
        raise InputError(
            f"replicates takes in {listing(odd)}, whose values are not like the other replicate "
            f'weights. Leave it out, with a narrower glob such as "{stem}[0-9]*", or with a list.'
        )


def _fay_coefficient(factors: Floats) -> float:
    """Each factor is the coefficient or 2 less it, until the replicates are calibrated."""
    coefficients = 1 - np.abs(factors - 1)
    moves = 1 - coefficients[coefficients.min(axis=1) < 0.99]
    if moves.size and np.quantile(moves, 0.25) < 0.4 * np.quantile(moves, 0.75):
        raise InputError(
            "Under Fay's method every replicate moves a weight equally far, but these leave many "
            "about as they were. If they are successive differences, as in the ACS and the CPS, "
            "set replicate_type to sdr; otherwise give the survey's replicate_scale."
        )
    found = float(np.median(coefficients))
    is_exact = np.allclose(coefficients, found, rtol=0, atol=1e-6)
    coefficient = found if is_exact else round(20 * found) / 20
    if not 0 <= coefficient < 1 or abs(coefficient - found) > 0.02:
        raise InputError(
            f"The replicate weights show no clear Fay coefficient (about {found:.2f}). Check "
            "replicate_type, or give replicate_scale, which is 1 / (R (1 - coefficient)^2)."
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
            f"{sample.strata_in_words(is_alone)}. Name them all; for JK2, give only a "
            "replicate_scale of 1."
        )
    if (has_none := (size[stratum] == 0) & has_weight).any():
        caution(
            f"No replicate deletes a PSU of {sample.strata_in_words(has_none)}, so it adds no "
            "variance. Unless it was taken with certainty, check that replicates names them all."
        )
    return of_replicate
