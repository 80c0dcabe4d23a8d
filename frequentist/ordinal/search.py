"""Starts for Newton's method, among a mixture's many local maxima."""

from functools import cached_property

import numpy as np

from frequentist.ordinal.em import Climb
from frequentist.ordinal.problem import DirectProblem
from frequentist.ordinal.searching import Found, MixtureSearch
from heterofit.numerics.arrays import Array

_MOST_STARTS = 240
_FEWEST_STARTS = 30
_SCORED_STARTS = 5
_WORK = 4e6
"""Starts times the cost of one evaluation, so that large models still finish in seconds."""


class DirectSearch(MixtureSearch[DirectProblem, Array]):
    def thorough(self) -> Found:
        """Random starts, starts from nested models, and then changes to the best so far."""
        problem, cells = self.problem, self.problem.cells
        if problem.clusters == 1:  # without scores it is concave, so there is one maximum
            return self.plain(_SCORED_STARTS * problem.data.scored, [self.single])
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
        return self._finish(self._changing(self._climbs(problem, starts), effort // 8))

    @cached_property
    def single(self) -> Array:
        """The row of a single cluster."""
        single = self.problem.with_clusters(1)
        rows = np.zeros(single.cells.places.shape)
        rows[:, single.blocks[0]] = single.cells.link.start()
        return single.rows(self._climbs(single, [rows])[0].vector)

    def splits(self, rows: Array) -> list[Array]:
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

    def _random(self, problem: DirectProblem) -> Array:
        """Clusters scattered about the one-cluster fit, whose scale they stretch."""
        spread = self.rng.uniform(0.5, 3.0)
        width = self.single.shape[1]
        rows = spread * np.array([self._noise(width) for _ in range(problem.clusters)])
        rows[:, -1] = np.log(self.rng.dirichlet(np.full(problem.clusters, 3.0)))
        rows += self.single * np.sqrt(1 + spread**2 / 4)
        rows[:, problem.blocks[0]] = problem.rungs.shaken(rows[0, problem.blocks[0]], self.rng)
        return rows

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
