"""Standard errors and intervals from the information: Wald's, Satterthwaite's and profiles."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import optimize, special

from heterofit.growth.data import Curves, square_roots
from heterofit.numerics.arrays import Array

_STIFFNESS = 10.0

Spring = Callable[[Array], tuple[float, Array]]
"""From a root of the effects' covariance to a term for the log-likelihood, and its gradient."""
Pulled = Callable[[Spring], tuple[Array, float]]
"""Maximises with that term. Returns the root, and how far the plain log-likelihood has fallen."""
STEP = 1e-4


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


def moved_roots(root: Array, moves: Array) -> Array:
    """Roots of the covariance after each change to its lower triangle."""
    changes = np.zeros((len(moves), *root.shape))
    changes[:, *np.tril_indices(len(root))] = moves
    return square_roots(root @ root.T + changes + np.tril(changes, -1).mT)


def errors(values: Array) -> Array:
    """Standard errors from quantities' values under the nudged sets."""
    return np.linalg.norm(values - values[0], axis=0) / STEP


def term_intervals(sets: Curves, tail: float) -> tuple[Array, Array, Array]:
    """The se, lower and upper limits of each term: Wald's, on a scale that suits its range."""
    point, se, z = sets.terms()[0], errors(sets.terms()), -special.ndtri(tail)
    lower, upper = point - z * se, point + z * se
    p, q = sets.beta.shape[1], sets.root.shape[1]
    sds, correlations = slice(p, p + q), slice(p + q, p + q * (q + 1) // 2)
    # Satterthwaite's scaled chi-square, except near zero, where it has no sensible upper limit.
    variance, error = point[sds] ** 2, errors(sets.terms()[:, sds] ** 2)
    df = np.maximum(2 * (variance / error) ** 2, 1e-9)
    clear = df > 2 * z**2
    low, high = (variance * df / special.chdtri(np.maximum(df, 1), t) for t in (tail, 1 - tail))
    lower[sds] = np.sqrt(np.where(clear, low, 0.0))
    upper[sds] = np.sqrt(np.where(clear, high, variance + z * error))
    se[sds] = np.minimum(se[sds], np.sqrt(error))
    inside = np.abs(point[correlations]) < 1 - 1e-6
    correlation = np.where(inside, point[correlations], 0.0)
    reach = np.where(inside, z * se[correlations] / (1 - correlation**2), np.inf)
    lower[correlations] = np.tanh(np.arctanh(correlation) - reach)
    upper[correlations] = np.tanh(np.arctanh(correlation) + reach)
    se[correlations] = np.minimum(se[correlations], 1.0)
    return se, lower, upper


def covariance_root(information: Array) -> Array:
    # A direction that the data do not determine gets a very large error, not none.
    information = information + 1e-8 * np.eye(len(information))
    norms = np.sqrt(np.abs(np.diag(information)))
    values, vectors = np.linalg.eigh(information / np.outer(norms, norms))
    return vectors / np.sqrt(np.maximum(values, 1e-11)) / norms[:, None]
