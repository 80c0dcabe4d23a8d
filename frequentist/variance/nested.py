"""The likelihood of nested effects and a scale, on block moments, and its REML maximisation.

This extends equations (1) and (2) of Wang and Zhang (2024), with z for a row's conditions:

    y = xβ + v(unit) + v(cell) + v(inner cell) + ε,   SD(ε) = σ(unit) exp(zγ)

Blocks, cells and units form a tree. Each node adds a variance of its own to those of its
ancestors, so one pass up the tree gives the likelihood, and one pass down gives its gradient.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from frequentist.compiling import kernel
from frequentist.kernels import LOG_2PI, cholesky, invert, log_determinant
from frequentist.variance import one_level
from frequentist.variance.one_level import Information, Refit
from frequentist.variance.scatter import FIRST_TAIL, TAILS, ExactScatter
from heterofit.numerics.arrays import Array, sum_by
from heterofit.variance.data import VarianceData
from heterofit.variance.integrals import Integrals
from heterofit.variance.moments import Blocks, Moments, rough_scale

_MAX_STEPS = 200
_NUDGE = 1e-5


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
            own, _, exact = self._exact
            logs += (exact - scatter.normal_deviance(own)).sum()
        return float(logs + self._within[1].sum() + between @ between)

    @cached_property
    def _exact(self) -> tuple[Array, float, Array]:
        """For the blocks that have an exact scatter: its arguments, and its deviance."""
        scatter = self.tree.scatter
        assert scatter is not None
        logs, tail = np.log(self.variance[scatter.integrals.blocks]), self.theta[self.tail].sum()
        return logs, tail, scatter.deviance(logs, tail)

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
            own, normal = scatter.integrals.blocks, scatter.normal_squares(self._exact[0])
            slopes, squares = scatter.slopes(*self._exact, in_tail=bool(tree.tails)), squares.copy()
            by_block[own] += slopes.v - (blocks.sizes[own] - 1 - normal)
            squares[own] = np.maximum(squares[own] - normal + slopes.vv, 1e-3)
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


def maximise(point: Point, held: Array) -> tuple[Point, bool]:
    """REML by Newton's steps. ``held`` says which levels keep their variance."""
    levels, gain = point.levels, np.inf
    for _ in range(_MAX_STEPS):
        gradient, information = point.derivatives()
        step = _step(point, held, gradient, information)
        if not (gain := -float(gradient @ step)) > 1e-11:
            break
        length = min(1.0, 2 / np.abs(point.loads @ step[levels:]).max(initial=1.0))
        for _ in range(30):
            trial = point.moved(length * step)
            if trial.restricted <= point.restricted - 0.2 * length * gain or gain < 1e-9:
                break
            length /= 2
        else:  # rounding error now outweighs the gain
            break
        point = trial
    return point, bool(abs(gain) < 1e-6)


def _step(point: Point, held: Array, gradient: Array, information: Array) -> Array:
    """Newton's, with any variance or tail that would leave its range stopped at the edge."""
    theta, levels = point.theta, point.levels
    low, high = np.full(len(theta), -np.inf), np.full(len(theta), np.inf)
    low[:levels], (low[point.tail], high[point.tail]) = 0.0, TAILS
    low, high = low - theta, high - theta
    free = ((low < 0) | (gradient < 0)) & ((high > 1e-12) | (gradient > 0))
    free[:levels] &= ~held
    # Without information, a level's means are all equal, and its variance belongs at zero.
    void = (
        free & (np.diag(information) * theta <= 1e-12 * gradient) & (np.arange(len(theta)) < levels)
    )
    fixed, edge = np.zeros(len(theta)), low
    while True:
        fixed[void], free[void] = edge[void], False
        step = fixed - inverse_among(information, free) @ (gradient + information @ fixed)
        edge = np.clip(step, low, high)
        if not (void := free & (np.abs(edge - step) > 0)).any():
            break
    if gradient @ step < 0:
        return step
    # Stopping several at once need not go downhill, but a step in each by itself does.
    step = np.clip(-gradient / np.maximum(np.diag(information), 1e-300), low, high)
    step[:levels][held] = 0.0
    return step


@dataclass(frozen=True)
class Nested:
    tree: Tree
    replicates: Moments
    """Each unit's scatter within its innermost cells. Its size is one more than their df."""
    absorbed: Array
    """The levels that the fixed terms leave nothing to explain. Their variance is held at zero."""
    rough_scale: Array
    df: Array
    _own: dict[bytes, Array] = field(default_factory=dict)
    """Each unit's own variance under an exact scatter, by the scale and the tail."""

    @classmethod
    def of(cls, data: VarianceData, y: Array, unit: float) -> Self:
        blocks, cells, n = Blocks.of(data, y, unit), data.levels[-1], len(data.units)
        varying, size = data.whitened @ blocks.basis[:-1, :-1].T, len(blocks.basis)
        own, owner = (
            Moments.of(cells.codes, varying, y, data.ties / unit**2),
            cells.common(data.units.codes),
        )
        seen = cells.total(data.side == 0) > 0
        scatter = sum_by(owner, seen[:, None] * own.scatter.reshape(len(owner), -1), n)
        sizes = np.bincount(owner, own.sizes - 1) + 1
        replicates = Moments(sizes, np.zeros((n, size)), scatter.reshape(n, size, size))
        exact = None
        if data.errors == "t" or data.side.any():
            exact = ExactScatter(Integrals.of(data), 2 * math.log(unit))
        # A censored value says about half as much as a known one, if it has such replicates.
        df = np.bincount(owner, seen * (own.sizes - 1 - cells.total(data.side != 0) / 2))
        tree = Tree.of(blocks, exact, len(data.tail_terms))
        return cls(tree, replicates, data.absorbed, rough_scale(data), np.maximum(df, 0.01))

    def _point(self, groups: Array, fit: Refit) -> Point:
        between, *inner = np.append(fit.between, fit.inner) * ~self.absorbed
        return Point.at(self.tree, groups, fit._replace(between=between, inner=np.array(inner)))

    def common_fit(self) -> Refit:
        blocks, levels = self.tree.blocks, len(self.absorbed)
        effects = np.full(levels, blocks.means[:, -1].var() / levels)
        beta = np.zeros(blocks.means.shape[1] - 1)
        tail, ones = np.full(self.tree.tails, FIRST_TAIL), np.ones(len(self.df))
        start = Refit.rough(beta, effects, self.rough_scale, tail, ones)
        pooled = self._squares(start).sum() / self.df.sum()
        return self.resumed(np.zeros(len(ones), np.int64), start._replace(variance=pooled * ones))

    def refit(self, groups: Array, start: Refit) -> Refit:
        pooled = np.bincount(groups, self.within(start)) / np.bincount(groups, self.df)
        return self.resumed(groups, start._replace(variance=pooled[groups]))

    def resumed(self, groups: Array, fit: Refit) -> Refit:
        point, converged = maximise(self._point(groups, fit), self.absorbed)
        return point.as_refit(groups, converged)

    def fits_exactly(self, groups: Array) -> bool:
        return one_level.fits_exactly(self.replicates, groups)

    def within(self, fit: Refit) -> Array:
        (blocks, *_, scatter, _), squares = self.tree, self._squares(fit)
        if scatter is None:
            return squares
        if (key := np.r_[fit.scale, fit.tail].tobytes()) not in self._own:
            own, unit = scatter.integrals.blocks, self.tree.unit
            offset, usual = 2 * (blocks.z @ fit.scale + blocks.offset), np.median(fit.variance)
            # The blocks that have no exact scatter count by their sums of squares.
            normal = np.bincount(unit[own], scatter.normal_squares(offset[own]), len(squares))
            df = (
                self.replicates.sizes
                - 1
                - np.bincount(unit[own], blocks.sizes[own] - 1, len(squares))
            )
            start = np.log((squares + 0.1 * usual) / (self.df + 0.1))
            rest = np.maximum(squares - normal, 0) * (df > 0), df
            self._own[key] = np.exp(
                scatter.own_logs(unit[own], offset[own], start, fit.tail.sum(), *rest)
            )
        return self.df * self._own[key]

    def _squares(self, fit: Refit) -> Array:
        tree, blocks, contrast = self.tree, self.tree.blocks, np.append(-fit.beta, 1.0)
        variance, reduced = (
            np.exp(2 * (blocks.z @ fit.scale + blocks.offset)),
            blocks.basis @ contrast,
        )
        own = np.ones(len(tree.parent))
        own[: len(variance)] = variance * blocks.mean_share
        apart = climb(tree.parent, own, (blocks.means @ contrast)[:, None].copy()).contrasts
        squares = blocks.scatter @ reduced @ reduced / variance + apart[: len(variance), 0] ** 2
        floor = 1e-14 * np.bincount(tree.unit, blocks.scatter[:, -1, -1] / variance) + 1e-200
        return np.maximum(np.bincount(tree.unit, squares), floor)

    def fusion_start(self, fit: Refit) -> tuple[Moments, float]:
        """One level again: the deviations within cells, about each unit's mean residual."""
        sizes, means = self.tree.blocks.sizes, self.tree.blocks.means @ np.append(-fit.beta, 1.0)
        offset = np.bincount(self.tree.unit, sizes * means) / np.bincount(self.tree.unit, sizes)
        scatter = self.within(fit)[:, None, None].copy()
        return Moments(self.df + 1, offset[:, None].copy(), scatter), float(np.mean(offset**2))

    def information(self, groups: Array, fit: Refit) -> Information:
        """For the rest, a parameter at an end of its range is taken as known, as lmerTest does."""
        point = self._point(groups, fit)
        levels, theta, count = point.levels, point.theta, groups.max() + 1
        free = np.append(theta[:levels] > 0, np.ones(len(theta) - levels, dtype=bool))
        # Per unit of each parameter, but of a group's variance rather than of its logarithm.
        nudges, units = np.full(len(theta), _NUDGE), np.ones(len(theta))
        nudges[:levels] *= np.where(free[:levels], theta[:levels], 0.0)
        units[-count:] = np.exp(theta[-count:])
        changes = [point.moved(n).covariance - point.moved(-n).covariance for n in np.diag(nudges)]
        slopes = np.array(changes) / np.where(free, 2 * nudges * units, 1.0)[:, None, None]
        information = point.derivatives()[1]
        inverse = 2 * inverse_among(information, free)
        if np.isclose(theta[point.tail, None], TAILS).any():
            own, free[point.tail] = inverse[point.tail, point.tail], False
            inverse = 2 * inverse_among(information, free)
            inverse[point.tail, point.tail] = own
        return Information(point.covariance, slopes, inverse * np.outer(units, units))

    def profile(self, groups: Array, fit: Refit, level: int, variance: float) -> float:
        point, held = self._point(groups, fit), self.absorbed.copy()
        step = np.zeros(len(point.theta))
        step[level], held[level] = variance - point.theta[level], True
        return maximise(point.moved(step), held)[0].restricted

    def unit_effects(self, fit: Refit, covariance: Array) -> tuple[Array, Array]:
        n = len(self.df)
        weight, pull = (part[-n:] for part in self._down(fit))
        known = weight - np.einsum("ij,jk,ik->i", pull[:, :-1], covariance, pull[:, :-1])
        error = np.sqrt(np.maximum(fit.between - fit.between**2 * known, 0.0))
        return fit.between * pull @ np.append(-fit.beta, 1.0), error

    def row_effects(self, fit: Refit) -> Array:
        residual = self._down(fit)[1] @ np.append(-fit.beta, 1.0)
        by_block = residual[self.tree.ancestors] @ np.append(fit.between, fit.inner)
        return by_block[self.tree.blocks.of_row]

    def _down(self, fit: Refit) -> tuple[Array, Array]:
        return self._point(np.unique(fit.variance, return_inverse=True)[1], fit).down
