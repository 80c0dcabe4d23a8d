"""Effects at up to three levels, and an error SD that depends on the conditions."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from frequentist.variance import likelihood
from frequentist.variance.inference import Information
from frequentist.variance.likelihood import Refit
from frequentist.variance.tree import Point, Tree, climb, inverse_among, maximise
from heterofit.numerics.arrays import Array, sum_by
from heterofit.variance.data import VarianceData
from heterofit.variance.moments import Blocks, Moments, rough_scale

_NUDGE = 1e-5


@dataclass(frozen=True)
class Nested:
    tree: Tree
    replicates: Moments
    """Each unit's scatter within its innermost cells. Its size is one more than their df."""
    absorbed: Array
    """The levels that the fixed terms leave nothing to explain. Their variance is held at zero."""
    rough_scale: Array

    @classmethod
    def of(cls, data: VarianceData, y: Array, ties: Array) -> Self:
        blocks, cells = Blocks.of(data, y, ties), data.levels[-1]
        own = Moments.of(cells.codes, data.whitened @ blocks.basis[:-1, :-1].T, y, ties)
        unit, n, size = cells.common(data.units.codes), len(data.units), len(blocks.basis)
        scatter = sum_by(unit, own.scatter.reshape(len(unit), -1), n).reshape(n, size, size)
        replicates = Moments(np.bincount(unit, own.sizes - 1) + 1, np.zeros((n, size)), scatter)
        return cls(Tree.of(blocks), replicates, data.absorbed, rough_scale(data))

    @property
    def df(self) -> Array:
        return self.replicates.sizes - 1

    def _point(self, groups: Array, fit: Refit) -> Point:
        effects = np.append(fit.between, fit.inner) * ~self.absorbed
        return Point.at(self.tree, groups, effects, fit.scale, fit.variance)

    def common_fit(self) -> Refit:
        blocks, levels = self.tree.blocks, len(self.absorbed)
        effects = np.full(levels, blocks.means[:, -1].var() / levels)
        beta = np.zeros(blocks.means.shape[1] - 1)
        start = Refit.rough(beta, effects, self.rough_scale, np.ones(len(self.df)))
        return self.refit(np.zeros(len(self.df), dtype=np.int64), start)

    def refit(self, groups: Array, start: Refit) -> Refit:
        pooled = np.bincount(groups, self.within(start)) / np.bincount(groups, self.df)
        return self.resumed(groups, start._replace(variance=pooled[groups]))

    def resumed(self, groups: Array, fit: Refit) -> Refit:
        point, converged = maximise(self._point(groups, fit), self.absorbed)
        return point.as_refit(groups, converged)

    def fits_exactly(self, groups: Array) -> bool:
        return likelihood.fits_exactly(self.replicates, groups)

    def within(self, fit: Refit) -> Array:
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
        """A variance that is zero is taken as known, as lmerTest does."""
        point = self._point(groups, fit)
        levels, theta, count = point.levels, point.theta, groups.max() + 1
        free = np.append(theta[:levels] > 0, np.ones(len(theta) - levels, dtype=bool))
        # Per unit of each parameter, but of a group's variance rather than of its logarithm.
        nudges, units = np.full(len(theta), _NUDGE), np.ones(len(theta))
        nudges[:levels] *= np.where(free[:levels], theta[:levels], 0.0)
        units[-count:] = np.exp(theta[-count:])
        changes = [point.moved(n).covariance - point.moved(-n).covariance for n in np.diag(nudges)]
        slopes = np.array(changes) / np.where(free, 2 * nudges * units, 1.0)[:, None, None]
        inverse = 2 * inverse_among(point.derivatives()[1], free)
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
