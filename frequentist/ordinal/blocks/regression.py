"""The ordinal regression that is the M step when items are clustered."""

from typing import NamedTuple

import numpy as np

from frequentist.ordinal.ladders import Rungs
from frequentist.ordinal.likelihood import Cells
from frequentist.ordinal.links import LINKS
from frequentist.ordinal.membership import Groups
from heterofit import limits
from heterofit.numerics.arrays import Array, sum_to_zero
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.patterns import Patterns, Standardiser


class Coding(NamedTuple):
    """What each coefficient, along the last axis, adds. The blocks' levels have a mean of zero."""

    levels: Array
    """By cluster and item cluster."""
    slopes: Array
    """By cluster and standardised covariate."""

    @classmethod
    def of(cls, data: OrdinalData, clusters: int) -> "Coding":
        groups, own, count = data.item_clusters, len(data.own_names), data.x.shape[2]
        rows, columns = sum_to_zero(clusters).T, sum_to_zero(groups).T
        parts = [np.repeat(rows, groups, axis=0), np.tile(columns, (clusters, 1))]
        parts += [np.kron(rows, columns)] if data.item_effects.by_cluster else []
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
            answers.astype(np.int16), x, x[:, 0], weights, weights, none, np.zeros(1, int)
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
