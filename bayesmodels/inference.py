"""What can be computed from any part's data and draws."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmodels.convergence import Diagnostics, Modes, diagnose
from bayesmodels.draws import Draws, Point, pool, thin
from bayesmodels.records import Sample, Sampler, Settings
from bayesmodels.setups import Setup
from heterofit.deriving import Purpose, Scatter
from heterofit.errors import ArgumentError, listing
from heterofit.findings import Finding
from heterofit.model_data import Data, Grouping
from heterofit.numerics.arrays import Array
from heterofit.reporting.text import draws_table
from heterofit.runtime.parallel import generator

_THINNING = 10


class Quantities(NamedTuple):
    names: list[str]
    draws: Array
    """By chain, draw and name."""


class Axes(NamedTuple):
    dims: dict[str, tuple[str, ...]]
    """Of each variable, after chain and draw."""
    coords: dict[str, Iterable[object]]


@dataclass(frozen=True)
class Cases:
    """The things that LOO leaves out, and whose responses the posterior predicts."""

    index: pd.Index
    leaves_out: str
    observed: tuple[tuple[str, ...], Array]
    """The responses, after the names of their axes."""
    log_likelihood: Callable[[Draws], Array]
    """By pooled draw and case, of the measurements in their own units."""
    measured: Array
    """Those, times any weights. Two posteriors can be compared if these agree."""
    responses: pd.Series
    """Those that were given, as numbers."""
    simulate: Callable[[Draws, np.random.Generator], Array]
    """New ones, from a single draw."""
    features: Callable[[Array, Draws], dict[str, Array]]
    """Of each row of responses, given a single draw."""
    level: float = 0.99
    """The share of a feature's simulated values that its range holds."""
    transformed: bool | None = None
    """Whether the responses are other than the measurements. None if they are no measurements."""
    labels: Callable[[Array], Array] = np.asarray
    """Those numbers as the user wrote them."""

    def replicates(self, pooled: Draws, rng: np.random.Generator) -> Array:
        """By draw and response."""
        each = zip(*pooled.values(), strict=True)
        return np.stack([self.simulate(dict(zip(pooled, v, strict=True)), rng) for v in each])

    def table(self, replicates: Array) -> pd.DataFrame:
        values = self.labels(replicates.T)
        return pd.DataFrame(values, self.responses.index).rename_axis(columns="draw")


class Holdouts(NamedTuple):
    """What cross-validation leaves out, one at a time or in folds."""

    index: pd.Index
    leaves_out: str
    log_likelihood: Callable[[Draws], Array]
    """By pooled draw and case."""
    codes: Array
    """The case of each of the data's rows, or of its respondents."""
    strata: Array
    """By case. A stratum is spread over the folds."""
    cost: int
    """How many numbers the log-likelihood works through for each draw."""
    noun: str

    @classmethod
    def of_groups(
        cls, groups: Grouping, noun: str, log_likelihood: Callable[[Draws], Array], cost: int
    ) -> "Holdouts":
        index, words = (
            groups.ids.rename(groups.name),
            f"one {noun} at a time, predicted as a new one",
        )
        return cls(
            index, words, log_likelihood, groups.codes, np.zeros(len(groups), int), cost, noun
        )


LOG_LIKELIHOOD_CELLS = 20_000_000
_ROW = ("row", "measurement", "observation")
_GROUP = ("subject", "unit", "group", "lab", "child", "respondent")


@dataclass(frozen=True, eq=False)
class Sampled(ABC):
    data: Data
    sample: Sample

    @abstractmethod
    def terms(self) -> Quantities:
        """Those of ``estimates``."""

    @abstractmethod
    def axes(self) -> Axes: ...

    @abstractmethod
    def cases(self) -> Cases: ...

    @abstractmethod
    def setup(self) -> Setup:
        """The model as it was sampled. This loads PyMC."""

    @abstractmethod
    def groups(self) -> Holdouts | None:
        """The labs, children or respondents, each as a new one."""

    def strata(self) -> Array:
        """Of the cases."""
        return np.zeros(len(self.cases().index), dtype=np.int64)

    def holdouts(self, leave_out: str | None, source: pd.DataFrame) -> Holdouts:
        cases = self.cases()
        if leave_out is None or (leave_out in _ROW and cases.transformed is not None):
            count, noun = len(cases.index), "respondent" if cases.transformed is None else "row"
            fields = cases.index, cases.leaves_out, cases.log_likelihood
            return Holdouts(*fields, np.arange(count), self.strata(), count, noun)
        groups = self.groups()
        if groups and leave_out == groups.index.name:
            return groups
        # A column called "group" or "lab" is that column, and not a word for the subjects.
        if found := self._by_column(leave_out, source) or (leave_out in _GROUP and groups):
            return found
        rows = ["row"] if cases.transformed is not None else []
        known = [*rows, *(["subject", *filter(None, [groups.index.name])] if groups else [])]
        raise ArgumentError(
            f"leave_out can be {listing(map(repr, dict.fromkeys(known)))}, not {leave_out!r}."
        )

    def _by_column(self, name: str, source: pd.DataFrame) -> Holdouts | None:
        """The rows that share a value of some other column, if this model can leave those out."""
        return None

    def start(self, setup: Setup, rng: np.random.Generator) -> Point:
        """For a refit."""
        return setup.start(rng)

    @abstractmethod
    def scatter_of(self, pooled: Draws) -> Scatter: ...

    def scatter(self, count: int | None, seed: int, purpose: Purpose = "draws") -> Scatter:
        everything = count is None or count >= self.sample.size
        return self.scatter_of(self.pooled if everything else self.thinned(count or 0))

    def centre(self) -> None:
        return None

    def approximation(self) -> None:
        return None

    def unsettled(self) -> list[str]:
        return []

    def monitored(self) -> list[Quantities]:
        """Everything that is reported, and so must converge."""
        return [self.terms()]

    def conclusions(self) -> Quantities:
        """Those whose dependence on the priors is checked."""
        return self.terms()

    def rival_modes(self) -> Modes | None:
        return None

    @property
    def settings(self) -> Settings:
        return self.sample.settings

    @cached_property
    def pooled(self) -> Draws:
        return pool(self.sample.draws)

    def thinned(self, count: int) -> Draws:
        return thin(self.pooled, count)

    def prior_draws(self, count: int, seed: int) -> Draws:
        """Pooled, under the names of the posterior's."""
        if self.sample.own is not None:
            raise ArgumentError(
                "This posterior's priors are in your PyMC model. Use pymc.sample_prior_predictive."
            )
        return sample_prior(self.setup(), count, seed)

    def estimates(self, level: float = 0.95) -> pd.DataFrame:
        names, draws = self.terms()
        return draws_table(names, draws.reshape(-1, len(names)), level)

    @property
    def converged(self) -> bool:
        return self.diagnostics().passed

    def diagnostics(self) -> Diagnostics:
        return self._judged[0]

    def failures(self) -> list[Finding]:
        return self._judged[1]

    @cached_property
    def _judged(self) -> tuple[Diagnostics, list[Finding]]:
        monitored = self.monitored() + [_own(*each) for each in (self.sample.own or {}).items()]
        names = [name for part in monitored for name in part.names]
        draws = np.concatenate([part.draws for part in monitored], axis=-1)
        divergences, accept = self.sample.stats["diverging"].sum(), self.settings["target_accept"]
        return diagnose(names, draws, int(divergences), self.rival_modes(), accept)


def _own(name: str, draws: Array) -> Quantities:
    places = (", ".join(map(str, place)) for place in np.ndindex(draws.shape[2:]))
    names = [f"{name}[{place}]" if place else name for place in places]
    return Quantities(names, draws.reshape(*draws.shape[:2], -1))


def sample_prior(setup: Setup, count: int, seed: int) -> Draws:
    """Switch the likelihood off and reuse the compiled model."""
    from bayesmodels.sampling.chains import sample  # which loads PyMC

    rng = generator(seed)
    sampler = Sampler(max(200, _THINNING * count), 500, 1, 0.9, seed)
    run = sample(setup.blueprint.prior_only(), [setup.start(rng)], sampler)
    kept = {name: values[None] for name, values in thin(pool(run.draws), count).items()}
    return pool(setup.complete(kept, rng, observed=False))
