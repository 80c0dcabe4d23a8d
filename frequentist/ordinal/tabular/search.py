"""Starts for a table of probabilities."""

from functools import cached_property

import numpy as np

from frequentist.ordinal.em import Climb
from frequentist.ordinal.searching import Found, MixtureSearch
from frequentist.ordinal.tabular.problem import TableProblem
from heterofit.numerics.arrays import Array

_WORK = 1e7
"""Starts times the cost of one step of EM."""


class TableSearch(MixtureSearch[TableProblem, Array]):
    def thorough(self) -> Found:
        """Random starts, and then changes to the best so far."""
        problem = self.problem
        if problem.clusters == 1:
            return self.plain(0, [self.single])
        effort = int(np.clip(_WORK / (problem.clusters * problem.tally.answers.size), 32, 120))
        climbs = self._climbs(problem, [self._random(problem) for _ in range(effort // 2)])
        return self._finish(self._changing(climbs, effort // 8))

    def splits(self, rows: Array) -> list[Array]:
        sizes = [(0, 0.0), *((r, 0.5) for r in range(len(rows)) for _ in range(2))]
        return [self._split(rows, r, size) for r, size in sizes]

    @cached_property
    def single(self) -> Array:
        return self.problem.single()

    def _split(self, rows: Array, r: int, size: float) -> Array:
        grown = np.vstack([rows, rows[r]])
        grown[[r, -1]] = self._shaken(grown[[r, -1]], size)
        grown[[r, -1], -1] -= np.log(2)
        return grown

    def _shaken(self, rows: Array, size: float) -> Array:
        """Each cluster leans up or down on each item."""
        (cells, _, effects), rows = self.problem.blocks, rows.copy()
        starts, sizes = self.problem.tally.pull.starts[:-1], self.problem.data.layout.sizes
        lean, item = self.rng.normal(0, size, (len(rows), len(sizes))), np.repeat(starts, sizes)
        place = (np.arange(len(item)) - item) / np.repeat(sizes - 1, sizes)
        logs = 2 * np.repeat(lean, sizes, axis=1) * place
        logs += self.rng.normal(0, size / 2, logs.shape)
        table = (rows[:, cells] + 0.02 * size * self.single[:, cells]) * np.exp(logs)
        rows[:, cells] = table / np.repeat(np.add.reduceat(table, starts, axis=1), sizes, axis=1)
        rows[:, effects] += lean
        return rows

    def _random(self, problem: TableProblem) -> Array:
        return self._shaken(self.single.repeat(problem.clusters, 0), self.rng.uniform(0.3, 1.2))

    def _changed(self, found: Climb) -> Array:
        """Give one cluster up, and split another."""
        rows = np.delete(found.vector, self.rng.integers(len(found.vector)), axis=0)
        return self._split(rows, int(self.rng.integers(len(rows))), 0.5)
