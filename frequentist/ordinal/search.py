"""The search for the global maximum among a mixture's many local ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from frequentist.ordinal.em import Climb, climb
from frequentist.ordinal.problem import Problem
from heterofit.numerics.arrays import Array
from heterofit.runtime.parallel import thread_map

SAME_HEIGHT = 0.01
"""Climbs that end within this of each other have reached the same maximum."""
_EM_STEPS = 5
_SEARCH_TOLERANCE = 1e-4
_SEARCH_PATTERNS = 3000
_FINALISTS = 3
_MOST_STARTS = 240
_FEWEST_STARTS = 30
_WORK = 4e6
"""Starts times the cost of one evaluation, so that large models still finish in seconds."""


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


class Search:
    def __init__(
        self, problem: Problem, rng: np.random.Generator, max_iter: int, jobs: int | None = None
    ) -> None:
        self.whole, self.rng, self.max_iter, self.jobs = problem, rng, max_iter, jobs
        large = len(problem.cells.weights) > 1.5 * _SEARCH_PATTERNS
        self.problem = problem.sample(_SEARCH_PATTERNS, rng) if large else problem
        single = self.problem.with_clusters(1)
        rows = np.zeros(single.cells.places.shape)
        rows[:, single.blocks[0]] = single.cells.link.start()
        self.single = single.rows(self._climbs(single, [rows])[0].vector)

    def plain(self, starts: int, given: Sequence[Array] = ()) -> Found:
        """The paper's search: random starts, after any that are given as rows."""
        rows = [*given, *(self._random(self.problem) for _ in range(starts))]
        return self._finish(self._climbs(self.problem, rows))

    def thorough(self) -> Found:
        """Random starts, starts from nested models, and then changes to the best so far."""
        problem, cells = self.problem, self.problem.cells
        if problem.clusters == 1:  # concave, so there is one maximum
            return self.plain(0, [self.single])
        cost = (
            problem.clusters * cells.link.terms + len(cells.weights) * cells.places.max() ** 2 / 40
        )
        effort = int(np.clip(_WORK / cost, _FEWEST_STARTS, _MOST_STARTS))
        rows = self.single
        for clusters in range(2, problem.clusters):
            smaller = problem.with_clusters(clusters)
            starts = self.splits(rows) + [self._random(smaller) for _ in range(effort // 12)]
            rows = smaller.rows(self._climbs(smaller, starts)[0].vector)
        starts = [*self.splits(rows), *(self._random(problem) for _ in range(effort // 2))]
        simpler = problem.simplified()
        if simpler.cells.places.max() < cells.places.max():
            nested = self._climbs(simpler, [self._random(simpler) for _ in range(effort // 12)])
            starts.append(simpler.rows(nested[0].vector))
        climbs = self._climbs(problem, starts)
        for _ in range(4):
            leaders = Found(climbs[0], climbs).distinct()[:3]
            if len(leaders) == 1:
                break
            changed = [self._changed(leaders[k % len(leaders)]) for k in range(effort // 8)]
            climbs = _ranked(climbs + self._climbs(problem, changed))
        return self._finish(climbs)

    def splits(self, rows: Array) -> list[Array]:
        """Starts with one cluster more. The first has the same likelihood, so none is lost."""
        starts = []
        for r, size in [(0, 0.0), *((r, 0.5) for r in range(len(rows)) for _ in range(2))]:
            noise = size * self._noise(rows.shape[1])
            grown = np.vstack([rows, rows[r] - noise])
            grown[r] += noise
            grown[[r, -1], -1] -= np.log(2)
            starts.append(grown)
        return starts

    def _noise(self, width: int) -> Array:
        _, intercept, slopes, items = self.problem.blocks
        noise, rng = np.zeros(width), self.rng
        own = slice(slopes.start, slopes.start + len(self.problem.data.own_names))
        noise[intercept] = rng.normal()
        noise[own] = rng.normal(0, rng.choice([0.2, 0.6, 1.2]), own.stop - own.start)
        if self.problem.data.item_effects.by_cluster:
            noise[items] = rng.normal(0, 0.4, len(noise[items]))
        return noise

    def _random(self, problem: Problem) -> Array:
        """Clusters scattered about the one-cluster fit, whose scale they stretch."""
        spread = self.rng.uniform(0.5, 3.0)
        width = self.single.shape[1]
        rows = spread * np.array([self._noise(width) for _ in range(problem.clusters)])
        rows[:, -1] = np.log(self.rng.dirichlet(np.full(problem.clusters, 3.0)))
        return rows + self.single * np.sqrt(1 + spread**2 / 4)

    def _changed(self, found: Climb) -> Array:
        """Send one cluster somewhere new, or let two exchange a slope."""
        rows, rng = self.problem.rows(found.vector), self.rng
        first, second = rng.choice(len(rows), 2, replace=False)
        own = len(self.problem.data.own_names)
        if own and rng.random() < 0.4:
            # Crossing lines can be joined up in either way, so trade the ends on one side.
            column, (_, intercept, slopes, _) = rng.integers(own), self.problem.blocks
            pivot, slope = rng.normal(), slopes.start + column
            trade = rows[second, slope] - rows[first, slope] + rng.normal(0, 1)
            rows[[first, second], slope] += [trade, -trade]
            rows[[first, second], intercept] -= pivot * np.array([trade, -trade])
        else:
            rows[first] = rows[second] + rng.uniform(0.5, 3.0) * self._noise(rows.shape[1])
            rows[first, -1] = rows[:, -1].max() - rng.uniform(0.5, 3.0)
        return rows

    def _climbs(self, problem: Problem, starts: list[Array]) -> list[Climb]:
        def run(vector: Array) -> Climb:
            return climb(problem.cells, vector, _EM_STEPS, self.max_iter, _SEARCH_TOLERANCE)

        vectors = [problem.vector(rows) for rows in starts]
        return _ranked(thread_map(run, vectors, "Searching for the maximum", self.jobs))

    def _finish(self, climbs: list[Climb]) -> Found:
        """Climb to full precision, on all the data."""
        count = 1 if self.problem is self.whole else _FINALISTS
        leaders = Found(climbs[0], climbs).distinct()[:count]
        ends = [climb(self.whole.cells, found.vector, 0, self.max_iter, 1e-9) for found in leaders]
        return Found(_ranked(ends)[0], climbs)


def _ranked(climbs: list[Climb]) -> list[Climb]:
    return sorted(climbs, key=lambda found: -found.value if found.value == found.value else np.inf)
