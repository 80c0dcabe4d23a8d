"""Which answers each item has, and so where the cutpoints are."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from heterofit.numerics.arrays import Array


class Pairs(NamedTuple):
    """Each cutpoint of each item, and the answers on either side of it."""

    item: Array
    cut: Array
    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class CutpointIndex:
    """A *scale* is a set of answers with cutpoints between them: one for all items, or one each.

    Cutpoints are kept in one vector, scale after scale.
    """

    offered: Array
    """By scale and chosen answer: whether anyone gave it there."""

    @property
    def by_item(self) -> bool:
        return len(self.offered) > 1

    @cached_property
    def sizes(self) -> Array:
        return self.offered.sum(axis=1)

    @cached_property
    def owner(self) -> Array:
        """Each cutpoint's scale."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes - 1)

    @property
    def cuts(self) -> int:
        return len(self.owner)

    @cached_property
    def inner(self) -> Array:
        """The cutpoints that have another below them, so that an answer lies in the gap."""
        return np.flatnonzero(np.diff(self.owner) == 0) + 1

    @cached_property
    def first(self) -> Array:
        """By scale, where its cutpoints begin."""
        return np.cumsum(self.sizes - 1) - (self.sizes - 1)

    @cached_property
    def ranks(self) -> Array:
        """By scale and answer, how many of the scale's cutpoints lie below it."""
        return (self._passed - 1).clip(0)

    @cached_property
    def lower(self) -> Array:
        """The answer just below each cutpoint."""
        return np.nonzero(self.offered & (self._passed < self.sizes[:, None]))[1]

    @cached_property
    def upper(self) -> Array:
        return np.nonzero(self.offered & (self._passed > 1))[1]

    @cached_property
    def _passed(self) -> Array:
        return self.offered.cumsum(axis=1)

    @cached_property
    def grid(self) -> Array:
        """By scale and answer, the cutpoint above it. After the last stand +inf and then -inf."""
        own = self.first[:, None] + self._passed - 1
        beyond = self._passed == self.sizes[:, None]
        return np.select([beyond, self._passed == 0], [self.cuts, self.cuts + 1], own)

    @property
    def of_steps(self) -> "CutpointIndex":
        """One that has an answer for each of these cutpoints."""
        return CutpointIndex(np.arange(self.sizes.max() - 1) < self.sizes[:, None] - 1)

    def spread(self, cutpoints: Array) -> Array:
        """By scale, a cutpoint between each two chosen answers. One not offered gets no room."""
        ends = np.broadcast_to([np.inf, -np.inf], (*cutpoints.shape[:-1], 2))
        return np.concatenate([cutpoints, ends], axis=-1)[..., self.grid[:, :-1]]

    def pairs(self, items: int) -> Pairs:
        """For this many items that are told apart."""
        item, cut = self.owner, np.arange(self.cuts)
        if not self.by_item:
            item, cut = np.indices((items, self.cuts)).reshape(2, -1)
        return Pairs(item, cut, self.lower[cut], self.upper[cut])

    def totals(self, values: Array) -> Array:
        """By scale, of a value for each cutpoint."""
        return np.add.reduceat(values, self.first, axis=-1)

    def climbed(self, values: Array) -> Array:
        """By scale and answer, the sum of a value for each cutpoint below it."""
        sums = np.insert(values.cumsum(axis=-1), 0, 0.0, axis=-1)
        return sums[..., self.first[:, None] + self.ranks] - sums[..., self.first, None]
