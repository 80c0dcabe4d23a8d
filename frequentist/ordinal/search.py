"""What every search for the global maximum does, however it makes its starts."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np

from frequentist.ordinal.estimate import Climb
from heterofit.errors import ArgumentError
from heterofit.numerics.arrays import Array
from heterofit.runtime.parallel import thread_map

SAME_HEIGHT = 0.01
"""Climbs that end within this of each other have reached the same maximum."""
_SEARCH_TOLERANCE = 1e-4
_SEARCH_PATTERNS = 3000
_FINALISTS = 3


class Landscape(Protocol):
    @property
    def patterns(self) -> int: ...

    def sample(self, kept: Array) -> Self: ...

    def vector(self, rows: Any) -> Array: ...

    def climb(
        self, vector: Array, /, max_iter: int, tolerance: float, far: bool = False
    ) -> Climb: ...


P = TypeVar("P", bound=Landscape)
S = TypeVar("S")
"""A start, in the form that the problem's ``vector`` takes."""


@dataclass(frozen=True)
class Found:
    best: Climb
    climbs: list[Climb]
    """Every start's end, the highest first. In a large table these climbed on a sample."""

    @property
    def reached(self) -> int:
        return sum(c.value > self.climbs[0].value - SAME_HEIGHT for c in self.climbs)

    def distinct(self) -> list[Climb]:
        kept = self.climbs[:1]
        for found in self.climbs:
            if np.isfinite(found.value) and found.value < kept[-1].value - SAME_HEIGHT:
                kept.append(found)
        return kept


class MixtureSearch(ABC, Generic[P, S]):
    def __init__(
        self, problem: P, rng: np.random.Generator, max_iter: int, jobs: int | None = None
    ) -> None:
        self.rng, self.max_iter, self.jobs = rng, max_iter, jobs
        self.whole = self.problem = problem
        if problem.patterns > 1.5 * _SEARCH_PATTERNS:
            kept = np.zeros(problem.patterns, dtype=bool)
            kept[rng.choice(len(kept), _SEARCH_PATTERNS, replace=False)] = True
            self.problem = problem.sample(kept)

    def plain(self, starts: int, given: Sequence[S] = ()) -> Found:
        """The paper's search: random starts, after any that are given as rows."""
        rows = [*given, *(self._random(self.problem) for _ in range(starts))]
        return self._finish(self._climbs(self.problem, rows))

    def given(self, vector: Array, starts: int) -> Found:
        """From a user's start, and from some random ones."""
        end = self.whole.climb(vector, self.max_iter, 1e-9)
        if not math.isfinite(end.value):
            raise ArgumentError("The data are impossible at start. Give less extreme values.")
        if not starts:
            return Found(end, [end])
        others = self.plain(starts)
        there = self.problem.climb(vector, self.max_iter, _SEARCH_TOLERANCE)
        return Found(_ranked([end, others.best])[0], _ranked([there, *others.climbs]))

    @abstractmethod
    def thorough(self) -> Found: ...

    @abstractmethod
    def splits(self, rows: S) -> list[S]:
        """Starts with one cluster more. The first has the same likelihood, so none is lost."""

    @abstractmethod
    def _random(self, problem: P) -> S: ...

    @abstractmethod
    def _changed(self, found: Climb) -> S: ...

    def _changing(self, climbs: list[Climb], count: int) -> list[Climb]:
        """With some rounds of starts from changes to the best so far."""
        for _ in range(4):
            leaders = Found(climbs[0], climbs).distinct()[:3]
            if len(leaders) == 1:
                break
            changed = [self._changed(leaders[k % len(leaders)]) for k in range(count)]
            climbs = _ranked(climbs + self._climbs(self.problem, changed))
        return climbs

    def _climbs(self, problem: P, starts: list[S]) -> list[Climb]:
        def run(vector: Array) -> Climb:
            return problem.climb(vector, self.max_iter, _SEARCH_TOLERANCE, far=True)

        vectors = [problem.vector(rows) for rows in starts]
        return _ranked(thread_map(run, vectors, "Searching for the maximum", self.jobs))

    def _finish(self, climbs: list[Climb]) -> Found:
        """Climb to full precision, on all the data."""
        count = 1 if self.problem is self.whole else _FINALISTS
        leaders = Found(climbs[0], climbs).distinct()[:count]
        ends = [self.whole.climb(found.vector, self.max_iter, 1e-9) for found in leaders]
        return Found(_ranked(ends)[0], climbs)


def _ranked(climbs: list[Climb]) -> list[Climb]:
    return sorted(climbs, key=lambda found: -found.value if found.value == found.value else np.inf)
