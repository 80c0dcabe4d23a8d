"""What each engine knows about variance clusters, and the tables that follow from it."""

from typing import Protocol

import numpy as np
import pandas as pd

from heterofit.errors import check_choice, listing
from heterofit.numerics.arrays import Array
from heterofit.variance.data import VarianceData


class VarianceView(Protocol):
    @property
    def data(self) -> VarianceData: ...

    @property
    def partition(self) -> Array:
        """Each unit's group, from 0, by increasing SD."""

    @property
    def coefficients(self) -> Array: ...

    def estimates(self, level: float = 0.95) -> pd.DataFrame: ...

    def unit_effects(self, level: float = 0.95) -> pd.DataFrame: ...


def n_groups(view: VarianceView) -> int:
    return int(view.partition.max()) + 1


def labels(view: VarianceView) -> pd.Series:
    return pd.Series(view.partition + 1, view.data.units.ids, name="group")


def members(view: VarianceView) -> list[str]:
    """Each group's units, as text."""
    return [listing(view.data.units.ids[view.partition == k]) for k in range(n_groups(view))]


def unit_sd(view: VarianceView, level: float = 0.95) -> pd.DataFrame:
    table = view.estimates(level).iloc[-len(view.data.units) :]
    return table.drop(columns="se").set_axis(view.data.units.ids)


def mean_sd_by_group(view: VarianceView) -> Array:
    return np.bincount(view.partition, unit_sd(view)["estimate"]) / np.bincount(view.partition)


def residuals(view: VarianceView, kind: str = "conditional") -> pd.Series:
    check_choice("kind", kind, ("conditional", "marginal", "standardized"))
    data = view.data
    values = data.y - data.x @ view.coefficients
    if kind != "marginal":
        values -= view.unit_effects()["estimate"].to_numpy()[data.units.codes]
    if kind == "standardized":
        values /= unit_sd(view)["estimate"].to_numpy()[data.units.codes]
    return pd.Series(values, data.mask.index, name="residual")
