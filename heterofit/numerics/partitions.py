"""Partitions as arrays of codes: comparing, averaging and numbering them."""

import numpy as np

from heterofit.numerics.arrays import Array


def cross_table(a: Array, b: Array) -> Array:
    rows, columns = a.max() + 1, b.max() + 1
    return np.bincount(a * columns + b, minlength=rows * columns).reshape(rows, columns)


def similarity(counts: Array) -> tuple[float, float, float]:
    """ARI, 1-NVI and 1-NID from a cross-table."""
    tables = counts, counts.sum(axis=1), counts.sum(axis=0)
    if len({np.count_nonzero(table) for table in tables}) == 1:
        return 1.0, 1.0, 1.0  # identical, which covers the cases where the ratios are 0/0
    total = float(counts.sum())
    both, first, second = ((table * (table - 1.0)).sum() / 2 for table in tables)
    chance = first * second / (total * (total - 1) / 2)
    joint, entropy_a, entropy_b = (_entropy(table / total) for table in tables)
    mutual = max(entropy_a + entropy_b - joint, 0.0)
    ari = (both - chance) / ((first + second) / 2 - chance)
    return float(ari), mutual / joint, mutual / max(entropy_a, entropy_b)


def _entropy(shares: Array) -> float:
    shares = shares[shares > 0]
    return float(-(shares * np.log(shares)).sum())


def coclustering(partitions: Array) -> Array:
    """The share of partitions (rows) in which each pair of objects is together."""
    together = np.zeros((partitions.shape[1],) * 2)
    for label in np.unique(partitions):
        member = (partitions == label).astype(float)
        together += member.T @ member
    return together / len(partitions)


def order_groups(labels: Array, values: Array) -> Array:
    """Renumber groups from 0 by increasing mean of the members' values."""
    _, codes = np.unique(labels, return_inverse=True)
    means = np.bincount(codes, values) / np.bincount(codes)
    return np.argsort(np.argsort(means, kind="stable"))[codes]
