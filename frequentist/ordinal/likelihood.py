"""The mixture's log-likelihood (7), with its analytic gradient and Hessian, under any link."""

import math
from typing import NamedTuple

import numpy as np

from frequentist.compiling import kernel, step
from frequentist.kernels import largest
from frequentist.ordinal.links.steps import (
    Link,
    Slopes,
    common_term,
    differentiate,
    log_joint,
    tabulate,
)
from heterofit.numerics.arrays import Array

VALUE, EM, NEWTON = 0, 1, 2
"""How much to compute. EM's Hessian is that of the expected complete-data likelihood (11)."""
_NEGLIGIBLE = 1e-13


class Cells(NamedTuple):
    """The data by pattern, and where the parameters are."""

    link: Link
    cuts: int
    design: Array
    """A one, then the standardised covariates."""
    weights: Array
    places: Array
    """By cluster, where its own parameters are in the vector of all.

    A cluster's own are the cutpoints, the coefficients of the design, the item effects and its
    log weight. The place past the vector's end stands for a parameter that is held at zero.
    """


class Evaluation(NamedTuple):
    value: float
    gradient: Array
    information: Array
    """Minus the Hessian."""
    memberships: Array


@kernel
def evaluate(cells: Cells, vector: Array, order: int) -> Evaluation:
    """By Louis's identity, the observed information is the complete-data one less the variance
    of each pattern's score over the clusters. EM's leaves that variance out.
    """
    link, cuts, design, weights, places = cells
    (clusters, width), size = places.shape, len(vector)
    gradient, information = np.zeros(size + 1), np.zeros((size + 1, size + 1))
    memberships, mean_score = np.empty((len(weights), clusters)), np.empty(size + 1)
    slopes = Slopes(np.empty(width), np.empty(width), np.zeros((clusters, width, width)))

    own = _by_cluster(vector, places)
    tables = tabulate(link, own, design.shape[1])
    value = common_term(link, tables, own, gradient, information)
    if value == -math.inf:
        memberships.fill(math.nan)
        return Evaluation(value, gradient, information, memberships)
    value -= _normalise_weights(own, places, weights.sum(), gradient, information)

    for i in range(len(weights)):
        for r in range(clusters):
            memberships[i, r] = log_joint(link, tables, design, own, i, r)
        value += weights[i] * _to_memberships(memberships, i)
        if order == VALUE:
            continue
        _clear(mean_score)
        for r in range(clusters):
            if memberships[i, r] < _NEGLIGIBLE:
                continue
            share = weights[i] * memberships[i, r]
            _clear(slopes.score)
            _clear(slopes.with_level)
            in_level = differentiate(link, tables, i, r, share, slopes)
            _carry_to_coefficients(design, cuts, i, r, in_level, slopes)
            _add_cluster(places, r, memberships[i, r], share, slopes, mean_score, order)
        _add_pattern(weights[i], mean_score, gradient, information, order)

    whole = _assemble(places, slopes.information, information)
    return Evaluation(value, gradient[:size].copy(), whole, memberships)


@step
def _clear(values: Array) -> None:
    for a in range(len(values)):
        values[a] = 0.0


@step
def _by_cluster(vector: Array, places: Array) -> Array:
    own = np.zeros(places.shape)
    for r, a in np.ndindex(places.shape):
        own[r, a] = vector[places[r, a]] if places[r, a] < len(vector) else 0.0
    return own


@step
def _normalise_weights(
    own: Array, places: Array, subjects: float, gradient: Array, information: Array
) -> float:
    """What the log-likelihood loses when the weights are made to sum to one."""
    top, mass = largest(own[:, -1]), 0.0
    for r in range(len(own)):
        mass += math.exp(own[r, -1] - top)
    for r in range(1, len(own)):
        share, place = math.exp(own[r, -1] - top) / mass, places[r, -1]
        gradient[place] -= subjects * share
        information[place, place] += subjects * share
        for s in range(1, r + 1):
            information[place, places[s, -1]] -= (
                subjects * share * math.exp(own[s, -1] - top) / mass
            )
    return subjects * (top + math.log(mass))


@step
def _to_memberships(logs: Array, i: int) -> float:
    """The E step: turn row i into probabilities, and return the log of its sum."""
    top, mass = -math.inf, 0.0
    for r in range(logs.shape[1]):
        top = max(top, logs[i, r])
    for r in range(logs.shape[1]):
        logs[i, r] = math.exp(logs[i, r] - top)
        mass += logs[i, r]
    for r in range(logs.shape[1]):
        logs[i, r] /= mass
    return top + math.log(mass)


@step
def _carry_to_coefficients(
    design: Array, cuts: int, i: int, r: int, in_level: tuple[float, float], slopes: Slopes
) -> None:
    """The chain rule from the level to the design's coefficients, and the log weight's score."""
    score, with_level, information = slopes
    (level_score, level_information), columns = in_level, design.shape[1]
    score[len(score) - 1] = 1.0
    for a in range(columns):
        score[cuts + a] = level_score * design[i, a]
        for cut in range(cuts):
            information[r, cuts + a, cut] += with_level[cut] * design[i, a]
        for b in range(a + 1):
            information[r, cuts + a, cuts + b] += level_information * design[i, a] * design[i, b]
    for item in range(cuts + columns, len(score) - 1):
        for a in range(columns):
            information[r, item, cuts + a] += with_level[item] * design[i, a]


@step
def _add_cluster(
    places: Array,
    r: int,
    membership: float,
    share: float,
    slopes: Slopes,
    mean_score: Array,
    order: int,
) -> None:
    """One cluster's part of the pattern's mean score, and of the score's mean square."""
    score, _, information = slopes
    for a in range(len(score)):
        mean_score[places[r, a]] += membership * score[a]
        pull = share * score[a]
        for b in range(a + 1 if order == NEWTON else 0):
            information[r, a, b] -= pull * score[b]


@step
def _add_pattern(
    weight: float, mean_score: Array, gradient: Array, information: Array, order: int
) -> None:
    """The mean score is the pattern's gradient, and its square completes the variance."""
    for a in range(len(mean_score) - 1):
        pull = weight * mean_score[a]
        gradient[a] += pull
        for b in range(a + 1 if order == NEWTON else 0):
            information[a, b] += pull * mean_score[b]


@step
def _assemble(places: Array, by_cluster: Array, lower: Array) -> Array:
    """Add each cluster's own triangle to that of all the parameters, and make it symmetric."""
    for r, a, b in np.ndindex(by_cluster.shape):
        row, column = max(places[r, a], places[r, b]), min(places[r, a], places[r, b])
        lower[row, column] += by_cluster[r, a, b]
    size = len(lower) - 1
    square = np.empty((size, size))
    for a, b in np.ndindex(size, size):
        square[a, b] = lower[max(a, b), min(a, b)]
    return square
