"""Starts for clusters of items, whose bound has a maximum for almost every partition."""

from functools import cached_property

import numpy as np

from frequentist.ordinal.blocks.problem import BlockProblem, BlockRows
from frequentist.ordinal.em import Climb
from frequentist.ordinal.searching import Found, MixtureSearch
from heterofit.numerics.arrays import Array

_WORK = 4e7
"""Starts times the cost of one round."""
_MANY_ENTRIES = 1000
_LOGITS = 2.0
"""Roughly, for one SD of the answers."""


class BlockSearch(MixtureSearch[BlockProblem, BlockRows]):
    def __init__(
        self, problem: BlockProblem, rng: np.random.Generator, max_iter: int, jobs: int | None
    ) -> None:
        super().__init__(problem, rng, max_iter, jobs)
        if len(problem.entries.answer) > _MANY_ENTRIES:
            self.problem = self.problem.rounded()

    def thorough(self) -> Found:
        """Random starts, and then changes to the best so far."""
        problem, design = self.problem, self.problem.grid.regression.design
        cost = problem.clusters * problem.grid.cell.size + design.size * design.shape[1] / 4
        effort = int(np.clip(_WORK / cost, 32, 160))
        climbs = self._climbs(problem, [self._random(problem) for _ in range(effort // 2)])
        return self._finish(self._changing(climbs, effort // 8))

    def splits(self, rows: BlockRows) -> list[BlockRows]:
        sizes = [(0, 0.0), *((r, 0.5) for r in range(len(rows.levels)) for _ in range(2))]
        return [self._split(rows, r, size) for r, size in sizes]

    @cached_property
    def _scores(self) -> Array:
        """By pattern and item: the answer in logits from the mean. A gap has the item's mean."""
        grid = self.problem.grid
        given = grid.cell < len(grid.entry)
        answers = np.append(self.problem.entries.answer[grid.entry], 0.0)[grid.cell]
        answers = np.where(given, answers, answers.sum(axis=0) / given.sum(axis=0).clip(1))
        return _LOGITS * (answers - answers.mean()) / (answers.std() + 1e-9)

    def _random(self, problem: BlockProblem) -> BlockRows:
        """Items go to the nearest of a few, and each cluster leans the way of some subject."""
        scores, groups, clusters = self._scores, problem.data.item_clusters, problem.clusters
        items = (means := scores.sum(axis=0) / len(scores))[None]
        if clusters > 1:  # with one, only the items' means can tell them apart
            items = np.vstack([means, (scores - means) * self.rng.uniform() / np.sqrt(len(scores))])
        shares = np.eye(groups)[self._nearest(items.T, groups)]
        some = scores[self.rng.integers(len(scores), size=clusters)]
        levels = (means + 0.5 * (some - means)) @ shares / shares.sum(axis=0)
        return BlockRows(
            problem.rungs.shaken(problem.grid.regression.link.start(), self.rng),
            levels + self.rng.normal(0, 0.1, levels.shape),
            self.rng.normal(0, 0.2, (clusters, problem.data.x.shape[2])),
            np.zeros((clusters, problem.membership.width)),
            np.full(groups, -np.log(groups)),
            shares,
        )

    def _nearest(self, points: Array, count: int) -> Array:
        """Each point's nearest among a few that are drawn far apart, as in k-means++."""
        distances, chances = np.empty((count, len(points))), np.ones(len(points))
        for k, waits in enumerate(self.rng.exponential(size=distances.shape)):
            seed = (chances / waits).argmax()
            distances[k] = ((points - points[seed]) ** 2).sum(axis=1) + 1e-12
            distances[k, seed] = 0.0
            chances = distances[: k + 1].min(axis=0)
        return distances.argmin(axis=0)

    def _split(self, rows: BlockRows, r: int, size: float) -> BlockRows:
        levels, slopes, ends = (np.vstack([part, part[r]]) for part in rows[1:4])
        for part in (levels, slopes):
            part[[r, -1]] += np.outer([size, -size], self.rng.normal(size=part.shape[1]))
        ends[[r, -1], -1] -= np.log(2)
        return rows._replace(levels=levels, slopes=slopes, ends=ends)

    def _changed(self, found: Climb) -> BlockRows:
        """Give up one cluster, of subjects or of items, and split another; or move a few items."""
        rows, rng = self.problem.rows(found.vector), self.rng
        (clusters, groups), kind = rows.levels.shape, rng.integers(3)
        if kind == 0 and clusters > 1:
            kept = np.arange(clusters) != rng.integers(clusters)
            rows = BlockRows(
                rows.link, rows.levels[kept], rows.slopes[kept], rows.ends[kept], *rows[4:]
            )
            return self._split(rows, int(rng.integers(clusters - 1)), 0.5)
        assignment, lost = rows.item_shares.argmax(axis=1), rng.integers(groups)
        apart = ((rows.levels[:, :, None] - rows.levels[:, None]) ** 2).sum(axis=0)
        neighbour = (apart + np.diag(np.full(groups, np.inf))).argmin(axis=1)
        if kind == 1:
            moved = rng.integers(len(assignment), size=rng.integers(1, 4))
            assignment[moved] = neighbour[assignment[moved]]
        else:
            assignment[assignment == lost] = neighbour[lost]
            members = np.flatnonzero(assignment == rng.choice(assignment))
            rows.levels[:, lost] = rows.levels[:, assignment[members[0]]]
            if len(members) > 1:
                assignment[members[self._nearest(self._scores.T[members], 2) == 0]] = lost
        return rows._replace(item_shares=np.eye(groups)[assignment])
