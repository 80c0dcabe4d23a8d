"""How alike two partitions are, under the user's own labels."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from heterofit.errors import DataError, listing
from heterofit.numerics.partitions import cross_table, similarity
from heterofit.reporting.text import Readable, table_text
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

    def _text(self) -> str:
        return f"{measures_text(self)}\n{table_text(self.table)}"


def measures(found: Agreement) -> dict[str, float]:
    return {
        "ari": found.ari,
        "one_minus_nvi": found.one_minus_nvi,
        "one_minus_nid": found.one_minus_nid,
    }


def measures_text(found: Agreement) -> str:
    return f"ARI {found.ari:.2f}, 1-NVI {found.one_minus_nvi:.2f}, 1-NID {found.one_minus_nid:.2f}"


def agreement(labels_a: Any, labels_b: Any) -> Agreement:
    """Compare two partitions of the same objects.

    Parameters
    ----------
    labels_a, labels_b : Series or array_like
        Two Series are matched by their index; anything else by position.

    Returns
    -------
    Agreement
        The adjusted Rand index and other measures, and the cross-table.

    Examples
    --------
    >>> comparisons.agreement([1, 1, 2, 2], ["b", "b", "a", "a"]).ari
    1.0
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
