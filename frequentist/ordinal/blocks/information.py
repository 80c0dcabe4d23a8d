"""How well the parameters are known, from the curvature of the bound."""

import numpy as np

from frequentist.ordinal.blocks import em
from frequentist.ordinal.blocks.problem import BlockProblem
from frequentist.ordinal.records import Curvature
from heterofit.numerics.arrays import Array, derivatives


class CurvedBlocks(BlockProblem):
    def curvature(self, vector: Array) -> Curvature:
        vector = vector.copy()
        information = em.information(self.own_grid(), self.state(vector), vector, self.free)
        information += self._gauge(vector)
        if not self.data.form.weights:
            return Curvature(information, None)
        free, shares = np.split(self.settled(vector), [self.free])
        scores = derivatives(lambda v: self.expected(np.r_[v, shares]).densities, free)
        spread, items = scores.T * self.squares @ scores, slice(-self.data.item_clusters, None)
        spread[items, items] = information[items, items]  # the items have no weights
        return Curvature(information, spread + self._penalty())

    def _penalty(self) -> Array:
        """Its curvature. As a prior's would, it counts in the sandwich's middle too."""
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
