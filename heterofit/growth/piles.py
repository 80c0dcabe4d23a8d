"""Floors, ceilings and small counts, found from the values alone."""

import numpy as np

from heterofit.numerics.arrays import Array
from heterofit.tables.censoring import Limits

_CHANCE = 0.002
_LEAST_SHARE = 0.005
_MOST_UNDETECTED = 0.3
"""A larger pile is taken at its word, even if it stands apart."""
_COARSE, _SMALL = 6, 30
"""Whole numbers are intervals if their quartiles are closer than the first; or, beside a limit,
than the second."""


def limits_in(values: Array) -> Limits | None:
    """Zero is a floor wherever it is the lowest value. Any other end must hold a pile."""
    if len(distinct := np.unique(values)) < 3:  # with both ends censored, nothing would be left
        return [0.0, None] if distinct.tolist() == [0, 1] else None
    low = _limit(values, known=values.min() == 0)
    high = _limit(-values, known=False)
    return None if low is None and high is None else [low, None if high is None else 0.0 - high]


def _limit(values: Array, known: bool) -> float | None:
    """The lower one. A pile that stands apart, as at half a detection limit, is below the next."""
    end = values.min()
    rest = np.sort(values[values > end])
    count, levels = len(values) - len(rest), np.unique(rest)[:20]
    if not (known or _is_pile(count, end, rest, np.diff(np.r_[end, levels]).min())):
        return None
    gap, beside = rest[0] - end, rest[min(max(10, len(rest) // 30), len(rest) - 1)] - rest[0]
    apart = 2 < count < _MOST_UNDETECTED * len(values) and gap > 2 * max(
        beside, np.diff(levels).min()
    )
    return float(rest[0] if apart and len(levels) > 5 else end)


def _is_pile(count: int, end: float, rest: Array, step: float) -> bool:
    """Whether more share the end than a tail that tapers would leave there, at that rounding."""
    if count < max(3, _LEAST_SHARE * (count + len(rest))):
        return False
    threshold = rest[min(max(10, len(rest) // 10), len(rest) - 1)]
    scale = np.mean(threshold + step / 2 - np.r_[[end] * count, rest[rest <= threshold]])
    # A normal tail falls about half as fast again at its end as at its tenth centile.
    tied = -np.expm1(-1.5 * step / scale)
    return bool(tied ** (count - 1) / count < _CHANCE)


def step_in(values: Array, limits: Limits | None) -> float | None:
    """One, for small counts and for scores."""
    if not np.array_equal(values, values.round()) or (len(np.unique(values)) < 3 and not limits):
        return None
    first, median, third = np.quantile(values, [0.25, 0.5, 0.75])
    small = third - first <= _COARSE and values.min() >= 0 and median < _SMALL
    return 1.0 if small or (limits and third - first < _SMALL) else None
