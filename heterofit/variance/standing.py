"""Variance clusters at one value of the parameters, as ``derive`` hands them to a function."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from heterofit.deriving import At, Scatter, Standing, certain
from heterofit.numerics.arrays import Array
from heterofit.variance.data import VarianceData, VarianceParameters
from heterofit.variance.inference import VarianceInference, mean_sd_by_group
from heterofit.variance.precision import ModelPrecision
from heterofit.variance.result import VarianceMembers

Effects = Callable[[int], Array]
"""Given the number of a draw."""


@dataclass(frozen=True, eq=False)
class VarianceDraws:
    """Many values, along the first axis of each array. Effects are drawn only if asked for."""

    data: VarianceData
    parameters: VarianceParameters
    partitions: Array
    unit_effects: Effects
    row_effects: Effects

    def scatter(self) -> Scatter:
        names, terms = pd.Index(self.data.terms, name="term"), np.hstack(self.parameters)
        return Scatter(
            pd.DataFrame(terms, columns=names),
            lambda k: VarianceStanding(names, terms[k], self.data, self, k),
        )

    @cached_property
    def precisions(self) -> dict[str | None, ModelPrecision]:
        return {}


@dataclass(frozen=True, eq=False)
class VarianceStanding(Standing, VarianceInference):
    data: VarianceData
    draws: VarianceDraws
    number: int

    @property
    def parameters(self) -> VarianceParameters:
        return VarianceParameters(*(part[self.number] for part in self.draws.parameters))

    @property
    def partition(self) -> Array:
        return self.draws.partitions[self.number]

    def unit_effects(self, level: float = 0.95) -> pd.DataFrame:
        return certain(self.data.units.ids, self.draws.unit_effects(self.number))

    def row_effects(self) -> Array:
        return self.draws.row_effects(self.number)

    def face(self, model: Any) -> At:
        return VarianceAt(model, self)


class VarianceAt(VarianceMembers, At):
    inference: VarianceStanding

    def group_sd(self, level: float = 0.95) -> pd.DataFrame:
        sd = mean_sd_by_group(self.inference)
        return certain(pd.RangeIndex(1, len(sd) + 1, name="group"), sd)

    def precision(self, by: str | None = None) -> pd.DataFrame:
        """The model's, where a result gives that of the data alone."""
        known = self.inference.draws.precisions
        if by not in known:
            known[by] = ModelPrecision.of(self.inference.data, by)
        return pd.DataFrame(known[by].at(self.inference.parameters), known[by].index)
