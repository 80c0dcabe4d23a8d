"""The paper's baselines: k-means with the gap statistic, and a mixture of regressions."""

import math

import numpy as np

from frequentist.kernels import LOG_2PI, cholesky, kernel, solve
from heterofit.arrays import Array
from heterofit.variance.moments import Moments

_MOST_MEANS = 10
_REFERENCE_SETS = 100
_MOST_COMPONENTS = 8
_SMALLEST_SHARE = 0.05
"""A smaller component is dropped during EM, as flexmix does."""


@kernel
def _kmeans(x: Array, most: int) -> tuple[Array, Array]:
    """Exact k-means of sorted values for each k: the labels, and clusGap's log dispersion."""
    n = len(x)
    best, starts = np.full((n + 1, most), np.inf), np.zeros((n + 1, most), dtype=np.int64)
    for end in range(1, n + 1):
        mean = squares = 0.0
        for start in range(end - 1, -1, -1):
            gap = x[start] - mean
            mean += gap / (end - start)
            squares += gap * (x[start] - mean)
            for k in range(1, most):
                if best[start, k - 1] + squares < best[end, k]:
                    best[end, k], starts[end, k] = best[start, k - 1] + squares, start
        best[end, 0] = squares
    labels, logs = np.empty((most, n), dtype=np.int64), np.empty(most)
    for last in range(most):
        end, total = n, 0.0
        for k in range(last, -1, -1):
            start = starts[end, k]
            for i in range(start, end):  # the sum of distances within a sorted cluster
                labels[last, i] = k
                total += x[i] * (2 * i - start - end + 1) / (end - start)
            end = start
        logs[last] = math.log(total / 2)
    return labels, logs


def gap_clusters(values: Array, rule: str, rng: np.random.Generator) -> Array:
    """k-means with k by R's ``maxSE`` rule ``"globalSEmax"`` or ``"Tibs2001SEmax"``."""
    order, most = np.argsort(values), min(_MOST_MEANS, len(values) - 1)
    labels, observed = _kmeans(values[order], most)
    uniform = np.sort(rng.uniform(values.min(), values.max(), (_REFERENCE_SETS, len(values))))
    reference = np.array([_kmeans(row, most)[1] for row in uniform])
    gap, error = (
        reference.mean(axis=0) - observed,
        reference.std(axis=0, ddof=1) * np.sqrt(1 + 1 / _REFERENCE_SETS),
    )
    if rule == "globalSEmax":
        enough = gap >= gap.max() - error[gap.argmax()]
    else:
        enough = np.r_[gap[:-1] >= (gap - error)[1:], True]
    return labels[enough.argmax()][np.argsort(order)]


@kernel
def _regressions(sizes: Array, products: Array, shares: Array) -> tuple[float, int]:
    """EM from some memberships, in place. Returns the log-likelihood and the components left."""
    n, count = shares.shape
    p, value, alive = products.shape[1] - 1, -math.inf, count
    for _ in range(200):
        before, value, alive, total_share = value, 0.0, 0, 0.0
        for k in range(count):
            share, rows, pooled = shares[:, k].sum() / n, 0.0, np.zeros((p + 1, p + 1))
            for i in range(n):
                rows += shares[i, k] * sizes[i]
                for a, b in np.ndindex(p + 1, p + 1):
                    pooled[a, b] += shares[i, k] * products[i, a, b]
            beta = pooled[p, :p].copy()
            cholesky(pooled, p + 1)
            solve(pooled, beta)
            variance, kept = pooled[p, p] ** 2 / rows, share >= _SMALLEST_SHARE
            alive, total_share = alive + kept, total_share + share * kept
            for i in range(n):
                squares = products[i, p, p]
                for a in range(p):
                    squares -= 2 * beta[a] * products[i, p, a]
                    for b in range(p):
                        squares += beta[a] * beta[b] * products[i, a, b]
                deviance = sizes[i] * (LOG_2PI + math.log(variance)) + squares / variance
                shares[i, k] = math.log(share) - deviance / 2 if kept else -math.inf
        for i in range(n):
            top, mass = shares[i].max(), 0.0
            for k in range(count):
                shares[i, k] = math.exp(shares[i, k] - top)
                mass += shares[i, k]
            for k in range(count):
                shares[i, k] /= mass
            value += top + math.log(mass / total_share)
        if abs(value - before) < 1e-6 * (abs(value) + 0.1):
            break
    return value, alive


def regression_mixture(data: Moments, rng: np.random.Generator, starts: int = 3) -> Array:
    """Cluster whole units, with a regression and a variance for each component, by BIC."""
    products = (
        data.scatter + data.sizes[:, None, None] * data.means[:, :, None] * data.means[:, None]
    )
    n, width, found = *data.means.shape, []
    for count in range(1, _MOST_COMPONENTS + 1):
        climbs = []
        for _ in range(starts):
            shares = np.where(rng.integers(count, size=(n, 1)) == np.arange(count), 0.9, 0.1)
            shares /= shares.sum(axis=1, keepdims=True)
            climbs.append((*_regressions(data.sizes, products, shares), shares))
        value, alive, shares = max(climbs, key=lambda climb: climb[0])
        found.append((-2 * value + (alive * (width + 1) - 1) * np.log(data.sizes.sum()), shares))
    return min(found, key=lambda entry: entry[0])[1].argmax(axis=1)
