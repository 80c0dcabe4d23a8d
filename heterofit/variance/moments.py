"""Per-unit sufficient statistics, so that no iteration touches the rows."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from heterofit.numerics.arrays import Array, sum_by
from heterofit.variance.data import VarianceData
from heterofit.variance.replicates import varying_within

_NEGLIGIBLE = 1e-10
"""In place of zero, so that every block has a finite weight in its cell."""


class Moments(NamedTuple):
    """Summaries of the columns (X, y) by unit; the response is the last column."""

    sizes: Array
    means: Array
    scatter: Array
    """Cross-products about the unit's own means."""

    @classmethod
    def of(cls, unit: Array, x: Array, y: Array, ties: Array) -> "Moments":
        """``ties`` is what each row adds to the response's scatter."""
        columns = np.column_stack([x, y])
        sizes = np.bincount(unit).astype(float)
        means = sum_by(unit, columns, len(sizes)) / sizes[:, None]
        columns -= means[unit]
        scatter = np.empty((len(sizes), columns.shape[1], columns.shape[1]))
        for j, column in enumerate(columns.T):
            scatter[:, j] = sum_by(unit, columns * column[:, None], len(sizes))
        scatter[:, -1, -1] += np.bincount(unit, ties)
        return cls(sizes, means, scatter)


class Blocks(NamedTuple):
    """The same for nested effects. A block is the rows of an innermost cell with one error SD."""

    sizes: Array
    means: Array
    scatter: Array
    """Of the few combinations of columns that vary within cells, and of the response."""
    basis: Array
    """Those combinations, a row each."""
    mean_share: Array
    """How much of the error variance a block's mean has."""
    z: Array
    offset: Array
    """The log of a block's SD, over its unit's, is ``z @ scale + offset``."""
    parents: tuple[Array, ...]
    """The cell of each block, then of each such cell, and so on up to the units."""
    of_row: Array

    @classmethod
    def of(cls, data: VarianceData, y: Array, ties: Array) -> "Blocks":
        """Of the whitened design."""
        cells, scale, x = data.levels[-1], data.scale, data.whitened
        blocks, varying = cells.split(scale.strata), varying_within(cells, x)
        basis = np.zeros((varying.shape[1] + 1, x.shape[1] + 1))
        basis[:-1, :-1], basis[-1, -1] = varying.T, 1.0
        sizes, _, scatter = Moments.of(blocks.codes, x @ varying, y, ties)
        strata, steps = blocks.common(scale.strata.codes), pairwise((blocks, *data.levels[::-1]))
        return cls(
            sizes,
            np.column_stack([blocks.mean(x), blocks.mean(y)]),
            scatter,
            basis,
            (_NEGLIGIBLE if data.replicates_only else 1.0) / sizes,
            scale.z[strata],
            scale.offset[strata],
            tuple(child.common(parent.codes) for child, parent in steps),
            blocks.codes,
        )

    @property
    def ancestors(self) -> list[Array]:
        """Each block's cell at every level, outermost first."""
        return list(accumulate(self.parents, lambda cell, parent: parent[cell]))[::-1]
