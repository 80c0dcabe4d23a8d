"""What can be computed from any part's data and estimate."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from frequentist.bootstrap import Bootstrap, Refits
from frequentist.records import Estimate
from heterofit.model_data import Data


@dataclass(frozen=True, eq=False)
class Fitted(ABC):
    data: Data
    estimate: Estimate
    bootstrap: Bootstrap | None

    compiled: ClassVar[bool] = True
    """Whether a refit spends its time in kernels, so that threads can share a bootstrap."""

    @property
    def settings(self) -> Mapping[str, object]:
        return self.estimate.settings

    @property
    def converged(self) -> bool:
        return self.estimate.converged

    @property
    def degenerate(self) -> bool:
        """Whether the likelihood is inflated, so that ``select`` must pass the fit over."""
        return False

    @property
    def deviance(self) -> float:
        return -2 * self.estimate.loglik

    @property
    def aic(self) -> float:
        return self.deviance + 2 * self.n_parameters

    @property
    def bic(self) -> float:
        return self.deviance + math.log(self.data.n_obs) * self.n_parameters

    @property
    @abstractmethod
    def n_parameters(self) -> float: ...

    @abstractmethod
    def point(self) -> pd.Series:
        """The estimates by term."""

    @abstractmethod
    def estimates(self, level: float = 0.95) -> pd.DataFrame: ...

    @abstractmethod
    def on_boundary(self) -> list[str]:
        """The terms whose estimates are on the edge of their range."""

    @abstractmethod
    def refitter(self) -> Refits: ...
