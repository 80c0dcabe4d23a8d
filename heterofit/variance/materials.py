"""A ring test material by material, in the measurement's own units, as the standards take it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError, listing, suggestion
from heterofit.formula.expressions import called
from heterofit.model_data import Grouping
from heterofit.numerics.arrays import Array
from heterofit.tables.names import places_of
from heterofit.variance.data import STABILISERS, VarianceData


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
    values: Array
    steps: Array
    levels: tuple[Grouping, ...]
    """The units, then any cells within them, such as days. Replicates share the last."""

    @cached_property
    def cells(self) -> LabCells:
        units, inner = self.levels[0], self.levels[-1]
        shifted = self.values - inner.common(self.values)[inner.codes]  # so that ties are exact
        squares = units.total((shifted - inner.mean(shifted)[inner.codes]) ** 2)
        df = units.sizes - np.bincount(inner.common(units.codes))
        variances, rounding = squares / np.where(df, df, np.nan), units.mean(self.steps**2 / 12)
        return LabCells(units.ids, units.sizes, units.mean(self.values), df, variances, rounding)

    def components(self) -> Array:
        """The variance of each level, then of replicates, by the analysis of variance.

        A negative one is set to zero, and one that the design cannot separate is NaN.
        """
        rows = np.arange(len(self.values))
        chain = [Grouping.numbered("", 0 * rows), *self.levels, Grouping.numbered("", rows)]
        centred, sizes = self.values - self.values.mean(), [g.sizes[g.codes] for g in chain]
        squares = np.diff([(g.total(centred) ** 2 / g.sizes).sum() for g in chain])
        # Each sum of squares expects each variance this many times.
        times = np.diff([[np.minimum(b / a, 1).sum() for b in sizes[1:]] for a in sizes], axis=0)
        known = np.diff([len(g) for g in chain]) > 0
        variances = np.full(len(known), np.nan)
        variances[known] = np.linalg.solve(times[known][:, known], squares[known])
        return np.maximum(variances, 0.0)


@dataclass(frozen=True)
class Materials:
    column: str | None
    units: pd.Index
    measurement: str
    noun: str
    each: dict[Any, Material]

    @classmethod
    def of(cls, data: VarianceData, by: str | None) -> "Materials":
        """By the model's own material unless another column is named."""
        column, rows = _column(data, by), data.mask.table[data.reported]
        fitted = data.mask.used[data.reported]
        measurement = data.measured
        values, steps = measurement.values(rows), np.zeros(len(rows))
        steps[fitted] = data.steps * slopes(data, values[fitted])
        whole = Grouping("", np.zeros(len(rows), dtype=np.int64), pd.Index(["all"]))
        materials, levels = (
            Grouping.of(rows, column) if column else whole,
            _levels(data, rows, column),
        )
        each = {}
        for k, name in enumerate(materials.ids):
            own = np.flatnonzero(materials.codes == k)
            each[name] = Material(values[own], steps[own], tuple(g.among(own) for g in levels))
        return cls(column, levels[0].ids, measurement.text, data.noun, each)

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


def _levels(data: VarianceData, rows: pd.DataFrame, by: str | None) -> list[Grouping]:
    """The units, and as one level whatever else sets replicates apart."""
    units = inner = Grouping.of(rows, data.units.name)
    for name in dict.fromkeys([*data.nesting[1:], data.material]):
        if name is not None and name != by:
            inner = inner.split(Grouping.of(rows, name))
    return [units] if inner is units else [units, inner]
