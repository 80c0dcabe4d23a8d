"""A test that all units have one variance, simulated under the design at hand.

It uses the deviations within cells alone, so no bias of a unit, a material or a day can reach it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from heterofit.numerics.arrays import Array
from heterofit.runtime.parallel import generator
from heterofit.variance.data import VarianceData
from heterofit.variance.moments import Replicates, log_linear, rough_scale
from heterofit.variance.permutation import LEVEL, Distances

_BATCH = 1_000_000
"""Numbers simulated at a time. Twenty batches make the test, within 199 to 1,999 data sets."""
_COARSE = 0.25
"""Rounding is simulated where its step is over this many SDs."""


@dataclass(frozen=True)
class Homogeneity:
    p_value: float
    simulations: int
    detectable: float
    """About how many times the others' SD a typical unit needs, to be found four times in five."""
    permuted: bool = False
    """Whether it was the permutation test, which does not assume normal errors."""

    @property
    def rejected(self) -> bool:
        return self.p_value <= LEVEL


@dataclass(frozen=True)
class _Cells:
    """Those with replicates, a unit's together."""

    starts: Array
    """Of each unit."""
    sizes: Array
    df: Array
    steps: Array
    stratum: Array
    z: Array
    """By stratum."""

    def variances(self, squares: Array) -> Array:
        """Each cell's if all units are alike, for each row of sums of squares."""
        if len(self.z) == 1:
            return squares.sum(axis=1, keepdims=True) / self.df.sum() + np.zeros(len(self.df))
        order = np.argsort(self.stratum, kind="stable")
        firsts = np.searchsorted(self.stratum[order], np.arange(len(self.z)))
        totals = np.add.reduceat(squares[:, order], firsts, axis=1)
        fitted = log_linear(totals, np.bincount(self.stratum, self.df), self.z)
        return np.exp(fitted[:, :1] + fitted[:, 1:] @ self.z.T)[:, self.stratum]

    def statistics(self, squares: Array) -> Array:
        """For many units that differ, a few, and one that is worse than the rest.

        They are Bartlett's, the gain in ICL from the best split in two, and a form of Cochran's.
        """
        weights, df = (
            1 / np.maximum(self.variances(squares), 1e-9 * self.steps**2 + 1e-300),
            np.add.reduceat(self.df, self.starts),
        )
        floor = np.add.reduceat(weights * (self.df * self.steps**2 / 12), self.starts, axis=1)
        squares = np.maximum(
            np.add.reduceat(weights * squares, self.starts, axis=1), floor + 1e-300
        )
        squares *= df.sum() / squares.sum(axis=1, keepdims=True)
        order, n = np.argsort(squares / df, axis=1), len(df)
        ranked, members = np.take_along_axis(squares, order, axis=1), np.arange(1, n)

        def gain(squares: Array, df: Array) -> Array:
            """Of a group that has the first unit, the first two, and so on."""
            squares, df = squares.cumsum(axis=1)[:, :-1], df.cumsum(axis=1)[:, :-1]
            return 2 * members * np.log(members / n) - df * np.log(squares / df)

        splits = gain(ranked, df[order]) + gain(ranked[:, ::-1], df[order][:, ::-1])[:, ::-1]
        logs = np.log(squares / df)
        excess = np.where(logs > 0, squares - df * (1 + logs), 0)
        return np.column_stack([-logs @ df, splits.max(axis=1), excess.max(axis=1)])

    def simulate(
        self, variance: Array, rounded: Array, count: int, rng: np.random.Generator
    ) -> Array:
        squares = np.empty((count, len(self.df)))
        squares[:, ~rounded] = variance[~rounded] * rng.chisquare(
            self.df[~rounded], (count, (~rounded).sum())
        )
        for size in np.unique(self.sizes[rounded]):
            own = rounded & (self.sizes == size)
            sd = _before_rounding(np.sqrt(variance[own]) / self.steps[own])
            values = sd * rng.standard_normal((size, count, len(sd))) + rng.random((count, len(sd)))
            squares[:, own] = size * np.round(values).var(axis=0) * self.steps[own] ** 2
        return squares


def _before_rounding(recorded: Array) -> Array:
    """The SD, in steps, that is recorded as this one when a cell's mean may fall anywhere."""
    sd, k = np.linspace(0, 1, 101), np.arange(1, 200)[:, None]
    waves = (-np.expm1(-((2 * np.pi * k * sd) ** 2)) / k**2).sum(axis=0) / (2 * np.pi**2)
    fine = np.sqrt(np.maximum(recorded**2 - 1 / 12, 0))
    return np.where(fine > 1, fine, np.interp(recorded**2, sd**2 + waves, sd))


def by_permutation(distances: Distances, seed: int) -> Homogeneity | None:
    if len(distances.counts) < 2:
        return None
    return Homogeneity(distances.p_value(seed), distances.deals, distances.detectable(), True)


def test(data: VarianceData, seed: int) -> Homogeneity | None:
    """None if fewer than two units have replicates."""
    if not data.is_normal:
        return by_permutation(Distances.of(data), seed)
    level, scale = data.levels[-1], data.scale
    found = Replicates.of(data, level, data.y, scale.factors(rough_scale(data)))
    unit, df, squares = (
        level.common(data.units.codes),
        level.total(found.df),
        level.total(found.residuals**2),
    )
    unit_df, z = np.bincount(unit, df), level.mean(scale.z[scale.strata.codes])
    if (unit_df > 0).sum() < 2:
        return None
    # In an order of the data's own, so that the units' names do not move the simulations.
    conditions = np.round(z @ np.sqrt(np.arange(2, 2 + z.shape[1]) + np.pi), 9)
    order = np.lexsort(
        [df, conditions, unit, np.bincount(unit, squares)[unit], unit_df.round(6)[unit]]
    )
    order = order[df[order] > 0]
    _, firsts, stratum = np.unique(conditions[order], return_index=True, return_inverse=True)
    starts = np.flatnonzero(np.diff(unit[order], prepend=-1))
    steps = np.sqrt(12 * level.mean(found.rounding))[order]
    cells = _Cells(starts, level.sizes[order], df[order], steps, stratum, z[order][firsts])

    observed = squares[order][None]
    variance = np.maximum(cells.variances(observed)[0], 1e-300)
    # Where covariates vary within cells, they scatter the values over the steps, and none tie.
    rounded = (steps > _COARSE * np.sqrt(variance)) & (not found.adjusted)
    batch = max(1, _BATCH // int(np.where(rounded, cells.sizes, 1).sum()))
    total, rng = int(np.clip(20 * batch, 199, 1999)), generator(seed)
    counts = (min(batch, total - done) for done in range(0, total, batch))
    null = [cells.statistics(cells.simulate(variance, rounded, count, rng)) for count in counts]
    reached = (np.vstack(null) >= cells.statistics(observed) - 1e-9).sum(axis=0)
    # Bonferroni's bound for the three. Its slack covers a scale and a step that the data chose.
    p_value = min(1.0, len(reached) * (1 + int(reached.min())) / (1 + total))
    return Homogeneity(p_value, total, _detectable(unit_df[unit_df > 0]))


def _detectable(df: Array) -> float:
    """By Cochran's test, whose power has a closed form."""
    own = np.median(df)
    critical, reached = special.fdtri(own, df.sum() - own, [1 - LEVEL / len(df), 0.2])
    return float(np.sqrt(critical / reached))
