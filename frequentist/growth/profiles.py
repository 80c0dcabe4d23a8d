"""Profile-likelihood limits for the SD of a random effect."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import optimize

from heterofit.numerics.arrays import Array

_STIFFNESS = 10.0

Spring = Callable[[Array], tuple[float, Array]]
"""From a root of the effects' covariance to a term for the log-likelihood, and its gradient."""
Pulled = Callable[[Spring], tuple[Array, float]]
"""Maximises with that term. Returns the root, and how far the plain log-likelihood has fallen."""


def sd_limits(
    pulled: Pulled, loading: Array, sd: float, se: float, z: float
) -> tuple[float, float]:
    """The SD is the length of ``loading @ root``.

    It is no coordinate that could be held, so a spring pulls it. Wherever the spring leaves it, the
    maximum lies on the profile.
    """
    stiffness = _STIFFNESS / se**2

    @cache
    def reached(rest: float) -> tuple[float, float]:
        def spring(root: Array) -> tuple[float, Array]:
            length = max(float(np.linalg.norm(row := loading @ root)), 1e-12 * se)
            pull = stiffness * (rest - length)
            return -pull * (rest - length) / 2, pull * np.outer(loading, row) / length

        if rest == sd:
            return sd, -z
        root, fall = pulled(spring)
        return float(np.linalg.norm(loading @ root)), np.sqrt(2 * max(fall, 0.0)) - z

    def limit(side: int) -> float:
        inner = sd
        for doubling in range(8):
            outer = max(sd + side * 1.3 * z * se * 2**doubling, 0.0)
            if reached(outer)[1] > 0:
                rest = optimize.brentq(lambda v: reached(v)[1], inner, outer, xtol=0.03 * se)
                return reached(rest)[0]
            if (inner := outer) == 0:
                break
        return np.inf if side > 0 else 0.0

    return limit(-1), limit(1)
