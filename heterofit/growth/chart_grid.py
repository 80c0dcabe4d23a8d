"""How a centile chart is laid out: what runs along it, and what makes its panels."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError, listing, spelt_out
from heterofit.formula.encoders import TYPICAL, Levels
from heterofit.formula.expressions import columns_in
from heterofit.growth.data import CurveData
from heterofit.growth.wording import rounded
from heterofit.numerics.arrays import Array
from heterofit.tables.columns import encode, match, numbers, numbers_or_gaps
from heterofit.tables.frames import take_columns
from heterofit.tables.names import places_of

FEWEST_ROWS, FEWEST_AGES = 20, 3
"""What the front door needs for each panel."""
_MOST_PANELS = 12
_FEW_VALUES = 3
_MOST_VISITS = 15


@dataclass(frozen=True)
class Panel:
    title: str
    rows: Array
    """Which of the fitted rows it shows."""
    grid: pd.DataFrame

    def holds(self, levels: pd.DataFrame) -> Array:
        """Which of some other rows it would show, given their columns that make the panels."""
        each = (match(levels[name], pd.Index(self.grid[name][:1])) == 0 for name in levels)
        return np.all([np.ones(len(levels), dtype=bool), *each], axis=0)


@dataclass(frozen=True)
class ChartGrid:
    data: CurveData
    x: str | None
    """None if nothing in the model is continuous."""
    by: list[str]
    held: dict[str, Any]
    """The other variables, each at its median or commonest value, or at a typical site."""

    @classmethod
    def of(
        cls,
        data: CurveData,
        x: str | None = None,
        by: Sequence[str] | None = None,
        at: Mapping[str, Any] | None = None,
    ) -> "ChartGrid":
        rows, designs = data.mask.rows, data.designs
        curved = {v for term in data.design.splines for v in columns_in(term.expression.node)}
        named = [
            name for design in designs for name in design.variables
        ] + data.dispersion_variables
        variables = list(dict.fromkeys(named))
        factors = [e for design in designs for e in design.encoders if isinstance(e, Levels)]
        site = data.sites.column if data.sites else None
        labelled = {name for factor in factors for name in columns_in(factor.expression.node)}
        distinct = {name: rows[name].nunique() for name in variables}
        numeric = [
            v for v in variables if v not in {*labelled, site} and rows[v].dtype.kind in "iuf"
        ]
        by = [by] if isinstance(by, str) else by
        asked = [] if x is None else [(x, numeric)]
        for name, allowed in asked + [(v, variables) for v in by or []]:
            if name not in allowed:
                raise ArgumentError(
                    f"The chart cannot use {name!r}. Choose from {listing(allowed)}."
                )
        if x is None and numeric:
            x = max(
                numeric, key=lambda v: (v in curved, v in data.dispersion_variables, distinct[v])
            )
        if by is None:
            by = []
            for name in variables:
                few = name != site and (name not in numeric or distinct[name] <= _FEW_VALUES)
                if name != x and few and len(rows[[*by, name]].drop_duplicates()) <= _MOST_PANELS:
                    by = [*by, name]
        elif by and len(rows[list(by)].drop_duplicates()) > 3 * _MOST_PANELS:
            raise ArgumentError(f"{listing(by)} would make over {3 * _MOST_PANELS} panels.")
        others = [name for name in variables if name != x and name not in by]
        held = {v: rows[v].median() if v in numeric else rows[v].mode().iloc[0] for v in others}
        held |= {site: TYPICAL} if site in held else {}
        at = dict(at or {})
        for name in at.keys() - held.keys():
            choices = f"Choose from {listing(held)}." if held else "This chart holds none."
            raise ArgumentError(f"at is for what the chart holds fixed, not {name!r}. {choices}")
        return cls(data, x, list(by), held | at)

    @property
    def positions(self) -> Array:
        rows = self.data.mask.rows
        return numbers(rows[self.x]) if self.x else np.zeros(len(rows))

    @property
    def setting(self) -> str:
        """What is held, in words."""
        said = {name: f"{name} {level(value)}" for name, value in self.held.items()}
        if (sites := self.data.sites) and (name := sites.column) in said:
            if self.held[name] == TYPICAL:
                said[name] = f"a typical {name}"
            elif sites.unknown(pd.DataFrame({name: [self.held[name]]}))[0]:
                said[name] = f"an unknown {name}"
        return spelt_out(said.values()) if said else ""

    def panels(self, points: int) -> Iterator[Panel]:
        rows, x = self.data.mask.rows, self.positions
        encoded = [encode(rows[name]) for name in self.by]
        codes = np.column_stack([np.zeros(len(rows), dtype=int), *(code for code, _ in encoded)])
        for combination in np.unique(codes, axis=0):
            shown = (codes == combination).all(axis=1)
            chosen = zip(self.by, encoded, combination[1:], strict=True)
            levels = {name: found[code] for name, (_, found), code in chosen}
            # Even steps, and more where the data are dense, which is where curves tend to bend.
            steps = np.linspace(0, 1, points)
            even = x[shown].min() + np.ptp(x[shown]) * steps
            along = np.r_[even, np.quantile(x[shown], steps[::3])]
            grid = pd.DataFrame({self.x or "": np.unique(along), **levels, **self.held})
            yield Panel(", ".join(f"{k} {v}" for k, v in levels.items()), shown, grid)

    def outside(self, new: pd.DataFrame) -> pd.Series:
        """Which rows have an x beyond the data of their panel."""
        beyond = np.zeros(len(new), dtype=bool)
        if self.x and places_of(self.x, new.columns):
            table, fitted = take_columns(new, [self.x, *self.by]), self.positions
            x = numbers_or_gaps(table[self.x])
            beyond = (x < fitted.min()) | (x > fitted.max())
            for panel in self.panels(2):
                own = panel.holds(table[self.by])
                beyond |= own & ((x < fitted[panel.rows].min()) | (x > fitted[panel.rows].max()))
        return pd.Series(beyond, new.index)

    def grid(self, ages: Any = None) -> pd.DataFrame:
        """Every panel at these values of x, or by default at round ones within its data."""
        x, parts = self.positions, []
        along = round_values(x) if ages is None else np.ravel(ages)
        for panel in self.panels(2):
            low, high = x[panel.rows].min(), x[panel.rows].max()
            own = along if ages is not None else along[(along >= low) & (along <= high)]
            own = own if len(own) else np.array([low])
            parts.append(panel.grid.iloc[[0] * len(own)].assign(**{self.x or "": own}))
        return pd.concat(parts, ignore_index=True)

    def indexed(self, table: pd.DataFrame, grid: pd.DataFrame) -> pd.DataFrame:
        """A table with a row for each of a grid's, under the variables that place it."""
        names = [*self.by, *self.held, *filter(None, [self.x])]
        return table.set_axis(grid.set_index(names).index) if names else table


def level(value: object) -> str:
    return rounded(value, 4) if isinstance(value, float) else str(value)


def turns(curve: Array, extremes: bool = True) -> list[int]:
    """The two ends, and between them any extreme that is clearly beyond both."""
    ends, margin = curve[[0, -1]], 0.05 * np.ptp(curve)
    inner = []
    if extremes and curve.max() > ends.max() + margin:
        inner.append(curve.argmax())
    if extremes and curve.min() < ends.min() - margin:
        inner.append(curve.argmin())
    return [0, *sorted(map(int, inner)), len(curve) - 1]


def round_values(x: Array) -> Array:
    """Some 15 to 40 even steps, with finer ones in the first few if the data crowd there."""
    if len(distinct := np.unique(x)) <= _MOST_VISITS:
        return distinct
    span = np.ptp(x)
    decade = 10 ** np.floor(np.log10(span / 40))
    step = next(k * decade for k in (1, 2, 5, 10) if span / (k * decade) <= 45)
    values = step * np.arange(np.floor(x.min() / step), np.floor(x.max() / step + 1e-9) + 1)
    crowded = [k for k in (1, 2, 3) if np.mean(x < values[0] + k * step) > 2 * k * step / span]
    ways = (4 if step == 2 * decade else 5, 2)  # but no finer than the data were recorded
    parts = next((k for k in ways if step / k > 0.99 * np.diff(distinct).min()), 1)
    finer = values[0] + step / parts * np.arange(parts * max(crowded, default=0))
    values = np.unique(np.round(np.r_[values, finer] / decade, 6)) * decade
    return np.array([float(f"{value:.12g}") for value in values])
