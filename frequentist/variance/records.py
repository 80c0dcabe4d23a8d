"""What the engine is asked, and what it returns, for variance clusters."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, TypedDict

from frequentist.records import Estimate
from heterofit.numerics.arrays import Array, freeze


class AdmmSettings(TypedDict):
    method: Literal["admm"]
    groups: int | None
    penalty: str
    lam: list[float] | None
    max_iter: int


class IclSettings(TypedDict):
    method: Literal["icl"]
    groups: int | None


Settings: TypeAlias = AdmmSettings | IclSettings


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
    group_sd: Array
    by_count: ByCount
    path: Path | None
    passed_over: int
    """How many partitions had a group that can be fitted exactly."""

    @property
    def unit_sd(self) -> Array:
        return self.group_sd[self.groups]
