"""R-hat, ESS and Monte Carlo error, as in Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).

ArviZ gives the same figures one quantity at a time, which for a county panel takes longer than
sampling does. Draws are by chain, draw and quantity.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy.special import ndtri

from pysae.arrays import Floats

_AT_ONCE = 32  # so few stay in the processor's cache
_FIRST_LAGS = 16


def rhat_and_ess(draws: Floats) -> tuple[Floats, Floats]:
    """Rank-normalised split R-hat, the worse of the bulk's and the tails', and bulk ESS."""
    rhat, ess = [np.empty(0)], [np.empty(0)]
    with np.errstate(invalid="ignore", divide="ignore"):
        for halves in _split(draws):
            bulk, median = _normal_scores(halves)
            tails, _ = _normal_scores(np.abs(halves - median[:, None, None]))
            rhat.append(np.fmax(_rhat(bulk), _rhat(tails)))
            ess.append(_ess(bulk))
    return np.concatenate(rhat), np.concatenate(ess)


def mcse_of_mean(draws: Floats) -> Floats:
    with np.errstate(invalid="ignore", divide="ignore"):
        ess = np.concatenate([np.empty(0), *map(_ess, _split(draws))])
    return np.asarray(draws.std(axis=(0, 1), ddof=1) / np.sqrt(ess))


def _split(draws: Floats) -> Iterator[Floats]:
    """A few quantities at a time, by quantity, half of a chain, and draw."""
    half = draws.shape[1] // 2
    for first in range(0, draws.shape[2], _AT_ONCE):
        some = np.moveaxis(draws[..., first : first + _AT_ONCE].copy(), 2, 0)
        yield np.ascontiguousarray(np.hstack([some[..., :half], some[..., -half:]]))


@cache
def _scores(n: int) -> Floats:
    """Blom's, for the ranks 1, 1.5, 2, ... n."""
    return np.asarray(ndtri((np.arange(2, 2 * n + 1) / 2 - 3 / 8) / (n + 1 / 4)))


def _normal_scores(halves: Floats) -> tuple[Floats, Floats]:
    """And each quantity's median. Tied draws share their mean rank."""
    pooled = halves.reshape(len(halves), -1)
    n = pooled.shape[1]
    order = (pooled.argsort() + n * np.arange(len(pooled))[:, None]).ravel()
    ordered = pooled.take(order)
    repeats = np.append(ordered[1:] == ordered[:-1], False)
    repeats[n - 1 :: n] = False
    ranked = np.tile(_scores(n)[::2], len(pooled))
    if len(tied := np.flatnonzero(repeats)):
        starts = np.diff(tied, prepend=-2) > 1
        first, last = tied[starts], tied[np.roll(starts, -1)] + 1
        shared = _scores(n)[first % n + last % n]
        ranked[tied], ranked[last] = shared[np.cumsum(starts) - 1], shared
    scores = np.empty(pooled.size)
    scores[order] = ranked
    return scores.reshape(halves.shape), (ordered[(n - 1) // 2 :: n] + ordered[n // 2 :: n]) / 2


def _rhat(scores: Floats) -> Floats:
    n, means = scores.shape[2], scores.mean(axis=2)
    within = np.mean(np.vecdot(scores, scores) - n * means**2, axis=1) / (n - 1)
    # Rounding must not give a chain that never moves a variance.
    within[within < 1e-12] = 0
    return np.asarray(np.sqrt(means.var(axis=1, ddof=1) / within + (n - 1) / n))


def _ess(halves: Floats, n_lags: int = _FIRST_LAGS) -> Floats:
    """By Geyer's initial monotone sequence. Most quantities need only its first few terms."""
    _, n_halves, n = halves.shape
    means = halves.mean(axis=2)
    covariance = _autocovariance(halves - means[..., None], min(n_lags, n))
    within, total = covariance[:, :1] * n / (n - 1), covariance[:, 0] + means.var(axis=1, ddof=1)
    rho = 1 - (within - covariance) / total[:, None]
    rho[:, 0] = 1
    n_pairs = min(n_lags // 2, (n - 1) // 2)
    pairs = rho[:, : 2 * n_pairs].reshape(len(rho), n_pairs, 2).sum(axis=2)
    is_kept = np.logical_and.accumulate(pairs[:, :-1] > 0, axis=1)
    rows, end = np.arange(len(rho)), is_kept.sum(axis=1)
    last = np.where(pairs[rows, end] >= 0, rho[rows, 2 * end], rho[rows, 2 * end].clip(0))
    time = 2 * np.sum(np.minimum.accumulate(pairs[:, :-1], axis=1) * is_kept, axis=1) - 1 + last
    size = n_halves * n
    ess = np.where(np.ptp(halves, axis=(1, 2)) > 0, size / time.clip(1 / np.log10(size)), size)
    if n_lags < n and (is_slow := (pairs > 0).all(axis=1)).any():
        ess[is_slow] = _ess(halves[is_slow], n)
    return np.asarray(ess)


def _autocovariance(centred: Floats, n_lags: int) -> Floats:
    """The chains' mean, by quantity and lag."""
    n = centred.shape[2]
    if n_lags > _FIRST_LAGS:
        power = np.mean(np.abs(np.fft.rfft(centred, 2 * n)) ** 2, axis=1)
        return np.asarray(np.fft.irfft(power)[:, :n_lags] / n)
    products = [np.vecdot(centred[..., lag:], centred[..., : n - lag]) for lag in range(n_lags)]
    return np.asarray(np.mean(products, axis=2).T / n)
