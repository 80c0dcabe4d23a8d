"""Proportional odds: logit P(answer ≤ k) = cutpoints[k] - level."""

import numpy as np

from heterofit.numerics.arrays import Array
from heterofit.ordinal.link import Ladder, Link


def at_most(ladder: Ladder, level: Array) -> Array:
    from scipy import special  # describing a model should not wait for SciPy

    return special.expit(ladder.layout.spread(ladder.cutpoints) - level[..., None])


def draw(ladder: Ladder, level: Array, rng: np.random.Generator) -> Array:
    latent = level + rng.logistic(size=level.shape)
    return (ladder.layout.spread(ladder.cutpoints) < latent[..., None]).sum(axis=-1)


LOGIT = Link(
    name="logit",
    title="a proportional-odds",
    effect="Log odds of a higher answer",
    scored=False,
    unit=lambda cuts: 1.0,
    at_most=at_most,
    draw=draw,
)
