"""A ring test material by material, in the measurement's own units, as the standards take it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError, DataError, listing, noun_for, suggestion
from heterofit.formula.expressions import called
from heterofit.model_data import Grouping
from heterofit.numerics.arrays import Array
from heterofit.tables.names import places_of
from heterofit.variance.data import STABILISERS, Censoring, VarianceData, materials_of, with_numbers
from heterofit.variance.levels import FEWEST_MEASURED, Sets, completed, is_measured


class LabCells(NamedTuple):
    """An entry for each unit."""

    ids: pd.Index
    sizes: Array
    means: Array
    df: Array
    variances: Array
    """NaN without replicates."""
    rounding: Array
    """The variance that stands for a tie."""

    def among(self, kept: Array) -> "LabCells":
        return LabCells(*(part[kept] for part in self))


@dataclass(frozen=True)
class Material:
    recorded: Array
    """With its limit in place of a censored value."""
    side: Array
    steps: Array
    levels: tuple[Grouping, ...]
    """The units, then any cells within them, such as days and runs. Replicates share the last."""
    logged: bool = False
    """Whether censored values are placed by a normal distribution of the logarithm."""

    @cached_property
    def _completed(self) -> tuple[Array, Array, Array]:
        """The values; and by innermost cell, the unseen sum of squares and variance of its mean."""
        inner, count = self.levels[-1], len(self.side)
        if not self.side.any():
            return self.recorded, np.zeros(len(inner)), np.zeros(len(inner))
        y, whole = (
            np.log(self.recorded) if self.logged else self.recorded,
            Grouping.numbered("", 0 * self.side),
        )
        found = completed(
            y, self.side, Sets(np.ones((count, 1)), inner, whole, whole), self.levels[0]
        )
        values = np.where(
            self.side, np.exp(found.values) if self.logged else found.values, self.recorded
        )
        slopes = inner.mean(values) ** 2 if self.logged else 1.0
        return values, slopes * found.unseen_squares, slopes * found.unseen_mean

    @property
    def values(self) -> Array:
        """With censored ones as they are expected."""
        return self._completed[0]

    @cached_property
    def cells(self) -> LabCells:
        units, inner = self.levels[0], self.levels[-1]
        shifted = self.values - inner.common(self.values)[inner.codes]  # so that ties are exact
        squares = (
            inner.total((shifted - inner.mean(shifted)[inner.codes]) ** 2) + self._completed[1]
        )
        seen, unit = inner.total(self.side == 0) > 0, inner.common(units.codes)
        squares, df = np.bincount(unit, seen * squares), np.bincount(unit, seen * (inner.sizes - 1))
        variances, rounding = squares / np.where(df, df, np.nan), units.mean(self.steps**2 / 12)
        means = units.mean(self.values)
        return LabCells(units.ids, units.sizes, means, df.astype(np.int64), variances, rounding)

    @cached_property
    def analysis(self) -> "Analysis":
        rows = np.arange(len(self.values))
        chain = [Grouping.numbered("", 0 * rows), *self.levels, Grouping.numbered("", rows)]
        centred, sizes = self.values - self.values.mean(), [g.sizes[g.codes] for g in chain]
        squares = np.diff([(g.total(centred) ** 2 / g.sizes).sum() for g in chain])
        df, (_, within, of_means) = np.diff([len(g) for g in chain]), self._completed
        if (between := squares[:-1].sum()) > 0:  # what is unseen is shared as what is seen
            squares[:-1] *= 1 + self.levels[-1].sizes @ of_means / between
        squares[-1] += within.sum()
        # Each sum of squares expects each variance this many times.
        times = np.diff([[np.minimum(b / a, 1).sum() for b in sizes[1:]] for a in sizes], axis=0)
        known, terms = df > 0, np.full((len(df), len(df)), np.nan)
        terms[known] = 0.0
        terms[np.ix_(known, known)] = np.linalg.inv(times[known][:, known]) * squares[known]
        return Analysis(terms, np.maximum(df * (1 - np.mean(self.side != 0)), 1.0))

    def components(self) -> Array:
        """The variance of each level, then of replicates, by the analysis of variance.

        A negative one is set to zero, and one that the design cannot separate is NaN.
        """
        return np.maximum(self.analysis.terms.sum(axis=1), 0.0)


class Analysis(NamedTuple):
    """Of variance."""

    terms: Array
    """A row for each component, with what each mean square adds to it."""
    df: Array


@dataclass(frozen=True)
class Materials:
    column: str | None
    units: pd.Index
    measurement: str
    noun: str
    each: dict[Any, Material]
    inner: tuple[str, ...]
    """The columns that set replicates apart, such as the day and the run."""
    unmeasured: tuple[Any, ...]
    """The materials that have too few values within the limits."""

    @classmethod
    def of(cls, data: VarianceData, by: str | None, wanted: Array | None = None) -> "Materials":
        """By the model's own material unless another column is named, and of the rows reported."""
        column, wanted = _column(data, by), data.reported if wanted is None else wanted
        rows, side = with_numbers(data.mask.table[wanted], data.response, data.limits)
        values, fitted, steps = (
            data.measured.values(rows),
            data.mask.used[wanted],
            np.zeros(len(rows)),
        )
        steps[fitted] = data.steps * slopes(data, values[fitted])
        if (censoring := Censoring.of(data.measured, rows, side)) is not None:
            side = censoring.side(values)
        inner = [
            name
            for name in dict.fromkeys([*data.nesting[1:], data.material])
            if name not in (None, column)
        ]
        logged = called(data.response.node) in ("log", "log2", "log10") and values.min() > 0
        whole = Material(
            values, side, steps, nested(rows, [data.units.name, *filter(None, inner)]), logged
        )
        return cls.split(whole, materials_of(rows, column), data.measurement, inner)

    @classmethod
    def split(
        cls, whole: Material, materials: Grouping, measurement: str, inner: Sequence[Any]
    ) -> "Materials":
        measured, units, each = is_measured(whole.side, materials), whole.levels[0], {}
        for k in np.flatnonzero(measured):
            own = np.flatnonzero(materials.codes == k)
            levels = tuple(level.among(own) for level in whole.levels)
            parts = whole.recorded[own], whole.side[own], whole.steps[own]
            each[materials.ids.tolist()[k]] = Material(*parts, levels, whole.logged)
        if not each:
            raise DataError(
                f"Fewer than {FEWEST_MEASURED} values of {measurement} are within the limits."
            )
        noun, lost = noun_for(units.name, "lab"), tuple(materials.ids[~measured])
        return cls(materials.name or None, units.ids, measurement, noun, each, (*inner,), lost)

    @property
    def censored(self) -> int:
        return sum(int(np.count_nonzero(material.side)) for material in self.each.values())

    @property
    def index(self) -> pd.Index:
        return pd.Index(list(self.each), name=self.column or "material")

    def stacked(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        """One table of units for each material, as one."""
        return pd.concat(tables, keys=self.index, names=[self.index.name, self.units.name])


def slopes(data: VarianceData, values: Array) -> Array | float:
    """Of the measurement against the response, at some values of the measurement."""
    function = called(data.response.node)
    if function == "sqrt":
        return 2 * np.sqrt(values)
    if function in STABILISERS:
        base = {"log2": 2.0, "log10": 10.0}.get(function, np.e)
        return (values + (function == "log1p")) * np.log(base)
    return 1.0


def _column(data: VarianceData, by: str | None) -> str | None:
    if by is None:
        return data.material
    known = [*data.design.variables, *data.nesting, *data.scale.columns]
    known = [name for name in dict.fromkeys(known) if name != data.units.name]
    if not isinstance(by, str) or not (places := places_of(by, known)):
        raise ArgumentError(
            f"by must name a column of the model's terms, not {by!r}.{suggestion(by, known)} "
            f"It has {listing(known) or 'none but the units'}."
        )
    return known[places[0]]


def nested(rows: pd.DataFrame, columns: Sequence[str]) -> tuple[Grouping, ...]:
    """Each column's groups within those of the one before."""
    return tuple(accumulate((Grouping.of(rows, name) for name in columns), Grouping.split))
