"""What each engine knows about variance clusters, and the tables that follow from it."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
import pandas as pd

from heterofit.errors import check_choice
from heterofit.numerics.arrays import Array
from heterofit.reporting.report import Inference
from heterofit.tables.columns import named
from heterofit.variance import diagnostics
from heterofit.variance.data import VarianceData, VarianceParameters
from heterofit.variance.materials import Materials


class VarianceInference(Inference, ABC):
    data: VarianceData

    @property
    @abstractmethod
    def partition(self) -> Array:
        """Each unit's group, from 0, by increasing SD."""

    @property
    @abstractmethod
    def parameters(self) -> VarianceParameters:
        """The point estimates."""

    @abstractmethod
    def unit_effects(self, level: float = 0.95) -> pd.DataFrame: ...

    @abstractmethod
    def row_effects(self) -> Array:
        """The sum of each row's random effects."""

    def least_sd(self) -> Array:
        """What the result holds each unit's SD to be, at least."""
        return self.parameters.unit_sd

    @cached_property
    def misfits(self) -> list[str]:
        least = self.parameters._replace(unit_sd=self.least_sd())
        return diagnostics.misfits(self.data, self.parameters) + diagnostics.inflated(
            self.data, least, self.partition
        )

    @cached_property
    def materials(self) -> Materials:
        return Materials.of(self.data, None)


def n_groups(view: VarianceInference) -> int:
    return int(view.partition.max()) + 1


def labels(view: VarianceInference) -> pd.Series:
    return pd.Series(view.partition + 1, view.data.units.ids, name="group")


def members(view: VarianceInference, most: int | None = None) -> list[str]:
    """Each group's units, as text."""
    ids = view.data.units.ids
    return [named(ids[view.partition == k], most or len(ids)) for k in range(n_groups(view))]


def unit_sd(view: VarianceInference, level: float = 0.95) -> pd.DataFrame:
    table = view.estimates(level).iloc[-len(view.data.units) :]
    return table.drop(columns="se").set_axis(view.data.units.ids)


def mean_sd_by_group(view: VarianceInference) -> Array:
    return np.bincount(view.partition, view.parameters.unit_sd) / np.bincount(view.partition)


def residuals(view: VarianceInference, kind: str = "conditional") -> pd.Series:
    check_choice("kind", kind, ("conditional", "marginal", "standardized"))
    data, fitted = view.data, view.parameters
    values = data.y - data.x @ fitted.beta
    if kind != "marginal":
        values -= view.row_effects()
    if kind == "standardized":
        values /= fitted.unit_sd[data.units.codes] * data.scale.factors(fitted.scale)
    return pd.Series(values, data.mask.index, name="residual")
