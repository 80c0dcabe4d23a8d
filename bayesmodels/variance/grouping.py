"""Partitions from posterior draws, and the one that represents them best."""

from itertools import islice

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from heterofit.numerics.arrays import Array

_DRAWS = 1000
_CANDIDATES = 100


def partitions(tau: Array, threshold: float) -> Array:
    """Along the last axis, split the sorted τ wherever neighbours are over ``threshold`` apart."""
    order = np.argsort(-tau, axis=-1)
    gaps = -np.diff(np.take_along_axis(tau, order, axis=-1), axis=-1) > threshold
    labels = np.zeros(tau.shape, dtype=np.int64)
    np.put_along_axis(labels, order[..., 1:], gaps.cumsum(axis=-1), axis=-1)
    return labels


def expected_vi(candidate: Array, draws: Array) -> float:
    """The mean variation of information between a partition and the draws (rows), in nats."""
    count, n = draws.shape
    sizes = np.arange(n + 1)
    n_log_n = sizes * np.log(np.maximum(sizes, 1))
    own = np.arange(count)[:, None] * (draws.max() + 1) + draws
    joint = np.unique(own * (candidate.max() + 1) + candidate, return_counts=True)[1]
    total = n_log_n[np.bincount(own.ravel())].sum() - 2 * n_log_n[joint].sum()
    return float(total / count + n_log_n[np.bincount(candidate)].sum()) / n


def probable_counts(draws: Array) -> Array:
    """The numbers of groups that a summary may have without contradicting the draws."""
    chances = np.bincount(draws.max(axis=1) + 1) / len(draws)
    return np.array([1]) if chances[1] > 0.5 else np.flatnonzero(chances >= chances.max() / 4)


def point_partition(draws: Array, together: Array, allowed: Array | None = None) -> Array:
    """The lowest expected VI among the commonest draws and cuts of the co-clustering tree.

    Single units are then moved for as long as that lowers it. ``allowed`` limits the number of
    groups.
    """

    def admitted(partition: Array) -> bool:
        return allowed is None or len(np.unique(partition)) in allowed

    distinct, counts = np.unique(draws, axis=0, return_counts=True)
    commonest = filter(admitted, distinct[np.argsort(-counts, kind="stable")])
    tree = linkage(squareform(np.maximum(1 - together, 0), checks=False), "average")
    cuts = (fcluster(tree, count, "maxclust") - 1 for count in range(1, min(len(together), 30) + 1))
    candidates = [*islice(commonest, _CANDIDATES), *filter(admitted, cuts)]
    draws = draws[:: -(-len(draws) // _DRAWS)]
    best = min(candidates, key=lambda candidate: expected_vi(candidate, draws))
    return moved if admitted(moved := _move_units(best.copy(), draws)) else best


def _move_units(best: Array, draws: Array) -> Array:
    n, each = len(best), np.arange(len(draws))
    sizes = np.arange(n + 2)
    growth = np.diff(sizes * np.log(np.maximum(sizes, 1)))
    members = np.bincount(best, minlength=best.max() + 2)  # the spare group lets a unit go alone
    joint = np.zeros((len(draws), draws.max() + 1, len(members)), dtype=np.int64)
    np.add.at(joint, (each[:, None], draws, best), 1)
    moved = True
    while moved:
        moved = False
        for i, own in enumerate(best):
            members[own] -= 1
            joint[each, draws[:, i], own] -= 1
            cost = growth[members] - 2 * growth[joint[each, draws[:, i]]].mean(axis=0)
            if cost.min() < cost[own] - 1e-9:
                best[i], moved = cost.argmin(), True
            members[best[i]] += 1
            joint[each, draws[:, i], best[i]] += 1
    return best
