"""Does the chart describe its own data? Its z-scores should be standard normal everywhere.

A fault is reported when it is both beyond chance and large enough to see on the chart. Errors
are clustered by subject, since a subject's z-scores move together.
"""

import numpy as np
import pandas as pd
from scipy import special

from heterofit.numerics.arrays import Array

_BEYOND_CHANCE = 3.3
_MEAN_OFF = 0.25
_SD_OFF = 1.3
_TAIL_OFF = 1.5


def stretches(x: Array, count: int | None = None) -> list[Array]:
    """Row numbers in stretches of x of about equal size, with ties kept together."""
    count = count or int(np.clip(np.sqrt(len(x)) / 2.5, 1, 40))
    edges = np.unique(np.quantile(x, np.linspace(0, 1, count + 1)[1:-1]))
    place = np.searchsorted(edges, x, side="left")
    return [np.flatnonzero(place == k) for k in np.unique(place)]


def _departure(values: Array, variance: float, subject: Array) -> float:
    """How many standard errors the mean of some values is from zero."""
    clustered = (np.bincount(subject, values - values.mean()) ** 2).sum()
    return abs(values.sum()) / np.sqrt(max(clustered, variance * len(values)))


def faults(z: Array, x: Array, subject: Array, x_name: str) -> list[str]:
    shifted, scaled = [], []
    for rows in stretches(x):
        low, high, scores = x[rows].min(), x[rows].max(), z[rows]
        where = f"{x_name} is {low:.3g}" + (f" to {high:.3g}" if high > low else "")
        mean = scores.mean()
        if abs(mean) > _MEAN_OFF and _departure(scores, 1, subject[rows]) > _BEYOND_CHANCE:
            shifted.append((abs(mean), where, mean))
        if len(rows) >= 8:
            sd = scores.std(ddof=1)
            effective = len(np.unique(subject[rows]))
            # Wilson and Hilferty's normal approximation to a sample variance.
            chance = abs(sd ** (2 / 3) - 1) / np.sqrt(2 / (9 * effective))
            if not 1 / _SD_OFF < sd < _SD_OFF and chance > _BEYOND_CHANCE:
                scaled.append((abs(np.log(max(sd, 1e-9))), where, sd))
    notes = []
    if shifted:
        _, where, mean = max(shifted)
        notes.append(
            f"The mean curve misses the data: where {where}, the measurements are {abs(mean):.1f} "
            f"SD {'above' if mean > 0 else 'below'} it on average. Try a larger df, "
            f"knots='quantile', a transformation of {x_name}, or a looser shape."
        )
    if scaled:
        _, where, sd = max(scaled)
        notes.append(
            f"The centiles are too {'narrow' if sd > 1 else 'wide'} where {where}: the z-scores "
            f"there have an SD of {sd:.2f}, not 1. Try another index, a larger df or a looser "
            "shape in sd, or other random effects."
        )
    for side, name in ((-1, "below the 3rd"), (1, "above the 97th")):
        beyond = side * z > special.ndtri(0.97)
        large = not 0.03 / _TAIL_OFF < beyond.mean() < 0.03 * _TAIL_OFF
        if large and _departure(beyond - 0.03, 0.03 * 0.97, subject) > _BEYOND_CHANCE:
            notes.append(
                f"{beyond.mean():.1%} of the measurements lie {name} centile, not 3%. The errors "
                "may be skewed or heavy-tailed; try transforming the response."
            )
    return notes


def shares_below(z: Array, probs: list[float]) -> pd.DataFrame:
    below = np.array([(z < special.ndtri(p)).sum() for p in probs])
    table = {"observed": below / len(z), "rows_below": below}
    return pd.DataFrame(table, pd.Index(probs, name="centile"))
