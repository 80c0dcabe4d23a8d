"""The likelihood of nested effects and a scale, on block moments.

This extends equations (1) and (2) of Wang and Zhang (2024), with z for a row's conditions:

    y = xβ + v(unit) + v(cell) + v(inner cell) + ε,   SD(ε) = σ(unit) exp(zγ)

Blocks, cells and units form a tree. Each node adds a variance of its own to those of its
ancestors, so one pass up the tree gives the likelihood, and one pass down gives its gradient.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from frequentist.compiling import kernel
from frequentist.kernels import LOG_2PI, cholesky, invert, log_determinant
from frequentist.variance.one_level import Refit
from frequentist.variance.scatter import Evaluated, ExactScatter
from heterofit.numerics.arrays import Array
from heterofit.variance.moments import Blocks


class Tree(NamedTuple):
    """The nodes are the blocks, then each level's cells from the innermost outwards."""

    blocks: Blocks
    parent: Array
    """-1 for a unit."""
    level: Array
    """From 0 for a unit; for a block, one past the innermost level."""
    unit: Array
    ancestors: Array
    """By block: its unit, and its node at each level."""
    scatter: ExactScatter | None
    """For the blocks whose scatter is not that of known, normal errors."""
    tails: int
    """One if the errors are t."""

    @classmethod
    def of(cls, blocks: Blocks, scatter: ExactScatter | None, tails: int) -> "Tree":
        cells = blocks.ancestors
        counts = [*map(len, blocks.parents), cells[0].max() + 1]
        starts = np.cumsum(counts)[:-1]
        parents = [parent + start for parent, start in zip(blocks.parents, starts, strict=True)]
        return cls(
            blocks,
            np.concatenate([*parents, np.full(counts[-1], -1)]),
            np.repeat(np.arange(len(counts))[::-1], counts),
            cells[0],
            np.column_stack(cells) + starts[::-1],
            scatter,
            tails,
        )


class Climb(NamedTuple):
    precision: Array
    """Of each node's mean, about its parent's true value."""
    share: Array
    """Its weight in its parent's mean."""
    contrasts: Array
    """Its mean less its parent's, standardised. Their cross-products are those under V⁻¹."""
    log_determinant: float


@kernel
def climb(parent: Array, own: Array, means: Array) -> Climb:
    """``own`` is each node's variance, and ``means`` has some columns for each block."""
    nodes, (blocks, columns) = len(parent), means.shape
    precision, share, total = np.empty(nodes), np.zeros(nodes), np.zeros(nodes)
    contrasts, logs = np.zeros((nodes, columns)), 0.0
    for j in range(nodes):
        if j < blocks:
            precision[j] = 1 / own[j]
            logs += math.log(own[j])
            for k in range(columns):
                contrasts[j, k] = means[j, k]
        else:
            precision[j] = 1 / (own[j] + 1 / total[j])
            logs += math.log(total[j] / precision[j])
            for k in range(columns):
                contrasts[j, k] /= total[j]
        if parent[j] >= 0:
            total[parent[j]] += precision[j]
            for k in range(columns):
                contrasts[parent[j], k] += precision[j] * contrasts[j, k]
    for j in range(nodes):
        root = math.sqrt(precision[j])
        if parent[j] >= 0:
            share[j] = precision[j] / total[parent[j]]
            for k in range(columns):
                contrasts[j, k] -= contrasts[parent[j], k]
        for k in range(columns):
            contrasts[j, k] *= root
    return Climb(precision, share, contrasts, logs)


@kernel
def descend(parent: Array, up: Climb) -> tuple[Array, Array]:
    """With Z the indicator of a node's rows: Z'V⁻¹Z, and Z'V⁻¹ times the columns."""
    weight, pull, columns = np.empty(len(parent)), up.contrasts.copy(), up.contrasts.shape[1]
    for j in range(len(parent) - 1, -1, -1):
        share, root = up.share[j], math.sqrt(up.precision[j])
        weight[j] = up.precision[j] * (1 - share)
        for k in range(columns):
            pull[j, k] *= root
        if parent[j] >= 0:
            weight[j] += share**2 * weight[parent[j]]
            for k in range(columns):
                pull[j, k] += share * pull[parent[j], k]
    return weight, pull


@kernel
def _inverse(matrix: Array) -> tuple[Array, float]:
    """And the log determinant. A column that the others explain is skipped."""
    factor = matrix.copy()
    cholesky(factor, len(factor))
    return invert(factor, len(factor)), log_determinant(factor, len(factor))


@dataclass(frozen=True)
class Point:
    """The likelihood at one vector: each level's variance, then the log-linear part.

    That is the scale's coefficients, any tail, and each group's log variance.
    """

    tree: Tree
    loads: Array
    """By block: the derivatives of its log variance in the log-linear part."""
    theta: Array

    @classmethod
    def at(cls, tree: Tree, groups: Array, fit: Refit) -> "Point":
        logs = np.empty(groups.max() + 1)
        logs[groups] = np.log(fit.variance)
        members, none = (
            groups[tree.unit][:, None] == np.arange(len(logs)),
            np.zeros((len(tree.unit), tree.tails)),
        )
        theta = np.concatenate([[fit.between], fit.inner, fit.scale, fit.tail, logs])
        return cls(tree, np.hstack([2 * tree.blocks.z, none, members]), theta)

    def moved(self, step: Array) -> "Point":
        return Point(self.tree, self.loads, self.theta + step)

    @property
    def levels(self) -> int:
        return self.tree.ancestors.shape[1]

    @property
    def tail(self) -> slice:
        """Its place in the vector, which is empty for normal errors."""
        first = self.levels + self.tree.blocks.z.shape[1]
        return slice(first, first + self.tree.tails)

    @cached_property
    def variance(self) -> Array:
        """Of the errors, by block."""
        return np.exp(self.loads @ self.theta[self.levels :] + 2 * self.tree.blocks.offset)

    @cached_property
    def own(self) -> Array:
        blocks, inner = self.tree.blocks, self.tree.level[len(self.variance) :]
        return np.concatenate([self.variance * blocks.mean_share + blocks.known, self.theta[inner]])

    @cached_property
    def up(self) -> Climb:
        return climb(self.tree.parent, self.own, self.tree.blocks.means)

    @cached_property
    def down(self) -> tuple[Array, Array]:
        return descend(self.tree.parent, self.up)

    @cached_property
    def _gls(self) -> tuple[Array, Array, float]:
        blocks, contrasts = self.tree.blocks, self.up.contrasts
        within = blocks.scatter.T @ (1 / self.variance)
        products = contrasts.T @ contrasts + blocks.basis.T @ within @ blocks.basis
        covariance, logs = _inverse(np.ascontiguousarray(products[:-1, :-1]))
        return np.append(-covariance @ products[:-1, -1], 1.0), covariance, logs

    @property
    def contrast(self) -> Array:
        """Times the columns, the residuals at the GLS estimate."""
        return self._gls[0]

    @property
    def covariance(self) -> Array:
        """Of that estimate."""
        return self._gls[1]

    @cached_property
    def _within(self) -> tuple[Array, Array]:
        """By block and over its variance: the residuals' scatter with the basis, and their own."""
        reduced = self.tree.blocks.basis @ self.contrast
        crossed = self.tree.blocks.scatter @ reduced / self.variance[:, None]
        return crossed, np.maximum(crossed @ reduced, 0.0)

    @cached_property
    def deviance(self) -> float:
        """ML's, less its constant."""
        sizes, between = self.tree.blocks.sizes, self.up.contrasts @ self.contrast
        logs = (sizes - 1) @ np.log(self.variance) + np.log(sizes).sum() + self.up.log_determinant
        if (scatter := self.tree.scatter) is not None:
            own, exact = np.log(self.variance[scatter.integrals.blocks]), self._exact
            logs += (
                exact.at(own, self.theta[self.tail].sum()) - scatter.normal_deviance(own)
            ).sum()
        return float(logs + self._within[1].sum() + between @ between)

    @cached_property
    def _exact(self) -> Evaluated:
        """For the blocks that have an exact scatter."""
        scatter = self.tree.scatter
        assert scatter is not None
        logs = np.log(self.variance[scatter.integrals.blocks])
        return scatter.at(logs, self.theta[self.tail].sum())

    @property
    def restricted(self) -> float:
        return self.deviance + self._gls[2]

    def derivatives(self) -> tuple[Array, Array]:
        """The gradient of REML's deviance, and its average information (Gilmour et al. 1995)."""
        tree, blocks, levels, (weight, pull) = self.tree, self.tree.blocks, self.levels, self.down
        count, (crossed, squares), basis = len(blocks.sizes), self._within, blocks.basis[:, :-1]
        residual, design = pull @ self.contrast, pull[:, :-1]
        by_node = weight - np.einsum("ij,ij->i", design @ self.covariance, design) - residual**2
        leverage = blocks.scatter.reshape(count, -1) @ (basis @ self.covariance @ basis.T).ravel()
        of_means = self.variance * blocks.mean_share
        by_block = (
            of_means * by_node[:count] + blocks.sizes - 1 - squares - leverage / self.variance
        )
        if (scatter := tree.scatter) is not None:
            own = scatter.integrals.blocks
            slopes, squares = self._exact.slopes, squares.copy()
            by_block[own] += slopes.v - (blocks.sizes[own] - 1)
            squares[own] = np.maximum(squares[own] + slopes.vv, 1e-3)
        gradient = np.append(np.bincount(tree.level, by_node)[:levels], by_block @ self.loads)

        # The working variates, dV P y, are these at the blocks' means and the loads within them.
        means = np.hstack(
            [residual[tree.ancestors], (of_means * residual[:count])[:, None] * self.loads]
        )
        working = climb(tree.parent, self.own, means).contrasts
        information, with_x = working.T @ working, working.T @ self.up.contrasts[:, :-1]
        information[levels:, levels:] += self.loads.T @ (squares[:, None] * self.loads)
        with_x[levels:] += self.loads.T @ crossed @ basis
        information -= with_x @ self.covariance @ with_x.T
        if tree.tails:
            place, across = self.tail.start, np.r_[np.zeros(levels), slopes.vt @ self.loads[own]]
            # Far from the maximum, the deviance need not curve upwards in the tail.
            least = across @ _inverse(information)[0] @ across + (blocks.sizes - 1).sum() / 20
            information[place], information[:, place] = across, across
            gradient[place], information[place, place] = slopes.t.sum(), max(slopes.tt.sum(), least)
        return gradient, information

    def as_refit(self, groups: Array, converged: bool) -> Refit:
        levels, tail = self.levels, self.tail
        return Refit(
            beta=-self.contrast[:-1],
            between=float(self.theta[0]),
            variance=np.exp(self.theta[tail.stop :])[groups],
            loglik=-(self.deviance + self.tree.blocks.sizes.sum() * LOG_2PI) / 2,
            reml_deviance=self.restricted,
            converged=converged,
            inner=self.theta[1:levels],
            scale=self.theta[levels : tail.start],
            tail=self.theta[tail],
        )


def inverse_among(information: Array, free: Array) -> Array:
    """Zero for the other parameters, and for any that the rest explain."""
    return _inverse(information * np.outer(free, free))[0]
