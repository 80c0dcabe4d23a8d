"""Per-unit sufficient statistics, so that no iteration touches the rows."""

from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from heterofit.model_data import Grouping
from heterofit.numerics.arrays import Array, sum_by
from heterofit.variance.data import VarianceData
from heterofit.variance.levels import varying_within

_NEGLIGIBLE = 1e-10
"""In place of zero, so that every block has a finite weight in its cell."""


@dataclass(frozen=True)
class Replicates:
    """By row, and divided by the scale's factor."""

    deviations: Array
    """From the cell's mean."""
    residuals: Array
    """Those, less a regression on whatever varies within cells."""
    df: Array
    """Each row's share of the degrees of freedom: one less its leverage."""
    rounding: Array
    """The variance that rounding adds."""
    adjusted: bool
    """Whether there was such a regression."""

    @classmethod
    def of(cls, data: VarianceData, cells: Grouping, y: Array, factors: Array) -> "Replicates":
        weights = factors**-2.0
        shares = weights / cells.total(weights)[cells.codes]
        columns = np.column_stack([data.whitened @ varying_within(cells, data.whitened), y])
        for _ in range(2):  # the second pass removes what rounding left of a large mean
            columns -= cells.total(shares[:, None] * columns)[cells.codes]
        columns /= factors[:, None]
        deviations, basis = columns[:, -1], np.linalg.qr(columns[:, :-1])[0]
        df = 1 - shares - (basis**2).sum(axis=1)
        unknown = data.mostly_censored(cells)
        df[(df < 1e-9) | unknown] = 0.0
        residuals = (deviations - basis @ (basis.T @ deviations)) * (df > 0)
        return cls(
            deviations * ~unknown, residuals, df, weights * data.steps**2 / 12, bool(basis.shape[1])
        )

    def squares(self, wholes: Grouping) -> Array:
        """The sum for each unit, say. It is no less than rounding explains."""
        return np.maximum(wholes.total(self.residuals**2), wholes.total(self.df * self.rounding))

    def variances(self, wholes: Grouping) -> Array:
        """NaN where there are no replicates."""
        df = wholes.total(self.df)
        return self.squares(wholes) / np.where(df > 0, df, np.nan)


def log_linear(squares: Array, df: Array, z: Array) -> Array:
    """The coefficients of log variance = [1, z] @ coefficients, for each row of sums of squares."""
    squares, df, z = squares[..., df > 0], df[df > 0], z[df > 0]
    design, root = np.column_stack([np.ones(len(z)), z]), np.sqrt(df)
    solver = (np.linalg.pinv(design * root[:, None], 1e-10) * root).T
    variances = squares / df
    positive = np.where(variances > 0, variances, np.inf).min(axis=-1, keepdims=True)
    variances = np.maximum(variances, np.where(np.isinf(positive), 1.0, positive))
    coefficients = np.log(variances) @ solver
    for _ in range(50):
        step = (variances * np.exp(-coefficients @ design.T) - 1) @ solver
        reach = np.abs(step @ design.T).max(axis=-1, keepdims=True)
        coefficients += step / np.maximum(reach, 1.0)
        if reach.max() < 1e-3:
            break
    return coefficients


def rough_scale(data: VarianceData) -> Array:
    """The scale's coefficients if all units were alike."""
    scale, none = data.scale, np.zeros(len(data.scale.terms))
    if not scale.terms:
        return none
    found = Replicates.of(data, data.levels[-1], data.working.y, scale.factors(none))
    return log_linear(found.squares(scale.strata), scale.strata.total(found.df), scale.z)[1:] / 2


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
    known: Array
    """The variance that it has besides. If it is partly unknown, it says nothing of the errors."""
    z: Array
    offset: Array
    """The log of a block's SD, over its unit's, is ``z @ scale + offset``."""
    parents: tuple[Array, ...]
    """The cell of each block, then of each such cell, and so on up to the units."""
    of_row: Array

    @classmethod
    def of(cls, data: VarianceData, y: Array, unit: float = 1.0) -> "Blocks":
        """Of the whitened design. ``y`` is measured in so many of the response's units."""
        cells, scale, x = data.levels[-1], data.scale, data.whitened
        blocks, varying = data.blocks, varying_within(cells, x)
        basis = np.zeros((varying.shape[1] + 1, x.shape[1] + 1))
        basis[:-1, :-1], basis[-1, -1] = varying.T, 1.0
        ties = data.ties * ~data.integrated[blocks.codes] / unit**2
        sizes, _, scatter = Moments.of(blocks.codes, x @ varying, y - data.set_aside / unit, ties)
        strata, steps = blocks.common(scale.strata.codes), pairwise((blocks, *data.levels[::-1]))
        known, apart = np.zeros(len(sizes)), data.censored_blocks | data.replicates_only
        if (found := data.working.completion) is not None and not data.replicates_only:
            known = apart * found.error_variance / sizes / unit**2
        return cls(
            sizes,
            np.column_stack([blocks.mean(x), blocks.mean(y)]),
            scatter,
            basis,
            np.where(apart, _NEGLIGIBLE, 1.0) / sizes,
            known,
            scale.z[strata],
            scale.offset[strata],
            tuple(child.common(parent.codes) for child, parent in steps),
            blocks.codes,
        )

    @property
    def ancestors(self) -> list[Array]:
        """Each block's cell at every level, outermost first."""
        return list(accumulate(self.parents, lambda cell, parent: parent[cell]))[::-1]
