"""The mixture's log-likelihood, with its analytic gradient and Hessian, under any link.

Equation (7) of Preedalikit et al. (2023), with a weight w for each subject i:

    log L = Σᵢ wᵢ log Σ_r π_r Πⱼ θ_ijr(yᵢⱼ)

θ_ijr(k) is the probability of answer k to item j in cluster r, under the structure and the link.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from frequentist.compiling import kernel, step
from frequentist.kernels import to_shares
from frequentist.ordinal.links.steps import (
    LinkRecord,
    Slopes,
    carry_score,
    common_term,
    differentiate,
    finish,
    log_density,
    own_share,
    tabulate,
)
from frequentist.ordinal.membership import Groups, log_priors, normalise
from heterofit.numerics.arrays import Array

VALUE, EM, NEWTON = 0, 1, 2
"""How much to compute. EM's Hessian is that of the expected complete-data likelihood (11)."""
_NEGLIGIBLE = 1e-13


class Cells(NamedTuple):
    """The data by pattern, and where the parameters are."""

    link: LinkRecord
    cuts: int
    """How many parameters the link has."""
    span: int
    """How many runs a pattern has."""
    design: Array
    """By run: a one, then the standardised covariates."""
    weights: Array
    places: Array
    """By cluster, where its own parameters are in the vector of all.

    A cluster's own are the link's, the coefficients of the design, the item effects and those
    of membership. The place past the vector's end stands for a parameter that is held at zero.
    """
    groups: Groups
    penalty: Array
    """The matrix of a quadratic penalty on the vector. It may be empty."""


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
    link, _cuts, _span, design, weights, places, groups, penalty = cells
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
    priors = log_priors(groups, own)
    normalise(groups, priors, weights, places, gradient, information)
    for a, b in np.ndindex(penalty.shape):
        value -= vector[a] * penalty[a, b] * vector[b] / 2
        gradient[a] -= penalty[a, b] * vector[b]
        information[a, b] += penalty[a, b]

    for i in range(len(weights)):
        value += weights[i] * _expect(cells, tables, own, priors, i, memberships)
        if order == VALUE:
            continue
        _add_clusters(cells, tables, own, i, memberships, slopes, mean_score, order)
        _add_pattern(weights[i], mean_score, gradient, information, order)

    whole = _assemble(places, slopes.information, information)
    finish(link, vector, gradient, whole)
    return Evaluation(value, gradient[:size].copy(), whole, memberships)


@kernel
def by_pattern(cells: Cells, vector: Array, chosen: Array, scores: Array) -> Array:
    """The log densities of some patterns. Their scores go in ``scores``, unless that is empty."""
    link, _cuts, span, design, weights, places, groups, _penalty = cells
    (clusters, width), size = places.shape, len(vector)
    memberships, score = np.empty((len(weights), clusters)), np.empty(size + 1)
    slopes = Slopes(np.empty(width), np.empty(width), np.zeros((clusters, width, width)))
    own, densities = _by_cluster(vector, places), np.empty(len(chosen))
    tables, priors = tabulate(link, own, design.shape[1]), log_priors(groups, own)
    first = width - groups.design.shape[1]
    for k, i in enumerate(chosen):
        densities[k] = _expect(cells, tables, own, priors, i, memberships)
        _add_clusters(cells, tables, own, i, memberships, slopes, score, EM)
        for run in range(i * span, (i + 1) * span):
            densities[k] += own_share(link, own, run, score)
        g = groups.of_pattern[i]
        for r, a in np.ndindex(clusters, width - first):
            score[places[r, first + a]] -= math.exp(priors[g, r]) * groups.design[g, a]
        carry_score(link, vector, score)
        for a in range(scores.shape[1]):
            scores[k, a] = score[a]
    return densities


@kernel
def run_densities(cells: Cells, vector: Array) -> Array:
    """Each run's log density in the first cluster."""
    link, own, unused = cells.link, _by_cluster(vector, cells.places), np.zeros(len(vector) + 1)
    tables, densities = tabulate(link, own, cells.design.shape[1]), np.empty(len(cells.design))
    for i in range(len(densities)):
        densities[i] = log_density(link, tables, cells.design, own, i, 0)
        densities[i] += own_share(link, own, i, unused)
    return densities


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
def _expect(cells: Cells, tables: Any, own: Array, priors: Array, i: int, logs: Array) -> float:
    """The E step, equation (10): Z_ir = π_r Πⱼ θ_ijr / Σ_s π_s Πⱼ θ_ijs.

    It fills row i with those, and returns the log density less the common term.
    """
    for r in range(len(own)):
        logs[i, r] = priors[cells.groups.of_pattern[i], r]
        for run in range(i * cells.span, (i + 1) * cells.span):
            logs[i, r] += log_density(cells.link, tables, cells.design, own, run, r)
    return to_shares(logs, i)


@step
def _add_clusters(
    cells: Cells,
    tables: Any,
    own: Array,
    i: int,
    memberships: Array,
    slopes: Slopes,
    mean_score: Array,
    order: int,
) -> None:
    link, cuts, span, design, weights, places, groups, _penalty = cells
    first = places.shape[1] - groups.design.shape[1]
    _clear(mean_score)
    for r in range(len(places)):
        if memberships[i, r] < _NEGLIGIBLE:
            continue
        share = weights[i] * memberships[i, r]
        _clear(slopes.score)
        for run in range(i * span, (i + 1) * span):
            if span > 1:  # the tables remember only the last run
                log_density(link, tables, design, own, run, r)
            _clear(slopes.with_level)
            in_level = differentiate(link, tables, run, r, share, slopes)
            _carry_to_coefficients(design, cuts, run, r, in_level, slopes)
        for a in range(groups.design.shape[1]):
            slopes.score[first + a] = groups.design[groups.of_pattern[i], a]
        _add_cluster(places, r, memberships[i, r], share, slopes, mean_score, order)


@step
def _carry_to_coefficients(
    design: Array, cuts: int, i: int, r: int, in_level: tuple[float, float], slopes: Slopes
) -> None:
    """The chain rule from the level to the design's coefficients."""
    score, with_level, information = slopes
    (level_score, level_information), columns = in_level, design.shape[1]
    for a in range(columns):
        score[cuts + a] += level_score * design[i, a]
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
