"""Rank-normalised split R-hat and bulk ESS (Vehtari et al. 2021), for many quantities at once.

The values are ArviZ's. It takes longer to import than a small model takes to sample, and a run is
judged several times as it grows.
"""

import numpy as np
from scipy.special import ndtri

from heterofit.numerics.arrays import Array

_CELLS = 1_000_000


def rhat_and_ess(draws: Array) -> tuple[Array, Array]:
    """For draws by chain, draw and quantity. One chain has no R-hat."""
    (chains, length, count), half = draws.shape, draws.shape[1] // 2
    rhat, ess = np.full((2, count), np.nan)
    size = max(1, _CELLS // (chains * length))
    for part in (slice(start, start + size) for start in range(0, count, size)):
        some = np.moveaxis(draws[..., part], -1, 0)
        halves = np.concatenate([some[..., :half], some[..., -half:]], axis=1)
        scores = _normal_scores(halves)
        ess[part] = _ess(scores)
        if chains > 1:
            folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
            rhat[part] = np.fmax(_rhat(scores), _rhat(_normal_scores(folded)))
    undefined = np.isnan(draws).any(axis=(0, 1))
    return np.where(undefined, np.nan, rhat), np.where(undefined, np.nan, ess)


def _normal_scores(values: Array) -> Array:
    """Of each quantity's ranks over all its chains. Ties share their mean rank."""
    pooled = values.reshape(len(values), -1)
    order, count = np.argsort(pooled, axis=1), pooled.shape[1]
    ordered, starts = np.take_along_axis(pooled, order, axis=1), np.ones(pooled.shape, bool)
    starts[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    first = np.flatnonzero(starts)
    ties = np.diff(first, append=starts.size)
    by_half_rank = ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))
    in_order = np.repeat(by_half_rank[2 * (first % count) + ties - 1], ties)
    scores = np.empty(pooled.shape)
    np.put_along_axis(scores, order, in_order.reshape(pooled.shape), axis=1)
    return scores.reshape(values.shape)


def _variances(scores: Array) -> tuple[Array, Array]:
    """Within the chains, and over all of them."""
    length, within = scores.shape[2], scores.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (length - 1) / length + scores.mean(axis=2).var(axis=1, ddof=1)


def _rhat(scores: Array) -> Array:
    within, overall = _variances(scores)
    return np.sqrt(overall / within)


def _ess(scores: Array) -> Array:
    """Geyer's sum of pairs of autocorrelations, for as long as they are positive, made monotone."""
    (count, chains, length), (within, overall) = scores.shape, _variances(scores)
    padded = 1 << (2 * length - 1).bit_length()
    spectrum = np.fft.rfft(scores - scores.mean(axis=2, keepdims=True), padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    autocovariance = np.fft.irfft(power)[:, : max(2, (length - 1) // 2 * 2)] / length
    correlation = 1 - (within[:, None] - autocovariance) / overall[:, None]
    correlation[:, 0] = 1.0
    pairs = correlation[:, ::2] + correlation[:, 1::2]
    counted = np.logical_and.accumulate(pairs[:, :-1] > 0, axis=1)
    total = (np.minimum.accumulate(pairs[:, :-1], axis=1) * counted).sum(axis=1)
    last = np.arange(count), counted.sum(axis=1)
    even = correlation[:, ::2][last]
    time = 2 * total - 1 + np.where((even > 0) | (pairs[last] >= 0), even, 0.0)
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))
