"""How well the parameters are known, from the curvature of the bound."""

import numpy as np

from frequentist.ordinal.blocks import em
from frequentist.ordinal.blocks.problem import BlockProblem
from frequentist.ordinal.records import Curvature
from heterofit.numerics.arrays import Array, derivatives, diagonal


class CurvedBlocks(BlockProblem):
    def curvature(self, vector: Array) -> Curvature:
        vector, grid = self.settled(vector), self.own_grid()
        free, shares = vector[: self.free], vector[self.free :]

        def gradient(free: Array) -> Array:
            return em.gradient(grid, self.state(np.concatenate([free, shares])))

        bend = -derivatives(gradient, free, 1e-5)
        information = (bend + bend.T) / 2 + self._gauge(vector)
        if not self.data.form.weights:
            return Curvature(information, None)
        scores = derivatives(lambda v: self.expected(np.r_[v, shares]).densities, free)
        spread, items = scores.T * self.squares @ scores, slice(-self.data.item_clusters, None)
        spread[items, items] = information[items, items]  # the items have no weights
        return Curvature(information, spread)

    def jacobian(self, vector: Array, identification: str) -> Array:
        """Of the reported terms."""

        def terms(free: Array) -> Array:
            moved = np.r_[free, vector[self.free :]]
            return self.parameters(moved).terms(self.data, identification)

        return derivatives(terms, vector[: self.free])

    def _gauge(self, vector: Array) -> Array:
        """Information for the directions that change nothing, which no error then feels."""
        coefficients, ends, item_logs, _ = self.state(vector)
        steps, own = np.zeros(len(coefficients)), slice(self.data.layout.cuts, self.rungs.size)
        steps[own] = coefficients[own]
        joining = np.kron(np.ones((self.clusters,) * 2), np.eye(ends.shape[1]))
        return diagonal([np.outer(steps, steps), joining, np.ones((len(item_logs),) * 2)])
