"""The model as a grid and one vector: its starts, its curvature and its scores."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from frequentist.ordinal.blocks import em
from frequentist.ordinal.blocks.em import BlockGrid, BlockState, Coding, Entries
from frequentist.ordinal.estimate import RIDGE, Climb, Curvature
from frequentist.ordinal.links.ladders import Rungs
from frequentist.ordinal.membership import Membership
from frequentist.ordinal.search import Found, MixtureSearch
from heterofit.numerics import sandwich
from heterofit.numerics.arrays import Array, derivatives, softmax
from heterofit.ordinal.data import OrdinalData, Respondents
from heterofit.ordinal.parameters import MixtureParameters
from heterofit.ordinal.patterns import Patterns, Standardiser
from heterofit.runtime.parallel import one_blas_thread

_HELD_ROUNDS = 3
_ROUNDS = 10
"""For each of Newton's steps that ``max_iter`` allows, since these gain far less."""
_PIECE = 1_000_000
_WORK = 4e7
"""Starts times the cost of one round."""
_MANY_ENTRIES = 1000
_LOGITS = 2.0
"""Roughly, for one SD of the answers."""


class BlockRows(NamedTuple):
    """A point that starts can be made from. It keeps its meaning with any number of clusters."""

    link: Array
    levels: Array
    """By cluster and item cluster."""
    slopes: Array
    ends: Array
    item_logs: Array
    item_shares: Array


@dataclass(frozen=True)
class BlockProblem:
    """It has what searches and inference use of ``DirectProblem``.

    A *vector* is a ``State`` laid end to end. Its last part, the items' memberships, is not free.
    """

    data: OrdinalData
    rungs: Rungs
    standardiser: Standardiser
    membership: Membership
    entries: Entries
    coding: Coding
    grid: BlockGrid
    of_subject: Array

    @classmethod
    def of(cls, data: OrdinalData, who: Respondents | None = None, penalised: bool = False) -> Self:
        standardiser = Standardiser.of(data.x_rows, len(data.own_names))
        patterns, membership = Patterns.of(data, who), Membership.of(data)
        entries, cell, item, entry = Entries.of(patterns, standardiser)
        coding, ridge = Coding.of(data, data.clusters), RIDGE * penalised
        regression = entries.regression(data, coding, ridge)
        groups = membership.groups(patterns.z)
        grid = BlockGrid(regression, cell, item, entry, patterns.weights, groups, ridge)
        parts = standardiser, membership, entries, coding, grid
        return cls(data, Rungs(data), *parts, patterns.of_subject)

    def with_clusters(self, clusters: int) -> Self:
        coding = Coding.of(self.data, clusters)
        regression = self.entries.regression(self.data, coding, self.grid.ridge)
        grid = self.grid._replace(regression=regression)
        return dataclasses.replace(self, coding=coding, grid=grid)

    def for_errors(self) -> Self:
        rungs, link = self.rungs.for_errors(self.grid.regression.link)
        grid = self.grid._replace(regression=self.grid.regression._replace(link=link))
        return dataclasses.replace(self, rungs=rungs, grid=grid)

    def rounded(self) -> Self:
        """With rough covariates, whose M step is much quicker."""
        entries, place = self.entries.rounded()
        grid, count = self.grid, len(entries.answer)
        pairs, pair = np.unique(grid.item * count + place[grid.entry], return_inverse=True)
        cell = np.append(pair, len(pairs)).astype(np.uint32)[grid.cell]
        grid = grid._replace(cell=cell, item=pairs // count, entry=pairs % count)
        return dataclasses.replace(self, entries=entries, grid=grid).with_clusters(self.clusters)

    def sample(self, kept: Array) -> "BlockProblem":
        """Some of the patterns."""
        grid, groups = self.grid, self.grid.groups.subset(kept)
        fewer = grid._replace(cell=grid.cell[kept], weights=grid.weights[kept], groups=groups)
        return dataclasses.replace(self, grid=fewer)

    @property
    def patterns(self) -> int:
        return len(self.grid.weights)

    @property
    def clusters(self) -> int:
        return len(self.coding.levels)

    @cached_property
    def _ends(self) -> list[int]:
        """Of the first three parts of a vector."""
        first = self.rungs.size + self.coding.size
        second = first + self.clusters * self.membership.width
        return [first, second, second + self.data.structure.item_clusters]

    @property
    def free(self) -> int:
        return self._ends[-1]

    def state(self, vector: Array) -> BlockState:
        """Its parts are views of the vector."""
        first, second, third = self._ends
        ends, shares = (
            vector[first:second],
            vector[third:].reshape(-1, self.data.structure.item_clusters),
        )
        return BlockState(
            vector[:first], ends.reshape(self.clusters, -1), vector[second:third], shares
        )

    def own_grid(self) -> BlockGrid:
        """With copies of what the steps overwrite, so that threads do not meet."""
        cells = self.grid.regression
        own = cells._replace(link=cells.link.copy(), weights=cells.weights.copy())
        return self.grid._replace(regression=own)

    def rows(self, vector: Array) -> BlockRows:
        coefficients, *rest = self.state(vector.copy())
        link, own = coefficients[: self.rungs.size], coefficients[self.rungs.size :]
        return BlockRows(link, self.coding.levels @ own, self.coding.slopes @ own, *rest)

    def vector(self, rows: BlockRows) -> Array:
        link = self.rungs.lowered(rows.link, np.array([rows.levels.mean()]))
        parts = link, self.coding.nearest(rows.levels, rows.slopes), *rows[3:]
        return np.concatenate([part.ravel() for part in parts])

    def parameters(self, vector: Array) -> MixtureParameters:
        rows, unit = self.rows(vector), self.data.unit
        slopes = unit * rows.slopes @ self.standardiser.inverse.T
        blocks = unit * rows.levels - (slopes @ self.standardiser.centre)[:, None]
        assignment = rows.item_shares.argmax(axis=1)
        named = self.rungs.named(rows.link) | self.membership.named(rows.ends)
        named |= {"blocks": blocks, "item_proportions": softmax(rows.item_logs)}
        return MixtureParameters(
            effects=blocks[:, assignment], slopes=slopes, assignment=assignment, **named
        )

    def vector_of(self, parameters: MixtureParameters) -> Array:
        """With each item certainly in its cluster."""
        assert parameters.blocks is not None and parameters.item_proportions is not None
        slopes, unit = parameters.slopes / self.data.unit, self.data.unit
        rows = BlockRows(
            self.rungs.values(parameters),
            parameters.blocks / unit + (slopes @ self.standardiser.centre)[:, None],
            slopes @ self.standardiser.root.T,
            self.membership.ends(parameters),
            np.log(parameters.item_proportions.clip(1e-300)),
            np.eye(self.data.structure.item_clusters)[parameters.assignment],
        )
        return self.vector(rows)

    def climb(self, vector: Array, max_iter: int, tolerance: float, far: bool = False) -> Climb:
        vector = self.rungs.loosened(vector.copy(), far)
        limits = _HELD_ROUNDS * far, _ROUNDS * max_iter, tolerance
        return Climb(vector, *em.climb(self.own_grid(), self.state(vector), *limits))

    def settled(self, vector: Array) -> Array:
        """With the items' memberships at their best for the parameters."""
        state = self.state(vector := vector.copy())
        state.item_logs[:] -= np.logaddexp.reduce(state.item_logs)
        em.settle(self.grid, state)
        return vector

    def expected(self, vector: Array) -> em.BlockExpected:
        return em.expect(self.grid, self.state(vector.copy()))

    def bound(self, vector: Array) -> float:
        return em.bound(self.grid, self.state(vector.copy()), self.expected(vector))

    def memberships(self, vector: Array) -> Array:
        return self.expected(vector).shares[self.of_subject]

    def log_densities(self, vector: Array) -> Array:
        return self.expected(vector).densities[self.of_subject]

    def scores(self, vector: Array) -> Iterator[Array]:
        """By subject, with the items' memberships held."""
        free, shares = np.split(self.settled(vector), [self.free])
        scores = derivatives(lambda v: self.expected(np.r_[v, shares]).densities, free)
        return sandwich.from_patterns(scores.__getitem__, self.of_subject, self.free)

    def curvature(self, vector: Array) -> Curvature:
        vector = vector.copy()
        information = em.information(self.own_grid(), self.state(vector), vector, self.free)
        information += self._gauge(vector)
        unsampled, items = self._penalty(), slice(-self.data.structure.item_clusters, None)
        unsampled[items, items] = information[items, items]  # the items have no weights
        return Curvature(information, unsampled)

    def _penalty(self) -> Array:
        """Its curvature."""
        own, (first, second, _) = self.grid.regression.penalty, self._ends
        found = np.zeros((self.free, self.free))
        found[: len(own), : len(own)] = own
        slopes = np.diag(np.arange(self.membership.width) < self.membership.width - 1)
        apart = np.eye(self.clusters) - 1 / self.clusters
        found[first:second, first:second] = self.grid.ridge * np.kron(apart, slopes)
        return found

    def jacobian(self, vector: Array, identification: str) -> Array:
        """Of the reported terms."""

        def terms(free: Array) -> Array:
            moved = np.r_[free, vector[self.free :]]
            return self.parameters(moved).terms(self.data, identification)

        return derivatives(terms, vector[: self.free])

    def _gauge(self, vector: Array) -> Array:
        """Information for the directions that change nothing, which no error then feels."""
        directions = np.zeros((2 + self.membership.width, len(vector)))
        steps = slice(self.data.layout.cuts, self.rungs.size)
        directions[0, steps] = vector[steps]
        self.state(directions[1]).item_logs[:] = 1.0
        for a, direction in enumerate(directions[2:]):
            self.state(direction).ends[:, a] = 1.0
        return directions[:, : self.free].T @ directions[:, : self.free]


def exact_loglik(problem: BlockProblem, vector: Array) -> float:
    """Each half of the items is enumerated by itself, and the halves then meet in a product."""
    if problem.clusters == 1:
        return problem.bound(vector)
    grid, found, item_logs = problem.grid, problem.expected(vector), problem.state(vector).item_logs
    logs = found.logs.reshape(-1, problem.clusters, len(item_logs))[grid.entry]
    by_item = np.concatenate([logs, 0 * logs[:1]])[grid.cell.T]
    priors, half = found.priors[grid.groups.of_pattern], len(by_item) // 2
    (left, left_logs), (right, right_logs) = (
        _enumerated(start, some, item_logs, grid.weights)
        for start, some in ((priors, by_item[:half]), (0 * priors, by_item[half:]))
    )
    totals, step = [], max(1, _PIECE // (len(right) * len(right_logs)))
    with one_blas_thread():
        for start in range(0, len(left_logs), step):
            mixed = left[:, :, start : start + step].swapaxes(1, 2) @ right
            both = np.tensordot(grid.weights, np.log(mixed + 1e-300), 1)
            totals.append(both + left_logs[start : start + step, None] + right_logs)
    return float(np.logaddexp.reduce(np.concatenate(totals), axis=None))


def _enumerated(
    start: Array, items: Array, item_logs: Array, weights: Array
) -> tuple[Array, Array]:
    """Scaled densities by pattern, cluster and assignment, and the log of each one's factor."""
    logs, priors = start[..., None], np.zeros(1)
    for own in items:
        logs = (logs[..., None] + own[:, :, None]).reshape(*start.shape, -1)
        priors = (priors[:, None] + item_logs).ravel()
    top = logs.max(axis=1)
    return np.exp(logs - top[:, None]), priors + weights @ top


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
        scores, groups, clusters = (
            self._scores,
            problem.data.structure.item_clusters,
            problem.clusters,
        )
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
