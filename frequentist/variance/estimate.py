"""What the engine is asked, and what it returns, for variance clusters."""

from dataclasses import dataclass
from typing import Literal, NotRequired, TypeAlias, TypedDict

import numpy as np

from frequentist.base import Estimate
from frequentist.variance.homogeneity import Homogeneity
from heterofit.numerics.arrays import Array, freeze
from heterofit.variance.data import VarianceParameters


class AdmmSettings(TypedDict):
    method: Literal["admm"]
    groups: int | None
    penalty: str
    lam: list[float] | None
    max_iter: int


class IclSettings(TypedDict):
    method: Literal["icl"]
    groups: int | None


class CalibratedSettings(TypedDict):
    method: Literal["calibrated"]
    groups: int | None
    seed: int
    test: NotRequired[str]
    """Only if it is the permutation test."""


class GivenSettings(TypedDict):
    method: Literal["given"]
    groups: dict[str, int]
    """By each unit's id as text."""


Settings: TypeAlias = AdmmSettings | IclSettings | CalibratedSettings | GivenSettings


@dataclass(frozen=True, eq=False)
class ByCount:
    """The best partition found for each number of groups, a row each."""

    labels: Array
    loglik: Array
    modified_bic: Array
    icl: Array

    def __post_init__(self) -> None:
        freeze(vars(self))


@dataclass(frozen=True, eq=False)
class Path:
    """ADMM's solutions, a row for each λ."""

    lam: Array
    groups: Array
    modified_bic: Array
    iterations: Array
    converged: Array
    tau: Array

    def __post_init__(self) -> None:
        freeze(vars(self))


@dataclass(frozen=True, eq=False)
class VarianceEstimate(Estimate):
    settings: Settings
    modified_bic: float
    icl: float
    lam: float | None
    groups: Array
    """Each unit's group, from 0, by increasing SD."""
    beta: Array
    between_sd: float
    inner_sd: Array
    scale: Array
    error_df: Array
    group_sd: Array
    by_count: ByCount
    path: Path | None
    passed_over: int
    """How many partitions had a group that can be fitted exactly."""
    homogeneity: Homogeneity | None
    """The test that the calibrated method made."""

    @property
    def unit_sd(self) -> Array:
        return self.group_sd[self.groups]

    @property
    def parameters(self) -> VarianceParameters:
        effect_sd = np.append(self.between_sd, self.inner_sd)
        return VarianceParameters(self.beta, effect_sd, self.scale, self.error_df, self.unit_sd)
