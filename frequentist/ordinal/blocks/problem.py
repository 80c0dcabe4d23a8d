"""The model as a grid and one vector, and the way back to the user's units."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from frequentist.ordinal.blocks import em
from frequentist.ordinal.blocks.em import BlockGrid, BlockState
from frequentist.ordinal.blocks.regression import Coding, Entries
from frequentist.ordinal.em import Climb
from frequentist.ordinal.ladders import Rungs
from frequentist.ordinal.membership import Membership
from frequentist.ordinal.records import RIDGE
from heterofit.numerics.arrays import Array, softmax
from heterofit.ordinal.data import OrdinalData, Respondents
from heterofit.ordinal.parameters import MixtureParameters
from heterofit.ordinal.patterns import Patterns, Standardiser

_HELD_ROUNDS = 3
_ROUNDS = 10
"""For each of Newton's steps that ``max_iter`` allows, since these gain far less."""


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
    squares: Array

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
        return cls(data, Rungs(data), *parts, patterns.of_subject, patterns.squares)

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
        return [first, second, second + self.data.item_clusters]

    @property
    def free(self) -> int:
        return self._ends[-1]

    def state(self, vector: Array) -> BlockState:
        """Its parts are views of the vector."""
        first, second, third = self._ends
        ends, shares = vector[first:second], vector[third:].reshape(-1, self.data.item_clusters)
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
            np.eye(self.data.item_clusters)[parameters.assignment],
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
