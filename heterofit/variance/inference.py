"""What each engine knows about variance clusters, and the tables that follow from it."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
import pandas as pd

from heterofit.errors import check_choice
from heterofit.findings import Finding
from heterofit.formula.expressions import called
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
    def misfits(self) -> list[Finding]:
        least = self.parameters._replace(unit_sd=self.least_sd())
        return diagnostics.misfits(self.data, self.parameters) + diagnostics.inflated(
            self.data, least, self.partition
        )

    @cached_property
    def materials(self) -> Materials:
        return Materials.of(self.data, None)


def n_groups(inference: VarianceInference) -> int:
    return int(inference.partition.max()) + 1


def labels(inference: VarianceInference) -> pd.Series:
    return pd.Series(inference.partition + 1, inference.data.units.ids, name="group")


def members(inference: VarianceInference, most: int | None = None) -> list[str]:
    """Each group's units, as text."""
    ids = inference.data.units.ids
    return [
        named(ids[inference.partition == k], most or len(ids)) for k in range(n_groups(inference))
    ]


def unit_sd(inference: VarianceInference, level: float = 0.95) -> pd.DataFrame:
    table = inference.estimates(level).iloc[-len(inference.data.units) :]
    return table.drop(columns="se").set_axis(inference.data.units.ids)


def mean_sd_by_group(inference: VarianceInference) -> Array:
    return np.bincount(inference.partition, inference.parameters.unit_sd) / np.bincount(
        inference.partition
    )


def is_relative(inference: VarianceInference) -> bool:
    """Whether the SDs are of a logarithm, and small enough to be read as CVs."""
    return (
        called(inference.data.response.node) == "log" and inference.parameters.unit_sd.max() < 0.5
    )


def residuals(inference: VarianceInference, kind: str = "conditional") -> pd.Series:
    check_choice("kind", kind, ("conditional", "marginal", "standardized"))
    data, fitted = inference.data, inference.parameters
    values = data.completed - data.x @ fitted.beta
    if kind != "marginal":
        values -= inference.row_effects()
    if kind == "standardized":
        values /= fitted.unit_sd[data.units.codes] * data.scale.factors(fitted.scale)
    return pd.Series(values, data.mask.index, name="residual")
