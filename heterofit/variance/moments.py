"""Per-unit sufficient statistics, so that no iteration touches the rows."""

from typing import NamedTuple

import numpy as np

from heterofit.numerics.arrays import Array, sum_by


class Moments(NamedTuple):
    """Summaries of the columns (X, y) by unit; the response is the last column."""

    sizes: Array
    means: Array
    scatter: Array
    """Cross-products about the unit's own means."""

    @classmethod
    def of(cls, unit: Array, x: Array, y: Array) -> "Moments":
        columns = np.column_stack([x, y])
        sizes = np.bincount(unit).astype(float)
        means = sum_by(unit, columns, len(sizes)) / sizes[:, None]
        columns -= means[unit]
        scatter = np.empty((len(sizes), columns.shape[1], columns.shape[1]))
        for j, column in enumerate(columns.T):
            scatter[:, j] = sum_by(unit, columns * column[:, None], len(sizes))
        return cls(sizes, means, scatter)

    def without(self, unit: int) -> "Moments":
        return Moments(*(np.delete(part, unit, axis=0) for part in self))
