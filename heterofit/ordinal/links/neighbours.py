"""Links for neighbouring answers: log P(k + 1) / P(k) = steps[k] × level - cutpoints[k].

For adjacent categories each step is one. In Anderson's (1984) ordered stereotype model the steps
are estimated, none is negative, and they sum to one.
"""

import numpy as np

from heterofit.numerics.arrays import Array, draw_categories, softmax
from heterofit.ordinal.link import Ladder, Link


def _probabilities(ladder: Ladder, level: Array) -> Array:
    layout, cutpoints, steps = ladder
    logs = layout.climbed(steps) * level[..., None] - layout.climbed(cutpoints)
    return softmax(np.where(layout.offered, logs, -np.inf))


def at_most(ladder: Ladder, level: Array) -> Array:
    return _probabilities(ladder, level).cumsum(axis=-1)[..., :-1].clip(max=1.0)


def draw(ladder: Ladder, level: Array, rng: np.random.Generator) -> Array:
    return draw_categories(_probabilities(ladder, level), rng)


ADJACENT = Link(
    name="adjacent",
    title="an adjacent-categories",
    effect="Log odds of the next answer up",
    scored=False,
    unit=lambda cuts: cuts**-0.5,
    at_most=at_most,
    draw=draw,
)
STEREOTYPE = Link(
    name="stereotype",
    title="an ordered stereotype",
    effect="Log odds of the highest answer against the lowest",
    scored=True,
    unit=lambda cuts: cuts**0.5,
    at_most=at_most,
    draw=draw,
)
