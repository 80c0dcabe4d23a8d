"""Signs, in the answers themselves, that the items differ in ways that a model forbids."""

import numpy as np
from scipy import special

from heterofit.errors import listing
from heterofit.numerics.arrays import Array
from heterofit.ordinal.data import OrdinalData

_ALPHA = 0.005
_FAR = 0.5
"""SDs of the answers, between two items' means."""
_OPPOSED = -0.2
_DOOR = "latent_classes (the command without --formula) finds a structure that suits the data."


def item_doubts(data: OrdinalData) -> list[str]:
    if data.structure.has_profiles or data.varying or len(data.items) < 2:
        return []
    given, counts = data.given, data.given.sum(axis=0)
    places = np.where(given, data.places[data.y], 0.0)
    means = places.sum(axis=0) / counts
    centred = np.where(given, places - means, 0.0)
    if data.clusters > 1 and (opposed := _opposed(data, centred)):
        return opposed
    return [] if data.structure.effect_columns > 1 else _unequal(data, means, centred)


def _unequal(data: OrdinalData, means: Array, centred: Array) -> list[str]:
    counts, spread = data.given.sum(axis=0), np.sqrt((centred**2).sum() / data.n_obs)
    gaps, errors = means[:, None] - means, spread * np.sqrt(1 / counts[:, None] + 1 / counts)
    clear = (gaps > _FAR * spread) & (gaps > -special.ndtri(_ALPHA / gaps.size) * errors)
    if not clear.any():
        return []
    high, low = np.unravel_index(np.where(clear, gaps, 0).argmax(), gaps.shape)
    return [
        f"This model takes all items to be answered alike, but {data.items[high]} is answered "
        f"{gaps[high, low]:.1f} steps higher than {data.items[low]} on average. Use "
        f"item_effects='shared' or 'by_cluster' (--item-effects). {_DOOR}"
    ]


def _opposed(data: OrdinalData, centred: Array) -> list[str]:
    """Clusters that differ only in level make every pair of items rise and fall together."""
    squares = (centred**2).T @ data.given
    correlations = centred.T @ centred / np.sqrt(squares * squares.T + 1e-300)
    pairs, items = data.given.T.astype(float) @ data.given, len(data.items)
    clear = correlations * np.sqrt(pairs) < special.ndtri(_ALPHA / (items * (items - 1) / 2))
    clear &= correlations < _OPPOSED
    if not clear.any():
        return []
    side = np.linalg.eigh(correlations)[1][:, -1] > 0
    side = side if (2 * side.sum(), side[0]) < (items, True) else ~side
    against = side & (correlations[:, ~side].mean(axis=1) < _OPPOSED / 4)
    first, second = np.unravel_index(np.where(clear, correlations, 0).argmin(), clear.shape)
    turned = f", or reverse {listing(data.items[against], 12)} (--reverse)" if against.any() else ""
    return [
        f"Some items run in opposite directions: {data.items[first]} and {data.items[second]} "
        f"have a correlation of {correlations[first, second]:.2f}. This model's clusters are high "
        "or low on all items at once, so it can miss the groups that are there. Use "
        f"item_effects='by_cluster' (--item-effects){turned}. {_DOOR}"
    ]
