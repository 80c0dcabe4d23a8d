"""Proportional odds: logit P(answer ≤ k) = cutpoints[k] - level."""

import numpy as np

from heterofit.numerics.arrays import Array
from heterofit.ordinal.link import Link


def at_most(cutpoints: Array, level: Array) -> Array:
    from scipy import special  # describing a model should not wait for SciPy

    return special.expit(cutpoints - level[..., None])


def draw(cutpoints: Array, level: Array, rng: np.random.Generator) -> Array:
    return (cutpoints < (level + rng.logistic(size=level.shape))[..., None]).sum(axis=-1)


LOGIT = Link("logit", at_most, draw)
