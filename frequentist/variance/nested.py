"""REML for nested effects and a scale, and what the search and the intervals ask of it."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from frequentist.variance import one_level
from frequentist.variance.one_level import Information, Refit
from frequentist.variance.scatter import FIRST_TAIL, TAILS, ExactScatter
from frequentist.variance.tree import Point, Tree, climb, inverse_among
from heterofit.numerics.arrays import Array, sum_by
from heterofit.variance.data import VarianceData
from heterofit.variance.integrals import Integrals
from heterofit.variance.moments import Blocks, Moments, rough_scale

_MAX_STEPS = 200
_NUDGE = 1e-5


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
        pooled = self._rough_squares(start).sum() / self.df.sum()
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
        tree, squares = self.tree, self._squares(fit)
        if tree.scatter is None:
            return squares
        if (key := np.r_[fit.scale, fit.tail].tobytes()) not in self._own:
            own, blocks = tree.scatter.integrals.blocks, tree.blocks
            unit, offset = tree.unit[own], 2 * (blocks.z @ fit.scale + blocks.offset)[own]
            # The other blocks count by their sums of squares.
            df = self.replicates.sizes - 1 - np.bincount(unit, blocks.sizes[own] - 1, len(squares))
            start = (self._rough_squares(fit) + 0.1 * np.median(fit.variance)) / (self.df + 0.1)
            given = np.log(start), fit.tail.sum(), squares, df
            self._own[key] = np.exp(tree.scatter.own_logs(unit, offset, *given))
        return self.df * self._own[key]

    def _rough_squares(self, fit: Refit) -> Array:
        """With the working values' scatter in the blocks that have an exact one."""
        tree, squares = self.tree, self._squares(fit)
        if tree.scatter is None:
            return squares
        own = tree.scatter.integrals
        logs = 2 * (tree.blocks.z @ fit.scale + tree.blocks.offset)[own.blocks] + tree.scatter.shift
        return squares + np.bincount(
            tree.unit[own.blocks], own.squares * np.exp(-logs), len(squares)
        )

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
