"""The paper's baselines: k-means with the gap statistic, and a mixture of regressions."""

import math

import numpy as np

from frequentist.compiling import kernel
from frequentist.kernels import LOG_2PI, cholesky, solve
from heterofit.numerics.arrays import Array
from heterofit.variance.moments import Moments

_MOST_MEANS = 10
_REFERENCE_SETS = 100
_MOST_COMPONENTS = 8
_SMALLEST_SHARE = 0.05
"""A smaller component is dropped during EM, as flexmix does."""


@kernel
def _kmeans(x: Array, centres: Array, labels: Array) -> float:
    """Hartigan's k-means of sorted values from some centres. Returns clusGap's log dispersion."""
    sizes, sums = np.zeros(len(centres)), np.zeros(len(centres))
    for i in range(len(x)):
        labels[i] = 0
        for k in range(len(centres)):
            if abs(x[i] - centres[k]) < abs(x[i] - centres[labels[i]]):
                labels[i] = k
        sizes[labels[i]] += 1
        sums[labels[i]] += x[i]
    moved = True
    while moved:
        moved = False
        for i in range(len(x)):
            own = target = labels[i]
            saving = (x[i] - sums[own] / sizes[own]) ** 2 * sizes[own] / (sizes[own] - 1)
            for k in range(len(centres) if sizes[own] > 1 else 0):
                cost = (x[i] - sums[k] / sizes[k]) ** 2 * sizes[k] / (sizes[k] + 1)
                if k != own and cost < saving * (1 - 1e-12):
                    saving, target = cost, k
            if target != own:
                sizes[own], sums[own] = sizes[own] - 1, sums[own] - x[i]
                sizes[target], sums[target] = sizes[target] + 1, sums[target] + x[i]
                labels[i], moved = target, True
    seen, total = np.zeros(len(centres)), 0.0
    for i, k in enumerate(labels):  # the sum of distances within each sorted cluster
        total += x[i] * (2 * seen[k] + 1 - sizes[k]) / sizes[k]
        seen[k] += 1
    return math.log(total / 2)


@kernel
def _dispersions(sets: Array, starts: Array) -> Array:
    """By data set and k, from the first k of that pair's shuffled positions."""
    logs, labels = np.empty(starts.shape[:2]), np.empty(sets.shape[1], dtype=np.int64)
    for b, k in np.ndindex(logs.shape):
        logs[b, k] = _kmeans(sets[b], sets[b][starts[b, k, : k + 1]], labels)
    return logs


def gap_clusters(values: Array, rule: str, rng: np.random.Generator) -> Array:
    """k-means with k by R's ``maxSE`` rule ``"globalSEmax"`` or ``"Tibs2001SEmax"``.

    Each k-means has one random start, as R's has by default. The published figures reflect that:
    exact k-means gives clearly more clusters.
    """
    n, order, most = len(values), np.argsort(values), min(_MOST_MEANS, len(values) - 1)
    sets = np.sort([values, *rng.uniform(values.min(), values.max(), (_REFERENCE_SETS, n))])
    logs = _dispersions(sets, rng.random((len(sets), most, n)).argsort())
    gap = logs[1:].mean(axis=0) - logs[0]
    error = logs[1:].std(axis=0, ddof=1) * np.sqrt(1 + 1 / _REFERENCE_SETS)
    if rule == "globalSEmax":
        enough = gap >= gap.max() - error[gap.argmax()]
    else:
        enough = np.r_[gap[:-1] >= (gap - error)[1:], True]
    labels = np.empty(n, dtype=np.int64)
    _kmeans(sets[0], rng.choice(values, enough.argmax() + 1, replace=False), labels)
    return labels[np.argsort(order)]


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
    products = data.scatter + np.einsum("i,ia,ib->iab", data.sizes, data.means, data.means)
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
