"""What the replicates alone say about the errors. No effect of a unit or a cell can reach it."""

from dataclasses import dataclass

import numpy as np

from heterofit.data import Grouping
from heterofit.numerics.arrays import Array
from heterofit.variance.data import VarianceData


def varying_within(cells: Grouping, x: Array) -> Array:
    """The combinations of whitened columns that differ within some cell, a column each."""
    centred = x - cells.mean(x)[cells.codes]
    sizes, directions = np.linalg.eigh(centred.T @ centred)
    return directions[:, sizes > max(1e-13 * sizes[-1], 1e-18 * len(x))]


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
        df[df < 1e-9] = 0.0
        residuals = (deviations - basis @ (basis.T @ deviations)) * (df > 0)
        return cls(deviations, residuals, df, weights * data.steps**2 / 12, bool(basis.shape[1]))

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
    found = Replicates.of(data, data.levels[-1], data.y, scale.factors(none))
    return log_linear(found.squares(scale.strata), scale.strata.total(found.df), scale.z)[1:] / 2
