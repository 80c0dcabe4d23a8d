"""Signs that the items differ in ways that a model forbids, or that it has a cluster too many."""

from typing import Any

import numpy as np
from scipy import special

from heterofit.findings import Finding
from heterofit.numerics.arrays import Array
from heterofit.ordinal import wording
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.inference import OrdinalInference

_TINY = 5
_ALPHA = 0.005
_FAR = 0.5
"""SDs of the answers, between two items' means."""
_OPPOSED = -0.2
_THROUGHOUT, _NEARLY_ALL = 5, 0.8
"""Answers, and a share of a cluster."""


def item_doubts(data: OrdinalData) -> list[Finding]:
    if data.structure.has_profiles or data.varying or len(data.items) < 2:
        return []
    given, counts = data.given, data.given.sum(axis=0)
    places = np.where(given, data.places[data.y], 0.0)
    means = places.sum(axis=0) / counts
    centred = np.where(given, places - means, 0.0)
    if data.clusters > 1 and (opposed := _opposed(data, centred)):
        return opposed
    return [] if data.structure.effect_columns > 1 else _unequal(data, means, centred)


def _unequal(data: OrdinalData, means: Array, centred: Array) -> list[Finding]:
    counts, spread = data.given.sum(axis=0), np.sqrt((centred**2).sum() / data.n_obs)
    gaps, errors = means[:, None] - means, spread * np.sqrt(1 / counts[:, None] + 1 / counts)
    clear = (gaps > _FAR * spread) & (gaps > -special.ndtri(_ALPHA / gaps.size) * errors)
    if not clear.any():
        return []
    high, low = np.unravel_index(np.where(clear, gaps, 0).argmax(), gaps.shape)
    return [wording.items_unequal(data.items[high], data.items[low], gaps[high, low])]


def _opposed(data: OrdinalData, centred: Array) -> list[Finding]:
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
    turned = [
        item
        for item, flag in zip(data.items, against, strict=True)
        if flag != (item in data.mirrors)
    ]
    pair = data.items[first], data.items[second], correlations[first, second]
    return [wording.items_opposed(*pair, reverse=turned if against.any() else [])]


def weak_clusters(inference: OrdinalInference) -> list[Finding]:
    """Those that are empty, tiny or a copy of another."""
    data = inference.data
    if data.clusters == 1:
        return []
    expected, faults = inference.membership.sum(axis=0), list[Any]()
    if data.structure.free:  # near even odds, a logit is four times a change in probability
        levels = 4 * inference.probabilities.swapaxes(0, 1)
    else:
        levels = inference.typical.levels(data.x[:: 1 + len(data.x) // 2000]) / data.unit
    for r, size in enumerate(expected):
        twins = [s + 1 for s in range(r) if np.abs(levels[:, r] - levels[:, s]).max() < 0.05]
        if size < _TINY:
            faults.append((r + 1, "empty" if size < 0.5 else "tiny", size, None))
        elif twins:
            faults.append((r + 1, "twin", size, twins[0]))
        elif not (inference.membership.argmax(axis=1) == r).any():
            faults.append((r + 1, "unassigned", size, None))
    sound = max(data.clusters - len(faults), 1)
    return [wording.cluster_weak(*fault, sound=sound) for fault in faults]


def one_answer_clusters(inference: OrdinalInference) -> list[Finding]:
    """Those that are mostly of respondents who give the same answer throughout.

    At an end of the scale many do so in earnest, so there it takes nearly all of a cluster.
    """
    data = inference.data
    if data.clusters == 1 or len(data.chosen) < 3 or not data.questions.on_one_scale:
        return []
    places = data.as_given()
    usual, given = places.max(axis=1), places >= 0
    same = ((places == usual[:, None]) | ~given).all(axis=1) & (given.sum(axis=1) >= _THROUGHOUT)
    assigned, found = inference.membership.argmax(axis=1), []
    for r in np.unique(assigned[same]):
        own = same & (assigned == r)
        share, place = own.sum() / (assigned == r).sum(), np.bincount(usual[own]).argmax()
        at_an_end = place in data.chosen[[0, -1]] and not data.mirrors
        if share >= (_NEARLY_ALL if at_an_end else 0.5) and own.sum() >= _TINY:
            who = data.subjects[own].unique()
            found.append(wording.cluster_of_one_answer(int(r) + 1, share, data.levels[place], who))
    return found
