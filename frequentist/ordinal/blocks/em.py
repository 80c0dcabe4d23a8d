"""Variational EM (Govaert and Nadif 2008), in which subjects and items take turns.

With t_jc for item j's membership of item cluster c, whose share is κ_c, it raises

    Σᵢ wᵢ log Σ_r π_r exp(Σⱼ Σ_c t_jc log θ_irc(yᵢⱼ)) + Σⱼ Σ_c t_jc log(κ_c / t_jc)

Treating the items' clusters as independent of the subjects' gives a lower bound on the
log-likelihood, which no step lowers. With one cluster of subjects it is the log-likelihood.

An *entry* is an answer together with its covariates. The M step is an ordinal regression with a row
for each entry in each block, weighted by its expected count.
"""

import math
from typing import NamedTuple

import numpy as np

from frequentist.compiling import kernel, step
from frequentist.kernels import to_shares
from frequentist.ordinal.direct.em import em
from frequentist.ordinal.direct.likelihood import EM, Cells, evaluate, run_densities
from frequentist.ordinal.links import LINKS
from frequentist.ordinal.links.ladders import Rungs
from frequentist.ordinal.links.steps import reweigh
from frequentist.ordinal.membership import Groups, fit_membership, log_priors
from heterofit import limits
from heterofit.numerics.arrays import Array, sum_to_zero
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.patterns import Patterns, Standardiser

_TINY = 1e-12
_SETTLING = 500
_NUDGE = 1e-5


class BlockGrid(NamedTuple):
    regression: Cells
    """Its rows run over entry, cluster and item cluster. The steps overwrite its weights."""
    cell: Array
    """By pattern and item: a number for that item and entry. The one past the last is a gap."""
    item: Array
    entry: Array
    """These two are by cell."""
    weights: Array
    groups: Groups
    ridge: float


class BlockState(NamedTuple):
    """The steps change it in place."""

    coefficients: Array
    ends: Array
    """By cluster, its parameters of membership."""
    item_logs: Array
    """The log of each item cluster's proportion."""
    item_shares: Array
    """By item and item cluster."""


class BlockExpected(NamedTuple):
    logs: Array
    """By entry, cluster and item cluster."""
    priors: Array
    densities: Array
    shares: Array
    """These two are by pattern."""
    counts: Array
    """By cell and cluster."""


@kernel
def expect(grid: BlockGrid, state: BlockState) -> BlockExpected:
    """The subjects' E step, in which each item's log densities are averaged over its clusters."""
    clusters, (_, groups), cells = len(state.ends), state.item_shares.shape, len(grid.item)
    logs = run_densities(grid.regression, state.coefficients)
    table, counts = np.zeros((cells + 1, clusters)), np.zeros((cells + 1, clusters))
    for a, r, c in np.ndindex(cells, clusters, groups):
        log = logs[(grid.entry[a] * clusters + r) * groups + c]
        table[a, r] += state.item_shares[grid.item[a], c] * log
    priors = log_priors(grid.groups, state.ends)
    shares, densities = np.empty((len(grid.weights), clusters)), np.empty(len(grid.weights))
    for i in range(len(densities)):
        for r in range(clusters):
            total = priors[grid.groups.of_pattern[i], r]
            for j in range(grid.cell.shape[1]):
                total += table[grid.cell[i, j], r]
            shares[i, r] = total
        densities[i] = to_shares(shares, i)
        for r in range(clusters):
            share = grid.weights[i] * shares[i, r]
            for j in range(grid.cell.shape[1]):
                counts[grid.cell[i, j], r] += share
    return BlockExpected(logs, priors, densities, shares, counts)


@kernel
def bound(grid: BlockGrid, state: BlockState, found: BlockExpected) -> float:
    value = 0.0
    for i in range(len(grid.weights)):
        value += float(grid.weights[i] * found.densities[i])
    for j, c in np.ndindex(state.item_shares.shape):
        share = float(state.item_shares[j, c])
        value += share * (float(state.item_logs[c]) - math.log(max(share, 1e-300)))
    return value


@kernel
def place_items(grid: BlockGrid, state: BlockState, found: BlockExpected) -> None:
    """The items' E step."""
    shares, clusters = state.item_shares, len(state.ends)
    for j, c in np.ndindex(shares.shape):
        shares[j, c] = state.item_logs[c]
    for a, r, c in np.ndindex(len(grid.item), clusters, shares.shape[1]):
        log = found.logs[(grid.entry[a] * clusters + r) * shares.shape[1] + c]
        shares[grid.item[a], c] += found.counts[a, r] * log
    for j in range(len(shares)):
        to_shares(shares, j)


@kernel
def weigh(grid: BlockGrid, state: BlockState, found: BlockExpected) -> None:
    """Give the regression its expected counts."""
    weights, clusters, groups = grid.regression.weights, len(state.ends), len(state.item_logs)
    weights.fill(_TINY)
    for a, r, c in np.ndindex(len(grid.item), clusters, groups):
        share = state.item_shares[grid.item[a], c]
        weights[(grid.entry[a] * clusters + r) * groups + c] += found.counts[a, r] * share
    reweigh(grid.regression.link, weights)


@step
def _maximise(grid: BlockGrid, state: BlockState, found: BlockExpected, steps: int) -> float:
    """Returns the penalty before it."""
    coefficients, penalty, items = state.coefficients, grid.regression.penalty, state.item_shares
    price = fit_membership(
        grid.groups, grid.weights, grid.ridge, found.priors, found.shares, state.ends
    )
    for a, b in np.ndindex(penalty.shape):
        price += coefficients[a] * penalty[a, b] * coefficients[b] / 2
    weigh(grid, state, found)
    better = em(grid.regression, coefficients, steps, 1e-6).vector
    for a in range(len(better)):
        coefficients[a] = better[a]
    for c in range(items.shape[1]):
        total = _TINY
        for j in range(len(items)):
            total += items[j, c]
        state.item_logs[c] = math.log(total / (len(items) + _TINY * items.shape[1]))
    return price


@kernel
def climb(
    grid: BlockGrid, state: BlockState, held: int, rounds: int, tolerance: float
) -> tuple[float, bool]:
    """The penalised bound at the end, and whether it had settled.

    In the first ``held`` rounds the items stay put, while the effects come to suit them.
    """
    before = -math.inf
    for number in range(held + rounds):
        found = expect(grid, state)
        value = bound(grid, state, found)
        if number >= held:
            place_items(grid, state, found)
        value -= _maximise(grid, state, found, 5 if number < held else 1)
        if not value > -math.inf:
            break
        if number > held and value - before < tolerance:
            return value, True
        before = value
    return before, False


@kernel
def settle(grid: BlockGrid, state: BlockState) -> BlockExpected:
    """Alternate the E steps alone, until the memberships are at their best for the parameters."""
    shares, found = state.item_shares, expect(grid, state)
    for _ in range(_SETTLING):
        before, change = shares.copy(), 0.0
        place_items(grid, state, found)
        for j, c in np.ndindex(shares.shape):
            change = max(change, math.fabs(shares[j, c] - before[j, c]))
        found = expect(grid, state)
        if change < 1e-11:
            break
    return found


@kernel
def gradient(grid: BlockGrid, state: BlockState) -> Array:
    """Of the penalised bound. The memberships are settled first, and so add nothing to it."""
    found, (clusters, width), (design, group) = settle(grid, state), state.ends.shape, grid.groups
    weigh(grid, state, found)
    effects, groups = evaluate(grid.regression, state.coefficients, EM).gradient, state.item_logs
    slopes, mass = np.zeros(len(effects) + clusters * width + len(groups)), 0.0
    for a in range(len(effects)):
        slopes[a] = effects[a]
    for i, r, a in np.ndindex(len(group), clusters, width):
        surplus = found.shares[i, r] - math.exp(found.priors[group[i], r])
        slopes[len(effects) + r * width + a] += grid.weights[i] * surplus * design[group[i], a]
    for r, s, a in np.ndindex(clusters, clusters, width - 1):
        bend = grid.ridge * ((r == s) - 1 / clusters)
        slopes[len(effects) + r * width + a] -= bend * state.ends[s, a]
    for log in groups:
        mass += math.exp(log)
    for j, c in np.ndindex(state.item_shares.shape):
        slopes[c - len(groups)] += state.item_shares[j, c] - math.exp(groups[c]) / mass
    return slopes


@kernel
def information(grid: BlockGrid, state: BlockState, vector: Array, free: int) -> Array:
    """By differences of the gradient. The state's parts must be views of the vector."""
    bend = np.zeros((free, free))
    for a in range(free):
        middle = vector[a]
        for move in (-_NUDGE, _NUDGE):
            vector[a] = middle + move
            slopes = gradient(grid, state)
            for b in range(free):
                bend[a, b] -= slopes[b] / (4 * move)
                bend[b, a] -= slopes[b] / (4 * move)
        vector[a] = middle
    return bend


class Coding(NamedTuple):
    """What each coefficient, along the last axis, adds. The blocks' levels have a mean of zero."""

    levels: Array
    """By cluster and item cluster."""
    slopes: Array
    """By cluster and standardised covariate."""

    @classmethod
    def of(cls, data: OrdinalData, clusters: int) -> "Coding":
        groups, own, count = data.structure.item_clusters, len(data.own_names), data.x.shape[2]
        rows, columns = sum_to_zero(clusters).T, sum_to_zero(groups).T
        parts = [np.repeat(rows, groups, axis=0), np.tile(columns, (clusters, 1))]
        parts += [np.kron(rows, columns)] if data.structure.interaction else []
        levels = np.hstack(parts).reshape(clusters, groups, -1)
        keys = clusters * np.arange(count) + np.outer(range(clusters), np.arange(count) < own)
        distinct = np.unique(keys)
        before = np.zeros((*keys.shape, levels.shape[2]))
        after = np.zeros((clusters, groups, len(distinct)))
        slopes = np.concatenate([before, keys[..., None] == distinct], axis=2)
        return cls(np.concatenate([levels, after], axis=2), slopes)

    @property
    def size(self) -> int:
        return self.levels.shape[2]

    def nearest(self, levels: Array, slopes: Array) -> Array:
        """The coefficients, by least squares. The columns are orthogonal."""
        columns = np.concatenate(self, axis=1).reshape(-1, self.size)
        return np.hstack([levels, slopes]).ravel() @ columns / (columns**2).sum(axis=0)


class Entries(NamedTuple):
    """The distinct pairs of an answer and its standardised covariates."""

    answer: Array
    x: Array
    counts: Array

    @classmethod
    def of(
        cls, patterns: Patterns, standardiser: Standardiser
    ) -> tuple["Entries", Array, Array, Array]:
        """Also the grid's ``cell``, ``item`` and ``entry``."""
        (count, items, answers), x = patterns.counts.shape, patterns.x
        pattern, item, answer = np.nonzero(patterns.counts)
        rows, row = np.zeros((1, 0)), np.zeros(len(item), dtype=np.int64)
        if x.shape[2]:
            rows, row_of = np.unique(x.reshape(-1, x.shape[2]), axis=0, return_inverse=True)
            row = row_of.reshape(x.shape[:2])[pattern, item % patterns.span]
        keys, entry = np.unique(row * answers + answer, return_inverse=True)
        pairs, pair = np.unique(item * len(keys) + entry, return_inverse=True)
        cell = np.full((count, items), len(pairs), dtype=np.uint32)
        cell[pattern, item] = pair
        counts = np.bincount(entry, patterns.weights[pattern], len(keys))
        entries = cls(keys % answers, standardiser.apply(rows)[keys // answers], counts)
        return entries, cell, pairs // len(keys), pairs % len(keys)

    def rounded(self) -> tuple["Entries", Array]:
        """Fewer, with the covariates to the nearest half SD; and each one's place among those."""
        both = np.column_stack([self.answer, np.round(2 * self.x) / 2])
        distinct, place = np.unique(both, axis=0, return_inverse=True)
        counts = np.bincount(place.ravel(), self.counts)
        return Entries(distinct[:, 0].astype(np.int64), distinct[:, 1:], counts), place.ravel()

    def regression(self, data: OrdinalData, coding: Coding, ridge: float) -> Cells:
        """As a mixture of one cluster, whose item effect and log weight are held at zero."""
        blocks, first = coding.levels[..., 0].size, Rungs(data).size
        count, size = len(self.answer) * blocks, first + coding.size
        limits.CELLS.check(count * coding.size, "The design of the blocks")
        shifts = np.einsum("ex,rxa->era", self.x, coding.slopes)
        design = (shifts[:, :, None] + coding.levels).reshape(count, coding.size)
        answers = self.answer.repeat(blocks)[:, None, None] == np.arange(len(data.chosen))
        weights, none = self.counts.repeat(blocks) / blocks, np.zeros(count, dtype=np.int64)
        x = np.zeros((count, 1, 0))
        rows = Patterns(
            answers.astype(np.int16), data.width, x, x[:, 0], weights, none, np.zeros(1, int)
        )
        return Cells(
            LINKS[data.link.name].of(rows, data),
            first,
            1,
            np.ascontiguousarray(design),
            weights,
            np.r_[np.arange(size), size, size][None],
            Groups(np.ones((1, 1)), none),
            np.diag(ridge * (np.arange(size) >= first)) if ridge else np.empty((0, 0)),
        )
