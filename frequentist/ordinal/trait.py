"""One continuous trait, as a rival to the clusters.

    logit P(y_j > k | θ) = a_j θ - c_jk,    θ ~ N(0, 1)

is the graded response model of Samejima (1969). An unordered or joint item follows Bock's (1972),
log P(y_j = k | θ) = a_jk θ - c_jk + constant. The trait is summed out over an even grid.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from frequentist.ordinal import fitting
from frequentist.ordinal.inference import FittedMixture, fitted
from heterofit.errors import DataError, counted
from heterofit.numerics.arrays import Array, in_blocks
from heterofit.ordinal.cutpoints import CutpointIndex
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.describing import Choices
from heterofit.ordinal.wording import likeness
from heterofit.reporting.report import Check
from heterofit.runtime.parallel import generator, one_blas_thread

_GRID = np.linspace(-6, 6, 81)
_LOG_WEIGHTS = special.log_softmax(-(_GRID**2) / 2)
_STEEPEST, _FURTHEST = 12.0, 40.0
"""The grid is too coarse for steeper slopes."""
_CLEAR = 2.0
"""An AIC that is higher by less fits about as well."""
_SEARCHED, _POLISH = 5000, 20
"""With more patterns, it is fitted to that many, and then takes a few steps on all."""


class Trait(NamedTuple):
    loglik: float
    parameters: int
    converged: bool


@dataclass(frozen=True, eq=False)
class TraitProblem:
    """Its vector has the graded items' slopes and cutpoints, and then Bock's for the others.

    Each cutpoint but an item's first is given as the logarithm of its step from the last.
    """

    data: OrdinalData
    cells: Array
    """By pattern and item."""
    weights: Array

    @classmethod
    def of(cls, data: OrdinalData) -> "TraitProblem":
        patterns, of_subject = np.unique(data.y, axis=0, return_inverse=True)
        places, covers = data.questions.cells
        cells = np.where(patterns < 0, covers.shape[1], places[np.arange(len(places)), patterns])
        return cls(data, cells, np.bincount(of_subject.ravel(), data.weights))

    @cached_property
    def _item(self) -> Array:
        """By cell."""
        return np.nonzero(self.data.questions.item_offered)[0]

    @cached_property
    def _graded(self) -> Array:
        """By item. Two answers are in order, whichever comes first."""
        return self.data.questions.ordered | (np.bincount(self._item) == 2)

    @cached_property
    def _layout(self) -> CutpointIndex:
        return CutpointIndex(self.data.questions.item_offered[self._graded])

    @cached_property
    def _below(self) -> Array:
        """The cell below each cutpoint."""
        return np.flatnonzero((np.diff(self._item) == 0) & self._graded[self._item[:-1]])

    @cached_property
    def _loose(self) -> Array:
        """The cells of the other items."""
        return np.flatnonzero(~self._graded[self._item])

    @cached_property
    def _sums(self) -> tuple[Array, Array]:
        """From the steps to the cutpoints; and from those cells to their items' totals."""
        graded, loose = self._layout.owner, self._item[self._loose]
        return 1.0 * np.tril(graded[:, None] == graded), 1.0 * (loose[:, None] == loose)

    def _marks(self, some: slice) -> Array:
        cells, covers = self.cells[some], self.data.questions.cells[1]
        marks = np.zeros((len(cells), covers.shape[1] + 1 + len(covers)))
        np.put_along_axis(marks, cells, 1.0, axis=1)
        return marks

    @cached_property
    def _start(self) -> tuple[Array, Array]:
        """By cell: its share of its item, and the mean of a first principal component in it."""
        item, marks = self._item, self._marks(slice(None))[:, : len(self._item)]
        counts = self.weights @ marks + 0.5
        shares = counts / np.bincount(item, counts)[item]
        centred = marks - (marks @ (item[:, None] == item)) * shares
        ranks = (item[:, None] == np.flatnonzero(self._graded)) * np.arange(len(item))[:, None]
        columns = np.hstack([centred @ ranks, centred[:, self._loose]])
        columns /= np.sqrt(self.weights @ columns**2 / self.weights.sum()) + 1e-9
        sizes, axes = np.linalg.eigh((columns.T * self.weights) @ columns / self.weights.sum())
        return shares, (self.weights * (columns @ axes[:, -1])) @ marks / counts / sizes[-1] ** 0.5

    def _loss(self, vector: Array, spread: Array) -> tuple[float, Array]:
        """For each subject, with its gradient. ``spread`` makes the graded slopes of the free."""
        layout, below, loose, (adds, same) = self._layout, self._below, self._loose, self._sums
        slopes, steps, own, offsets = np.split(
            vector, np.cumsum([spread.shape[1], layout.cuts, len(loose)])
        )
        stretch = np.ones(layout.cuts)
        stretch[layout.inner] = steps[layout.inner] = np.exp(steps[layout.inner])
        above = special.expit(np.outer(_GRID, (spread @ slopes)[layout.owner]) - adds @ steps)
        upper, lower = np.ones((2, len(_GRID), len(self._item))) * [[[1]], [[0]]]
        upper[:, below + 1] = lower[:, below] = above
        table, odds = (upper - lower).clip(1e-100), np.exp(np.outer(_GRID, own) - offsets)
        table[:, loose] = odds / (odds @ same)
        value, counts = self._expected(table)
        ratios = counts / table
        pull = (ratios[:, below + 1] - ratios[:, below]) * above * (1 - above)
        rest = counts[:, loose] - counts[:, loose] @ same * table[:, loose]
        by_slope = np.bincount(layout.owner, _GRID @ pull, len(spread)) @ spread
        parts = by_slope, -pull.sum(axis=0) @ adds * stretch, _GRID @ rest, -rest.sum(axis=0)
        return -value / self.weights.sum(), -np.concatenate(parts) / self.weights.sum()

    def _expected(self, table: Array) -> tuple[float, Array]:
        """The log-likelihood, and the expected counts by point of the grid and cell."""
        covers = self.data.questions.cells[1]
        whole = np.hstack([table, np.ones((len(table), 1)), table @ covers.T])
        logs, value, counts = np.log(whole).T, 0.0, np.zeros(whole.shape)
        for some in in_blocks(len(self.cells)):
            joint = (marks := self._marks(some)) @ logs + _LOG_WEIGHTS
            shares = np.exp(joint - (top := joint.max(axis=1))[:, None])
            totals, weights = shares.sum(axis=1), self.weights[some]
            value += weights @ (np.log(totals) + top)
            counts += (shares.T * (weights / totals)) @ marks
        size = table.shape[1]
        return value, counts[:, :size] + (counts / whole)[:, size + 1 :] @ covers * table

    def fit(self, equal: bool) -> Trait:
        """If ``equal``, the graded slopes have one size, each with the sign of its loading."""
        searched = self
        if len(self.cells) > _SEARCHED:
            kept = generator(0).choice(len(self.cells), _SEARCHED, replace=False)
            searched = replace(self, cells=self.cells[kept], weights=self.weights[kept])
        spread, start, bounds = searched.starting(equal)
        end = searched.climb(spread, start, bounds, 2000)
        last = end if searched is self else self.climb(spread, end.x, bounds, _POLISH)
        idle = 2 * int((~self._graded).sum())
        return Trait(-last.fun * self.weights.sum(), len(start) - idle, end.status != 1)

    def starting(self, equal: bool) -> tuple[Array, Array, Array]:
        (shares, means), layout, below = self._start, self._layout, self._below
        signs = np.copysign(1, np.bincount(layout.owner, np.diff(means * shares**0.5)[below]))
        spread = signs[:, None] if equal else np.diag(signs)
        steps = 1.2 * special.logit(self._sums[0] @ shares[below])
        steps[layout.inner] = np.log(np.diff(steps)[layout.inner - 1])
        parts = np.ones(spread.shape[1]), steps, means[self._loose], -np.log(shares[self._loose])
        most = np.repeat([_STEEPEST, _FURTHEST] * 2, [*map(len, parts)])
        upper = most.copy()
        upper[spread.shape[1] + layout.inner] = math.log(_FURTHEST)
        return spread, np.concatenate(parts), np.column_stack([-most, upper])

    def climb(
        self, spread: Array, start: Array, bounds: Array, steps: int
    ) -> optimize.OptimizeResult:
        return optimize.minimize(
            lambda vector: self._loss(vector.copy(), spread),
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options={"maxiter": steps, "ftol": 1e-9, "gtol": 1e-6, "maxcor": 30},
        )

    def fits(self) -> dict[str, Trait]:
        slopes = {"equal": True, "free": False} if self._graded.sum() > 1 else {"free": False}
        return {f"one trait, {name} slopes": self.fit(equal) for name, equal in slopes.items()}


def _like_for_like(fit: FittedMixture) -> FittedMixture:
    """Clusters that are as free by item as the trait is, and likewise have no covariates."""
    data, structure = fit.data, fit.data.structure
    own = structure.free or (data.layout.by_item and structure.interaction and not data.link.scored)
    if own and not (data.x.shape[2] or data.predicts_membership):
        return fit
    if not structure.free:
        choices = Choices(data.clusters, "by_cluster", "by_item", None, "logit", None)
        structure = choices.structure(data.questions, [], [])
    bare = data.with_structure(structure)
    return fitted(bare, fitting.fit(bare, starts=2 * fitting.REFIT_STARTS))


def _answered(data: OrdinalData) -> OrdinalData:
    """Under shared cutpoints every item has every answer, though nobody may have given it."""
    if data.layout.by_item:
        return data
    offered = np.column_stack([(data.y == k).any(axis=0) for k in range(data.width)])
    kept = offered.sum(axis=1) > 1
    questions = replace(data.questions, names=data.items[kept], offered=offered[kept])
    return replace(data, y=data.y[:, kept], structure=replace(data.structure, questions=questions))


def margin(table: pd.DataFrame) -> float:
    """By how much the clusters beat the better trait.

    That is by AIC, since by BIC a trait would often pass for the better account of true classes.
    One cluster is nested in a trait, though, and by AIC would lose to noise.
    """
    criterion = table["bic" if table.index[0] == counted(1, "cluster") else "aic"]
    return float(criterion.iloc[1:].min() - criterion.iloc[0])


def trait(fit: FittedMixture) -> Check:
    if len((data := _answered(fit.data)).items) < 2:
        raise DataError("A trait needs two items whose answers vary.")
    with one_blas_thread():
        classes, traits = _like_for_like(replace(fit, data=data)), TraitProblem.of(data).fits()
    name = counted(data.clusters, "cluster")
    rows = {name: (classes.estimate.loglik, classes.n_parameters, classes.converged), **traits}
    table = pd.DataFrame.from_dict(rows, "index", columns=Trait._fields).rename_axis("model")
    for k, (criterion, price) in enumerate({"aic": 2, "bic": math.log(len(data.y))}.items(), 2):
        table.insert(
            k, criterion, price * table["parameters"] - 2 * data.efficiency * table["loglik"]
        )
    gap, criterion = margin(table), "AIC" if data.clusters > 1 else "BIC"
    way, places = "higher" if gap > 0 else "lower", int(abs(gap) < 10)
    by = f"its {criterion} is {way} by {abs(gap):,.{places}f}"
    if passed := gap > _CLEAR * (data.clusters > 1):
        sentence = f"One continuous trait does not fit as well as {name}: {by}."
    elif data.clusters == 1:
        sentence = f"The answers go together as if by one continuous trait: {by}."
    else:
        sentence = (
            f"One continuous trait fits {likeness(gap)} {name}: {by}. So the clusters "
            "may be steps along one scale, and not distinct kinds of respondent."
        )
    if classes.data.n_parameters != fit.data.n_parameters and data.clusters > 1:
        sentence += " For this, each cluster has its own level on each item, and no covariates."
    if not table["converged"].all():
        sentence += " Not every one of these fits converged."
    return Check(passed, sentence, table)
