"""What every frequentist fit offers, and the bootstrap loop that they share."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from heterofit.errors import DataError, InputError, check_count, tail_probability
from heterofit.numerics.arrays import Array, freeze
from heterofit.reporting.intervals import draws_table
from heterofit.results import M, Result
from heterofit.runtime.notes import warn
from heterofit.runtime.parallel import generator, thread_map

Replicate = tuple[dict[str, Array], bool]
"""One refit's values by name, with the terms under 'estimates', and whether it converged."""
Refits = Callable[[Sequence[np.random.Generator]], list[Replicate | None]]
"""Simulates and analyses one data set for each generator. None stands for a refit that failed."""

_BATCH_OBSERVATIONS = 50_000


def each(refit: Callable[[np.random.Generator], Replicate]) -> Refits:
    def guarded(rng: np.random.Generator) -> Replicate | None:
        try:
            return refit(rng)
        except (InputError, np.linalg.LinAlgError):
            return None

    return lambda generators: list(map(guarded, generators))


@dataclass(frozen=True)
class Bootstrap:
    seed: int
    replicates: int
    unconverged: int
    """Refits that stopped early. Their values are kept."""
    draws: dict[str, Array]
    """One row for each refit that gave values."""

    def __post_init__(self) -> None:
        freeze(self.draws)

    @property
    def failed(self) -> int:
        return self.replicates - len(self.draws["estimates"])


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result[M]):
    """A frequentist fit."""

    engine = "frequentist"

    loglik: float
    """The ML log-likelihood with all constants, at the reported estimates."""
    _converged: bool
    _bootstrap: Bootstrap | None = field(default=None, kw_only=True)

    @property
    def converged(self) -> bool:
        """Whether the algorithm that gave these estimates met its stopping rule."""
        return self._converged

    @property
    def n_parameters(self) -> int:
        """The number of free parameters that ``aic`` and ``bic`` charge for."""
        raise NotImplementedError

    @property
    def aic(self) -> float:
        return -2 * self.loglik + 2 * self.n_parameters

    @property
    def bic(self) -> float:
        return -2 * self.loglik + math.log(self.n_obs) * self.n_parameters

    def estimates(self, level: float = 0.95) -> pd.DataFrame:
        """The ``estimate``, ``se``, ``lower`` and ``upper`` of each term.

        They are model-based, or after ``bootstrap`` its SDs and percentile intervals.
        """
        if self._bootstrap is None:
            return self._model_based(tail_probability(level))
        point = self._point()
        return draws_table(point.index, self._bootstrap.draws["estimates"], level, point)

    def bootstrap(self, replicates: int = 1000, *, seed: int = 0, jobs: int | None = None) -> Self:
        """A new fit whose errors, intervals and bands come from a parametric bootstrap.

        Parameters
        ----------
        replicates : int
            How many data sets to simulate from this fit and analyse in the same way.
        seed : int
            The result depends on this alone, not on ``jobs``.
        jobs : int, optional
            The number of threads; by default every core.
        """
        fit = self._bootstrapped(replicates, seed, jobs)
        warn(note for note in fit.notes if note not in self.notes)
        return fit

    def _bootstrapped(self, replicates: int, seed: int, jobs: int | None) -> Self:
        check_count("replicates", replicates, 2)
        check_count("seed", seed, 0)
        refit = self._refitter()

        def run(numbers: range) -> list[Replicate | None]:
            return refit([generator(seed, number) for number in numbers])

        # The batches do not depend on the workers, so neither does any rounding.
        size = max(1, min(replicates // 20, _BATCH_OBSERVATIONS // self.n_obs, 50))
        batches = [range(replicates)[start : start + size] for start in range(0, replicates, size)]
        found = itertools.chain(*thread_map(run, batches, "Bootstrapping", jobs))
        done = [one for one in found if one and np.isfinite(one[0]["estimates"]).all()]
        if len(done) < 2:
            raise DataError(f"Only {len(done)} of the {replicates} bootstrap refits gave a result.")
        draws = {name: np.array([values[name] for values, _ in done]) for name in done[0][0]}
        unconverged = sum(not converged for _, converged in done)
        summary = Bootstrap(int(seed), int(replicates), unconverged, draws)
        return dataclasses.replace(self, _bootstrap=summary)

    def _point(self) -> pd.Series:
        """The estimates by term."""
        raise NotImplementedError

    def _model_based(self, tail: float) -> pd.DataFrame:
        raise NotImplementedError

    def _refitter(self) -> Refits:
        raise NotImplementedError

    def _on_boundary(self) -> list[str]:
        """The terms whose estimates are on the edge of their range."""
        return []

    def _uncertainty(self) -> str:
        assert self._bootstrap is not None
        return (
            f"Errors and percentile intervals are from a parametric bootstrap of "
            f"{self._bootstrap.replicates:,} replicates (seed {self._bootstrap.seed})."
        )

    def _quality(self) -> str:
        return (
            f"Log-likelihood {self.loglik:.3f} with {self.n_parameters} parameters; "
            f"AIC {self.aic:.2f}, BIC {self.bic:.2f}. "
            f"{'Converged' if self.converged else 'Not converged'}."
        )

    def _doubts(self) -> list[str]:
        run = self._bootstrap
        if run is None or not (run.failed or run.unconverged):
            return []
        return [
            f"Of {run.replicates:,} bootstrap refits, {run.unconverged:,} did not converge (their "
            f"last values are used) and {run.failed:,} gave no result."
        ]
