"""How alike two partitions are."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from heterofit.arrays import Array
from heterofit.display import Readable, table_text
from heterofit.errors import DataError, listing
from heterofit.tables.columns import encode


@dataclass(frozen=True, eq=False, repr=False)
class Agreement(Readable):
    """Three measures that are 1 for identical partitions, and the cross-table."""

    ari: float
    """The adjusted Rand index."""
    one_minus_nvi: float
    """Mutual information over the joint entropy."""
    one_minus_nid: float
    """Mutual information over the larger of the two entropies."""
    table: pd.DataFrame

    def _values(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in ("ari", "one_minus_nvi", "one_minus_nid")}

    def _measures(self) -> str:
        return f"ARI {self.ari:.2f}, 1-NVI {self.one_minus_nvi:.2f}, 1-NID {self.one_minus_nid:.2f}"

    def _text(self) -> str:
        return f"{self._measures()}\n{table_text(self.table)}"


def agreement(labels_a: Any, labels_b: Any) -> Agreement:
    """Compare two partitions of the same objects.

    Parameters
    ----------
    labels_a, labels_b : Series or array_like
        Two Series are matched by their index; anything else by position.
    """
    a, b = pd.Series(labels_a), pd.Series(labels_b)
    by_index = isinstance(labels_a, pd.Series) and isinstance(labels_b, pd.Series)
    if by_index and not a.index.equals(b.index):
        unmatched = a.index.symmetric_difference(b.index, sort=False)
        if len(unmatched) or a.index.has_duplicates or b.index.has_duplicates:
            cause = f"only one has {listing(unmatched)}" if len(unmatched) else "ids repeat"
            raise DataError(f"The partitions must label the same ids once each, but {cause}.")
        b = b.loc[a.index]
    if len(a) != len(b) or not len(a):
        raise DataError(f"The partitions must label the same objects, not {len(a)} and {len(b)}.")
    if a.isna().any() or b.isna().any():
        raise DataError("A partition has a gap. Give every object a label, or leave it out.")
    (codes_a, levels_a), (codes_b, levels_b) = encode(a), encode(b)
    counts = cross_table(codes_a, codes_b)
    return Agreement(*similarity(counts), pd.DataFrame(counts, levels_a, levels_b))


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
