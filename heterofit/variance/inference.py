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
from heterofit.variance import diagnostics, tails
from heterofit.variance.data import VarianceData, VarianceParameters
from heterofit.variance.materials import Materials
from heterofit.variance.moments import Replicates
from heterofit.variance.permutation import LEVEL, Distances
from heterofit.variance.rounds import Round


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
        found = diagnostics.misfits(self.data, self.parameters)
        # Without replicates, the scores show such a value better, and whether it was swapped.
        if not diagnostics.is_replicated(self.data) and (self.is_permuted or self.round.swaps):
            found = [own for own in found if own.code != "stray_values"]
        found += diagnostics.inflated(self.data, least, self.partition)
        if self.data.scale.level is None and self.data.response.text == self.data.measurement:
            found += diagnostics.reading_low(self.data, self.materials, self.partition)
        return tails.piles(self.materials) + found

    @property
    def is_permuted(self) -> bool:
        """Whether the permutation test has decided the groups."""
        return False

    @cached_property
    def suspect(self) -> int | None:
        """A unit whose scatter that test cannot tell from a slip."""
        if not self.is_permuted or not diagnostics.is_replicated(self.data):
            return None
        return tails.suspect(self.data, self.parameters, self.partition)

    @cached_property
    def may_be_slips(self) -> bool:
        """Whether there are groups that the test does not bear out."""
        if self.is_permuted or not self.partition.any():
            return False
        return Distances.of(self.data).p_value(0) > LEVEL

    @cached_property
    def round(self) -> Round:
        return Round.of(self.data, self.materials)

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


def own_sd(inference: VarianceInference) -> Array:
    """Each unit's from its replicates alone, on the scale of its group's. NaN if they show none."""
    data = inference.data
    factors = data.scale.factors(inference.parameters.scale)
    found = Replicates.of(data, data.levels[-1], data.completed, factors)
    return np.sqrt(found.variances(data.units))


def percent_factor(inference: VarianceInference) -> float | None:
    """What makes CVs of the SDs, if they are relative ones and small enough to be read so."""
    data = inference.data
    level = 1.0 if called(data.response.node) == "log" else data.scale.level
    is_small = level is not None and inference.parameters.unit_sd.max() < 0.5 * level
    return 100 / level if level and is_small else None


def residuals(inference: VarianceInference, kind: str = "conditional") -> pd.Series:
    check_choice("kind", kind, ("conditional", "marginal", "standardized"))
    data, fitted = inference.data, inference.parameters
    values = data.completed - data.x @ fitted.beta
    if kind != "marginal":
        values -= inference.row_effects()
    if kind == "standardized":
        values /= fitted.unit_sd[data.units.codes] * data.scale.factors(fitted.scale)
    return pd.Series(values, data.mask.index, name="residual")
