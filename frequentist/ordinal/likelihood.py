"""The mixture's log-likelihood (7), with its analytic gradient and Hessian.

With F the logistic function, an answer between cutpoints a and b has probability
F(b - η) (1 - F(a - η)) (1 - exp(a - b)). The last factor is the same in every cluster, and the
others are two binary outcomes. So the data are cells: an item, a cutpoint, and the numbers of
answers just above it and on either side of it.
"""

import math
from typing import NamedTuple

import numpy as np

from frequentist.kernels import kernel
from heterofit.numerics.arrays import Array

VALUE, EM, NEWTON = 0, 1, 2
"""How much to compute. EM's Hessian is that of the expected complete-data likelihood (11)."""
_REACH = 70.0


class Cells(NamedTuple):
    starts: Array
    """Where each pattern's cells begin."""
    item: Array
    cut: Array
    above: Array
    total: Array
    design: Array
    """By pattern: a one, then the standardised covariates."""
    weights: Array
    answer_totals: Array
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
    places, design, weights, starts = cells.places, cells.design, cells.weights, cells.starts
    item, cut, above, total = cells.item, cells.cut, cells.above, cells.total
    clusters, width = places.shape
    size, cuts, columns = len(vector), len(cells.answer_totals) - 1, design.shape[1]
    first_item = cuts + columns
    own = np.zeros((clusters, width))
    for r, a in np.ndindex(clusters, width):
        own[r, a] = vector[places[r, a]] if places[r, a] < size else 0.0
    # Measured from the first cutpoint, the sizes do not depend on which cluster is held at zero.
    origin = own[0, 0]
    logits = np.empty((clusters, width - 1 - first_item, cuts))
    odds = np.empty_like(logits)
    for r, j, k in np.ndindex(logits.shape):
        logits[r, j, k] = own[r, first_item + j] - (own[r, k] - origin)
        odds[r, j, k] = math.exp(logits[r, j, k])
    gradient, information = np.zeros(size + 1), np.zeros((size + 1, size + 1))
    value = _shared_terms(cells, own, gradient, information)
    memberships = np.empty((len(weights), clusters))
    if value == -math.inf or logits.max() > _REACH:
        memberships.fill(math.nan)
        return Evaluation(-math.inf, gradient, information, memberships)

    scores, bends = np.empty((clusters, width)), np.empty((clusters, width))
    local, mean_score = np.zeros((clusters, width, width)), np.empty(size + 1)
    scales = np.empty(clusters)
    for i in range(len(weights)):
        top = -math.inf
        for r in range(clusters):
            shift = -origin
            for a in range(columns):
                shift += design[i, a] * own[r, cuts + a]
            shift = min(max(shift, -4 * _REACH), 2 * _REACH)
            scale, log_density, product = math.exp(shift), own[r, -1], 1.0
            for c in range(starts[i], starts[i + 1]):
                log_density += above[c] * (shift + logits[r, item[c], cut[c]])
                factor = 1 + scale * odds[r, item[c], cut[c]]
                for _ in range(total[c]):  # a running product spares most of the logarithms
                    product *= factor
                    if product > 1e200:
                        log_density, product = log_density - math.log(product), 1.0
            scales[r], memberships[i, r] = scale, log_density - math.log(product)
            top = max(top, memberships[i, r])
        mass = 0.0
        for r in range(clusters):
            memberships[i, r] = math.exp(memberships[i, r] - top)
            mass += memberships[i, r]
        value += weights[i] * (top + math.log(mass))
        for r in range(clusters):
            memberships[i, r] /= mass
        if order == VALUE:
            continue

        for a in range(size + 1):
            mean_score[a] = 0.0
        for r in range(clusters):
            share = weights[i] * memberships[i, r]
            if memberships[i, r] < 1e-13:
                continue
            for a in range(width):
                scores[r, a] = bends[r, a] = 0.0
            score_sum = bend_sum = 0.0
            for c in range(starts[i], starts[i + 1]):
                j, k = first_item + item[c], cut[c]
                ratio = scales[r] * odds[r, item[c], k]
                below = 1 / (1 + ratio)
                score = above[c] - total[c] * ratio * below
                bend = share * total[c] * ratio * below * below
                scores[r, k], scores[r, j] = scores[r, k] - score, scores[r, j] + score
                bends[r, k], bends[r, j] = bends[r, k] + bend, bends[r, j] + bend
                score_sum, bend_sum = score_sum + score, bend_sum + bend
                local[r, j, k] -= bend
            scores[r, width - 1] = 1.0
            for k in range(cuts):
                local[r, k, k] += bends[r, k]
            for a in range(columns):
                scores[r, cuts + a] = score_sum * design[i, a]
                for k in range(cuts):
                    local[r, cuts + a, k] -= bends[r, k] * design[i, a]
                for b in range(a + 1):
                    local[r, cuts + a, cuts + b] += bend_sum * design[i, a] * design[i, b]
            for j in range(first_item, width - 1):
                local[r, j, j] += bends[r, j]
                for a in range(columns):
                    local[r, j, cuts + a] += bends[r, j] * design[i, a]
            for a in range(width):
                mean_score[places[r, a]] += memberships[i, r] * scores[r, a]
                # Louis's identity: the observed information is the complete-data one less the
                # variance of the score over the clusters.
                pull = share * scores[r, a]
                for b in range(a + 1 if order == NEWTON else 0):
                    local[r, a, b] -= pull * scores[r, b]
        for a in range(size):
            pull = weights[i] * mean_score[a]
            gradient[a] += pull
            for b in range(a + 1 if order == NEWTON else 0):
                information[a, b] += pull * mean_score[b]

    for r, a, b in np.ndindex(local.shape):
        row, column = max(places[r, a], places[r, b]), min(places[r, a], places[r, b])
        information[row, column] += local[r, a, b]
    square = np.empty((size, size))
    for a, b in np.ndindex(size, size):
        square[a, b] = information[max(a, b), min(a, b)]
    return Evaluation(value, gradient[:size].copy(), square, memberships)


@kernel
def _shared_terms(cells: Cells, own: Array, gradient: Array, information: Array) -> float:
    """The gaps between cutpoints and the weights' normaliser, with their derivatives."""
    value, subjects = 0.0, cells.weights.sum()
    for k in range(1, len(cells.answer_totals) - 1):
        gap, count = own[0, k] - own[0, k - 1], cells.answer_totals[k]
        if not gap > 0:
            return -math.inf
        value += count * math.log(-math.expm1(-gap))
        slope = 1 / math.expm1(gap)
        gradient[k], gradient[k - 1] = gradient[k] + count * slope, gradient[k - 1] - count * slope
        bend = count * slope * (1 + slope)
        information[k, k] += bend
        information[k - 1, k - 1] += bend
        information[k, k - 1] -= bend
    top, mass = own[:, -1].max(), 0.0
    for r in range(len(own)):
        mass += math.exp(own[r, -1] - top)
    for r in range(1, len(own)):
        share, place = math.exp(own[r, -1] - top) / mass, cells.places[r, -1]
        gradient[place] -= subjects * share
        information[place, place] += subjects * share
        for s in range(1, r + 1):
            information[place, cells.places[s, -1]] -= (
                subjects * share * math.exp(own[s, -1] - top) / mass
            )
    return value - subjects * (top + math.log(mass))
