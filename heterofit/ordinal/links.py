"""What tables and simulations ask of a link. Each engine has its own likelihood.

    logit                   logit P(y ≤ k) = cutpoint[k] - level
    adjacent, stereotype    log P(y = k + 1) / P(y = k) = step[k] × level - cutpoint[k]

For adjacent categories each step is one. In Anderson's (1984) ordered stereotype model the steps
are estimated, none is negative, and they sum to one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from heterofit.numerics.arrays import Array, draw_categories, softmax
from heterofit.ordinal.cutpoints import CutpointIndex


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


def _cumulative_at_most(ladder: Ladder, level: Array) -> Array:
    from scipy import special  # describing a model should not wait for SciPy

    return special.expit(ladder.layout.spread(ladder.cutpoints) - level[..., None])


def _cumulative_draw(ladder: Ladder, level: Array, rng: np.random.Generator) -> Array:
    latent = level + rng.logistic(size=level.shape)
    return (ladder.layout.spread(ladder.cutpoints) < latent[..., None]).sum(axis=-1)


LOGIT = Link(
    name="logit",
    title="a proportional-odds",
    effect="Log odds of a higher answer",
    scored=False,
    unit=lambda cuts: 1.0,
    at_most=_cumulative_at_most,
    draw=_cumulative_draw,
)


def _probabilities(ladder: Ladder, level: Array) -> Array:
    layout, cutpoints, steps = ladder
    logs = layout.climbed(steps) * level[..., None] - layout.climbed(cutpoints)
    return softmax(np.where(layout.offered, logs, -np.inf))


def _neighbours_at_most(ladder: Ladder, level: Array) -> Array:
    return _probabilities(ladder, level).cumsum(axis=-1)[..., :-1].clip(max=1.0)


def _neighbours_draw(ladder: Ladder, level: Array, rng: np.random.Generator) -> Array:
    return draw_categories(_probabilities(ladder, level), rng)


ADJACENT = Link(
    name="adjacent",
    title="an adjacent-categories",
    effect="Log odds of the next answer up",
    scored=False,
    unit=lambda cuts: cuts**-0.5,
    at_most=_neighbours_at_most,
    draw=_neighbours_draw,
)
STEREOTYPE = Link(
    name="stereotype",
    title="an ordered stereotype",
    effect="Log odds of the highest answer against the lowest",
    scored=True,
    unit=lambda cuts: cuts**0.5,
    at_most=_neighbours_at_most,
    draw=_neighbours_draw,
)

LINKS = {link.name: link for link in (LOGIT, ADJACENT, STEREOTYPE)}
