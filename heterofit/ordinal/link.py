"""What tables and simulations ask of a link. Each engine has its own likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from heterofit.numerics.arrays import Array
from heterofit.ordinal.layout import CutpointIndex


class Ladder(NamedTuple):
    """A link's parameters. At each cutpoint, it models a log odds as step × level - cutpoint.

    So raising every level by one changes nothing if each cutpoint rises by its step.
    """

    layout: CutpointIndex
    cutpoints: Array
    steps: Array

    @property
    def middle(self) -> Array:
        """By scale, the level at which those log odds sum to zero."""
        return self.layout.totals(self.cutpoints) / self.layout.totals(self.steps)

    def lowered(self, by: Array) -> "Ladder":
        """For levels that are lower by an amount for each scale."""
        return self._replace(cutpoints=self.cutpoints - by[..., self.layout.owner] * self.steps)


@dataclass(frozen=True)
class Link:
    """A *level* is a cluster's effect on an item plus that of the covariates."""

    name: str
    """Its key in each package's ``LINKS``."""
    title: str
    """As it stands before "regression"."""
    effect: str
    """What a change of level means."""
    scored: bool
    """Whether its steps are estimated. They are then the gaps between scores from 0 to 1."""
    unit: Callable[[int], float]
    """Given the number of cutpoints, roughly the change of level that a cumulative logit makes."""
    at_most: Callable[[Ladder, Array], Array]
    """P(answer ≤ k) along a new last axis, given levels by item."""
    draw: Callable[[Ladder, Array, np.random.Generator], Array]
    """Given the same, an answer for each level, numbered from 0."""
