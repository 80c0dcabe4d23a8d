"""What every part's fit is made of: an estimate and its criteria, as they are saved and told."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from frequentist.bootstrap import Bootstrap, Refits
from heterofit import wording
from heterofit.deriving import Approximation, Purpose, Scatter, Standing
from heterofit.findings import Finding
from heterofit.model_data import Data
from heterofit.numerics.arrays import freeze
from heterofit.storage import Fields, Stored


@dataclass(frozen=True, eq=False)
class Estimate:
    """In the user's units."""

    settings: Mapping[str, object]
    """The arguments of ``fit`` that repeat the run."""
    loglik: float
    converged: bool

    def __post_init__(self) -> None:
        freeze(vars(self))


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

    @abstractmethod
    def scatter(self, count: int | None, seed: int, purpose: Purpose = "draws") -> Scatter: ...

    @abstractmethod
    def centre(self) -> Standing: ...

    def approximation(self) -> Approximation | None:
        return None if self.bootstrap else Approximation(True, self.on_boundary(), {})

    def unsettled(self) -> list[str]:
        return []


def write_common(inference: Fitted) -> Stored:
    run = inference.bootstrap
    return {
        "settings": inference.estimate.settings,
        "loglik": inference.estimate.loglik,
        "converged": inference.estimate.converged,
        "bootstrap": run
        and Fields(
            seed=run.seed, replicates=run.replicates, unconverged=run.unconverged, draws=run.draws
        ),
    }


def read_bootstrap(stored: Stored) -> Bootstrap | None:
    if (run := stored["bootstrap"]) is None:
        return None
    return Bootstrap(run["seed"], run["replicates"], run["unconverged"], run["draws"])


def with_parameters(loglik: float, inference: Fitted) -> str:
    count = inference.n_parameters
    size = f"{count:.1f} effective" if isinstance(count, float) else count
    return f"{loglik:.3f} with {size} parameters"


def criteria(inference: Fitted, ending: str = "") -> str:
    return (
        f"Log-likelihood {with_parameters(inference.estimate.loglik, inference)}; "
        f"AIC {inference.aic:.2f}, BIC {inference.bic:.2f}. "
        f"{'Converged' if inference.converged else 'Not converged'}{ending}."
    )


def measures(inference: Fitted) -> dict[str, Any]:
    return {"loglik": inference.estimate.loglik, "aic": inference.aic, "bic": inference.bic}


def fit_methods(inference: Fitted, intervals: str = "model-based") -> list[str]:
    if (run := inference.bootstrap) is not None:
        intervals = f"from {_resampling(inference)} of {run.replicates:,} replicates"
    if sampling := inference.data.sampling:
        how = f"{intervals}, over" if run else "design-based, after Binder (1983), from"
        intervals = f"{how} {sampling.words}"
    failed = [] if inference.converged else ["That fit did not converge."]
    return [f"Intervals are {intervals}.", *failed]


def _resampling(inference: Fitted) -> str:
    designed = inference.data.sampling
    return "a Rao and Wu (1988) bootstrap" if designed else "a parametric bootstrap"


def bootstrap_uncertainty(inference: Fitted, run: Bootstrap) -> str:
    return (
        f"Errors and percentile intervals are from {_resampling(inference)} of "
        f"{run.replicates:,} replicates (seed {run.seed})."
    )


def bootstrap_doubts(run: Bootstrap | None) -> list[Finding]:
    if run is None or not (lost := run.failed + run.unconverged):
        return []
    few = lost <= 0.025 * run.replicates  # as many as lie beyond one end of an interval
    word = wording.few_refits_failed if few else wording.many_refits_failed
    return [word(run.replicates, run.unconverged, run.failed)]
