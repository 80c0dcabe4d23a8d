"""How measurements were written down, and so what each says of the value behind it.

One at or beyond a limit, or rounded to a step, stands for an interval. Its two *ends* are on the
scale of the response, with infinity for an open one. Those of an exact value are equal.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError, DataError, RowsError, check_positive
from heterofit.formula.expressions import Expression, columns_in
from heterofit.formula.units import Units
from heterofit.growth.predictive import Predictive
from heterofit.numerics.arrays import Array, special
from heterofit.tables.censoring import Limits, has_written_limits, in_force, recorded
from heterofit.tables.columns import numbers_or_gaps, rows_named

_OPEN = np.array([-np.inf, np.inf])
_ROUNDING = 1e-9
_GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Recording:
    """Its figures are in the measurement's own units."""

    response: Expression
    units: Units
    positive: str = ""
    """The family's name, if it takes only positive responses."""
    limits: Limits | None = None
    step: float = 0.0
    bounds: tuple[float, float] = (-np.inf, np.inf)
    """What no centile may pass: a limit that no value has passed, or else zero."""
    zero: float = 0.0
    """Where the model cannot give zero, one stands for anything up to this."""

    @classmethod
    def of(
        cls,
        response: Expression,
        rows: pd.DataFrame,
        positive: str = "",
        limits: Limits | None = None,
        step: float | None = None,
    ) -> "Recording":
        names = set(columns_in(response.node))
        if not (limits or step or any(has_written_limits(rows[name]) for name in names)):
            response.values(rows)  # which learns any centre and scale
            return cls(response, Units.of(response, rows), positive)
        column = rows[name := min(names)]
        values, side = recorded(column, limits)
        measured = (side == 0) & ((values != 0) | (not step))
        if not measured.any():
            raise DataError(f"Every value of {name} is at or beyond a limit, so none is measured.")
        inner = rows[measured].assign(**{name: values[measured]})
        response.values(inner)
        if (units := Units.of(response, inner)).name != name:
            raise ArgumentError(
                f"Limits and a resolution are in one column's own units, and {response.text} "
                "cannot be turned back into those. Compute it as a column."
            )
        plain = cls(response, units, positive, limits, step or 0.0)
        plain._check_steps(column, values, side)
        return replace(plain, bounds=plain._bounds(column, values, side), zero=plain._zero(values))

    def _check_steps(self, column: pd.Series, values: Array, side: Array) -> None:
        if not self.step:
            return
        counts = values / self.step
        if (off := (side == 0) & (np.abs(counts - counts.round()) > 1e-6)).any():
            raise DataError(
                f"{column.name} is {values[off][0]:g} in {rows_named(column.index[off][:1])}, "
                f"which is no multiple of the resolution, {self.step:g}."
            )

    def _bounds(self, column: pd.Series, values: Array, side: Array) -> tuple[float, float]:
        written = numbers_or_gaps(column)
        low, high = (
            limit if limit is not None and (written[side == sign] == limit).all() else sign * np.inf
            for limit, sign in zip(self.limits or (None, None), (-1, 1), strict=True)
        )
        # Below a detection limit there are values, but none under zero.
        if (side < 0).any() and np.isinf(low) and values.min() >= 0:
            low = 0.0
        return float(low), float(high)

    def _zero(self, values: Array) -> float:
        """Half the smallest positive value, as if a smaller one had been rounded away."""
        at_zero, floor = self.units.forward(np.zeros(1))[0], (self.limits or [None])[0]
        possible = np.isfinite(at_zero) and not (self.positive and at_zero <= 0)
        if possible or floor != 0 or not (values > 0).any():
            return 0.0
        return (self.step or float(values[values > 0].min())) / 2

    @property
    def acts(self) -> bool:
        """Whether what is written down can differ from what the family gives."""
        return bool(self.step or np.isfinite(self.bounds).any())

    def terms(self) -> dict[str, float]:
        """What a table of the chart must say besides the family's parameters."""
        ends = dict(zip(("floor", "ceiling"), self.bounds, strict=True))
        sizes = {"resolution": self.step, "zero_below": self.zero}
        return {k: v for k, v in ends.items() if np.isfinite(v)} | {
            k: v for k, v in sizes.items() if v
        }

    def read(self, rows: pd.DataFrame) -> tuple[Array, Array | None]:
        """The responses, and their ends unless all are exact."""
        name = self.units.name
        if name in rows and (self.limits or self.step or has_written_limits(rows[name])):
            y, ends = self._placed(*recorded(rows[name], self.limits))
        else:
            y, ends = self.response.values(rows), None
        high = y if ends is None else ends[:, 1]
        if self.positive and (wrong := high <= 0).any():
            raise RowsError(
                f"The {self.positive} family is for positive values, but {self.response.text} is "
                f"zero or negative in {rows_named(rows.index[wrong])}. Correct or empty those "
                "cells. If they are right, the chart must be fitted with limits=(0, None) "
                "(--limits 0) for zeros, or with family='shash'.",
                wrong,
            )
        if ends is not None and (wrong := ~np.isfinite(y) | np.isinf(ends).all(axis=1)).any():
            raise RowsError(
                f"{self.response.text} is not a finite number in {rows_named(rows.index[wrong])}. "
                "Correct or empty those cells, or choose a transformation that allows them.",
                wrong,
            )
        return y, ends

    def _placed(self, values: Array, side: Array) -> tuple[Array, Array | None]:
        y = self.units.forward(values)
        if not (self.step or side.any()) and np.isfinite(y).all():
            return y, None
        declared = np.isin(values, [limit for limit in self.limits or () if limit is not None])
        ends = values[:, None] + np.outer((side == 0) | declared, [-self.step / 2, self.step / 2])
        ends[(values == 0) & (side < 0) & (ends[:, 1] < self.zero), 1] = self.zero
        ends = self.units.forward(ends)
        ends = np.where(np.isnan(ends) | (side[:, None] == [-1, 1]), self.units.sign * _OPEN, ends)
        ends = ends[:, :: self.units.sign].copy()
        if self.positive:
            ends[ends[:, 0] <= 0, 0] = -np.inf
        return np.where(np.isfinite(y), y, stand_ins(ends)), ends

    def walls(self, rows: pd.DataFrame) -> Array:
        """By row, the lower and the upper limit in force."""
        values, side = recorded(rows[self.units.name], self.limits)
        low, high = (in_force(values, side, sign) for sign in (-1, 1))
        floor, ceiling = self.limits or (None, None)
        low = low if floor is None else np.maximum(low, floor)
        return np.column_stack([low, high if ceiling is None else np.minimum(high, ceiling)])

    def written(self, y: Array, walls: Array) -> tuple[Array, Array | None]:
        """What ``read`` would give, had these responses been written down within those limits."""
        values, (low, high) = self._rounded(self.units.back(y)), walls.T
        slack = _ROUNDING * np.abs(values).clip(max=1e300)
        side = (values + slack >= high).astype(int) - (values - slack <= low)
        return self._placed(np.select([side < 0, side > 0], [low, high], values), side)

    def _rounded(self, values: Array) -> Array:
        if self.zero:
            values = np.where(values <= self.zero * (1 + _ROUNDING), 0.0, values)
        return np.round(values / self.step) * self.step + 0.0 if self.step else values

    def shown(self, y: Array, units: Units) -> Array:
        """Values of the family as they would be written down: in those units, or the response's."""
        if not self.acts:
            return units.back(y)
        values = self._rounded(self.units.back(y)).clip(*self.bounds)
        return values if units.steps else self.units.forward(values)


def checked_step(given: Any) -> float | None:
    if given is None:
        return None
    check_positive("resolution", given)
    return float(given)


def stand_ins(ends: Array) -> Array:
    """A finite value for each interval: its middle, or its one end."""
    finite = np.isfinite(ends)
    return np.where(finite, ends, 0.0).sum(axis=1) / np.maximum(finite.sum(axis=1), 1)


def is_blurred(ends: Array) -> Array:
    return ends[:, 0] < ends[:, 1]


def _end_scores(predictive: Predictive, ends: Array) -> tuple[Array, Array]:
    """By set and row."""
    inside = stand_ins(ends)
    low, high = (
        np.where(np.isinf(end), end, predictive.zscores(np.where(np.isinf(end), inside, end)))
        for end in ends.T
    )
    return low, high


def _lower_tails(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """A sign that turns each interval towards the lower tail, and the log CDFs of its ends."""
    sign = np.where(high > -low, -1.0, 1.0)
    first, last = np.minimum(sign * low, sign * high), np.maximum(sign * low, sign * high)
    return sign, special.log_ndtr(first), special.log_ndtr(last)


def zscores(predictive: Predictive, y: Array, ends: Array | None, spread: bool = False) -> Array:
    """An interval's is that of the middle of its probability.

    To judge a chart they are ``spread`` evenly over it instead, which keeps them standard normal
    (Dunn and Smyth 1996).
    """
    if ends is None:
        return predictive.zscores(y)
    low, high = _end_scores(predictive, ends)
    share = np.full(len(y), 0.5)
    if spread:  # in an order that the rows' own does not affect
        order = np.lexsort([high[0].round(6), low[0].round(6), ~is_blurred(ends)])
        share[order] = (0.5 + _GOLDEN * np.arange(len(y))) % 1
    sign, first, last = _lower_tails(low, high)
    share = np.where(sign > 0, share, 1 - share)
    inner = sign * special.ndtri_exp(np.logaddexp(first + np.log1p(-share), last + np.log(share)))
    return np.where(is_blurred(ends), inner, low)


def log_likelihoods(predictive: Predictive, y: Array, ends: Array | None, jacobian: Any) -> Array:
    """An exact value's log density, with the Jacobian; an interval's log probability."""
    if ends is None:
        return predictive.log_density(y) + jacobian
    _, first, last = _lower_tails(*_end_scores(predictive, ends))
    mass = last + np.log(np.maximum(-np.expm1(first - last), 1e-300))
    return np.where(is_blurred(ends), mass, predictive.log_density(stand_ins(ends)) + jacobian)
