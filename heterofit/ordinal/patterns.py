"""Answers as counts, with subjects who gave the same data counted once."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from heterofit.numerics.arrays import Array
from heterofit.ordinal.data import OrdinalData, Respondents


@dataclass(frozen=True)
class Patterns:
    answers: Array
    """By pattern and item; or if items are not told apart, the ``counts`` already."""
    width: int
    x: Array
    """By pattern, item and covariate. As in the data, one item may stand for all."""
    z: Array
    weights: Array
    """The sum of its subjects'."""
    of_subject: Array
    effect: Array
    """By item of the counts, its column of the effects."""

    @classmethod
    def of(cls, data: OrdinalData, who: Respondents | None = None) -> "Patterns":
        """The patterns' order depends on the data alone, not on the order of the subjects."""
        answers, x, z, weights = who or data.respondents
        levels, by_item = (
            np.arange(data.width),
            data.structure.effect_columns > 1 or x.shape[1] > 1,
        )
        if by_item:
            key = answers + 1
        else:
            key = np.column_stack([(answers == k).sum(axis=1, dtype=np.int16) for k in levels])
        flat = x.reshape(len(x), -1)
        order = np.lexsort([*z.T, *flat.T, *key.T])
        changes = [np.diff(part[order], axis=0).any(axis=1) for part in (key, flat, z)]
        fresh = np.r_[True, np.any(changes, axis=0)]
        of_subject, first = np.empty(len(order), dtype=np.int64), order[fresh]
        of_subject[order] = fresh.cumsum() - 1
        own = answers[first] if by_item else key[first, None]
        totals = np.bincount(of_subject, weights)
        effect = np.arange(own.shape[1]) % data.structure.effect_columns
        return cls(own, data.width, x[first], z[first], totals, of_subject, effect)

    @cached_property
    def counts(self) -> Array:
        """By pattern, item and answer. If items are not told apart, they are summed into one."""
        if self.answers.ndim == 3:
            return self.answers
        return np.eye(self.width + 1, self.width, dtype=np.int16)[self.answers]

    @property
    def span(self) -> int:
        """How many rows of covariates each has."""
        return self.x.shape[1]


@dataclass(frozen=True)
class Standardiser:
    """Centred and whitened covariates, and the way between their slopes and the user's."""

    centre: Array
    root: Array
    """Slopes on the standardised covariates are ``root @ slopes``."""
    inverse: Array

    @classmethod
    def of(cls, x: Array, own: int) -> "Standardiser":
        """The per-cluster and the shared covariates are whitened apart, so that they never mix."""
        x = tamed(x)
        centre, root = x.mean(axis=0), np.zeros((x.shape[1], x.shape[1]))
        for block in (slice(own), slice(own, None)):
            if x[:, block].size:
                upper = np.asarray(np.linalg.qr(x[:, block] - centre[block], mode="r"))
                root[block, block] = upper * np.sign(np.diag(upper))[:, None] / np.sqrt(len(x))
        scales = np.linalg.norm(root, axis=0)
        return cls(centre, root, np.linalg.inv(root / scales) / scales[:, None])

    def apply(self, x: Array) -> Array:
        return (x - self.centre) @ self.inverse


def tamed(x: Array) -> Array:
    """With any wild value drawn in, so that one typing error does not set a column's scale."""
    if not x.size:
        return x
    low, high = np.quantile(x, [0.02, 0.98], axis=0)
    reach = np.where(high > low, 10 * (high - low), np.inf)
    return np.clip(x, low - reach, high + reach)


class Bundles(NamedTuple):
    """Items taken a few at a time, since few subjects give a new combination of their answers."""

    combinations: Array
    """The cells of each. A *cell* numbers one answer to one item, or stands for a gap."""
    chosen: Array
    """By pattern, its combinations."""

    @classmethod
    def of(cls, cells: Array, gap: int) -> "Bundles":
        """From each pattern's cells, in the bundles that leave the fewest numbers to look up."""
        best = cls._sized(cells, gap, 1)
        for size in (2, 3, 4):
            found = cls._sized(cells, gap, size)
            if sum(part.size for part in found) >= sum(part.size for part in best):
                break
            best = found
        return best

    @classmethod
    def _sized(cls, cells: Array, gap: int, size: int) -> "Bundles":
        padded = np.pad(cells, [(0, 0), (0, -cells.shape[1] % size)], constant_values=gap)
        bundles, base = padded.reshape(-1, size), int(padded.max()) + 1
        chosen, keys = pd.factorize(bundles @ base ** np.arange(size))
        combinations = keys[:, None] // base ** np.arange(size) % base
        return cls(combinations.astype(np.uint32), chosen.astype(np.uint32).reshape(len(cells), -1))
