"""Algorithms A and S of ISO 5725-5 and ISO 13528, which no outlying unit can drag far."""

import numpy as np
from scipy import special

from heterofit.numerics.arrays import Array

_CUT = 1.5
_ROUNDS = 1000


def algorithm_a(values: Array) -> tuple[float, float]:
    """A robust mean and SD. The SD is NaN for fewer than three values, or if most are equal."""
    centre = float(np.median(values))
    sd = float(np.median(np.abs(values - centre)) / special.ndtri(0.75) or values.std())
    if len(values) < 3:
        return centre, np.nan
    # The variance of a standard normal that is clipped there. The standards round this to 1.134.
    gain = (special.chdtr(3, _CUT**2) + _CUT**2 * special.chdtrc(1, _CUT**2)) ** -0.5
    for _ in range(_ROUNDS):
        clipped = np.clip(values, centre - _CUT * sd, centre + _CUT * sd)
        moves = clipped.mean() - centre, gain * clipped.std(ddof=1) - sd
        centre, sd = centre + moves[0], sd + moves[1]
        if max(map(abs, moves)) <= 1e-10 * sd:
            break
    return centre, sd if sd > 1e-9 * values.std() else np.nan


def algorithm_s(sds: Array, df: Array) -> float:
    """A robust pooled SD, from SDs with these degrees of freedom."""
    if not len(sds):
        return np.nan
    cut = special.chdtri(df, 0.1) / df
    kept = special.chdtr(df + 2, df * cut) + 0.1 * cut
    pooled = float(np.median(sds) or np.sqrt(np.mean(sds**2)))
    for _ in range(_ROUNDS):
        squares = np.minimum(sds**2, cut * pooled**2) / kept
        before, pooled = pooled, float(np.sqrt(np.average(squares, weights=df)))
        if abs(pooled - before) <= 1e-10 * pooled:
            break
    return pooled if pooled > 1e-9 * sds.max() else np.nan
