"""EM for a table of probabilities by cluster, item and answer, hastened by extrapolation.

A cluster's row has its probabilities, the cutpoints and item effects of the ordinal model, and
its parameters of membership.
"""

import math
from typing import NamedTuple

import numpy as np

from frequentist.compiling import kernel, step
from frequentist.ordinal.em import Climb
from frequentist.ordinal.links.steps import LinkRecord
from frequentist.ordinal.membership import Groups, fit_membership, log_priors
from frequentist.ordinal.tabular.items import FLOOR, Pull, fit_item, price_item
from heterofit.numerics.arrays import Array
from heterofit.ordinal.patterns import Bundles

_RUN = 16
"""The product of this many probabilities cannot underflow."""


class Tally(NamedTuple):
    link: LinkRecord
    """Only its class matters."""
    answers: Array
    """By pattern and item, the answer's place in a row. The place after the last is a gap."""
    bundles: Bundles
    weights: Array
    groups: Groups
    pull: Pull


@kernel
def expect(tally: Tally, rows: Array, priors: Array, counts: Array, shares: Array) -> Array:
    """Each pattern's log density. Fills its memberships, and adds up the expected counts."""
    (combinations, chosen), clusters, size = tally.bundles, len(rows), counts.shape[1] - 1
    table, sums = np.ones((clusters, len(combinations))), np.zeros((clusters, len(combinations)))
    before, densities = np.empty(priors.shape), np.zeros(len(chosen))
    length = _RUN // combinations.shape[1]
    for r, c in np.ndindex(table.shape):
        for a in range(combinations.shape[1]):
            table[r, c] *= rows[r, combinations[c, a]] if combinations[c, a] < size else 1.0
    for g, r in np.ndindex(priors.shape):
        before[g, r] = max(math.exp(priors[g, r]), 1e-60)
    for i in range(len(chosen)):
        for r in range(clusters):
            shares[i, r] = before[tally.groups.of_pattern[i], r]
        for first in range(0, chosen.shape[1], length):
            mass, run = 0.0, chosen[i, first : first + length]
            for r in range(clusters):
                product = shares[i, r]
                for j in range(len(run)):
                    product *= table[r, run[j]]
                shares[i, r] = product
                mass += product
            densities[i] += math.log(mass)
            for r in range(clusters):
                shares[i, r] /= mass
        for r in range(clusters):
            share = tally.weights[i] * shares[i, r]
            for j in range(chosen.shape[1]):
                sums[r, chosen[i, j]] += share
    for r, c in np.ndindex(sums.shape):
        for a in range(combinations.shape[1]):
            counts[r, combinations[c, a]] += sums[r, c]
    return densities


@kernel
def _sweep(tally: Tally, rows: Array, after: Array) -> float:
    """One step of EM. Returns the penalised log-likelihood before it."""
    pull, clusters, value = tally.pull, len(rows), 0.0
    for j in range(len(pull.starts) - 1):
        value -= price_item(tally.link, pull, rows, j)
    if not value > -math.inf:
        return value
    counts = np.zeros((clusters, pull.starts[-1] + 1))
    priors, shares = log_priors(tally.groups, rows), np.empty((len(tally.weights), clusters))
    densities = expect(tally, rows, priors, counts, shares)
    for i in range(len(densities)):
        value += tally.weights[i] * densities[i]
    for r, a in np.ndindex(rows.shape):
        after[r, a] = rows[r, a]
    for j in range(len(pull.starts) - 1):
        fit_item(tally.link, pull, counts, after, j)
    ridge = pull.membership_ridge
    return value - fit_membership(tally.groups, tally.weights, ridge, priors, shares, after)


@step
def _extrapolate(starts: Array, first: Array, second: Array, third: Array, most: float) -> float:
    """Overwrite the first of three successive points with where they lead. Returns the stride."""
    change = bend = 0.0
    for r, c in np.ndindex(len(first), starts[-1]):
        change += (second[r, c] - first[r, c]) ** 2
        bend += (third[r, c] - 2 * second[r, c] + first[r, c]) ** 2
    stride = min(max(math.sqrt(change / (bend + 1e-300)), 1.0), most)
    for r, a in np.ndindex(first.shape):
        once, twice = second[r, a] - first[r, a], third[r, a] - 2 * second[r, a] + first[r, a]
        first[r, a] += 2 * stride * once + stride**2 * twice
        if starts[-1] <= a < 2 * starts[-1]:  # the ordinal model follows in the next M step
            first[r, a] = third[r, a]
    for r, j in np.ndindex(len(first), len(starts) - 1):
        mass = 0.0
        for c in range(starts[j], starts[j + 1]):
            first[r, c] = max(first[r, c], third[r, c] / 10, FLOOR)  # EM cannot leave a zero
            mass += first[r, c]
        for c in range(starts[j], starts[j + 1]):
            first[r, c] /= mass
    return stride


@kernel
def climb(tally: Tally, start: Array, max_iter: int, tolerance: float) -> Climb:
    """SQUAREM (Varadhan and Roland 2008), with a leap kept only if it gains."""
    here, second, third, most = start.copy(), start.copy(), start.copy(), 4.0
    value, quiet = _sweep(tally, here, second), 0
    for _ in range(max_iter if math.isfinite(value) else 0):
        plain = _sweep(tally, second, third)
        stride = _extrapolate(tally.pull.starts, here, second, third, most)
        _sweep(tally, here, second)  # a plain step settles what the leap has disturbed
        here, second = second, here
        before, value = value, _sweep(tally, here, second)
        if value >= plain:
            most = 3 * most if stride == most else most
        else:
            here, third, most = third, here, max(stride / 3, 1.5)
            value = _sweep(tally, here, second)
        quiet = quiet + 1 if value - before < max(tolerance, 1e-14 * abs(value)) else 0
        if quiet == 2:
            return Climb(here, value, math.isfinite(value))
    return Climb(here, value, False)
