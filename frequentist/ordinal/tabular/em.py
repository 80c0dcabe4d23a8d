"""EM for a table of probabilities by cluster, item and answer, hastened by extrapolation.

It is equations (7) to (12) of Preedalikit et al. (2023), where θ does not depend on the subject:

    log L = Σᵢ wᵢ log Σ_r π_r Πⱼ P_rj(yᵢⱼ)

A cluster's row has its probabilities, the cutpoints and item effects of the ordinal model, and
its parameters of membership.

The probabilities P are drawn towards those of the ordinal model, Q, by a penalty of a KL(Q, P) for
each cluster. Given expected counts N that sum to n, the best P is (N + a Q) / (n + a). With a = 0
it is free, and with an infinite a it is Q. An unordered item has no Q.
"""

import math
from typing import NamedTuple

import numpy as np

from frequentist.compiling import kernel, step
from frequentist.kernels import capped_step
from frequentist.ordinal.estimate import Climb
from frequentist.ordinal.links.steps import LinkRecord, answer_table
from frequentist.ordinal.membership import Groups, fit_membership, log_priors
from heterofit.numerics.arrays import Array
from heterofit.ordinal.patterns import Bundles

FLOOR = 1e-15
_RUN = 16
"""The product of this many probabilities cannot underflow."""


class Pull(NamedTuple):
    starts: Array
    """Where each item's probabilities begin in a row."""
    strength: float
    effect_ridge: float
    membership_ridge: float
    extra: Array
    """Answers added to each cluster's, where there is no other pull."""
    ordered: Array
    """By item."""


@step
def _ordinal(pull: Pull, rows: Array, j: int) -> Array:
    """Item j's cutpoints, and then each cluster's effect on it."""
    size, items = pull.starts[-1], len(pull.starts) - 1
    cuts = pull.starts[j + 1] - pull.starts[j] - 1
    values = np.empty(cuts + len(rows))
    for k in range(cuts):
        values[k] = rows[0, size + pull.starts[j] - j + k]
    for r in range(len(rows)):
        values[cuts + r] = rows[r, 2 * size - items + j]
    return values


@kernel
def _tabulate(link: LinkRecord, pull: Pull, values: Array, tables: Array) -> float:
    """Fill each cluster's table. Returns the effects' penalty, or inf if one is out of range."""
    cuts, total, squares = tables.shape[1] - 1, 0.0, 0.0
    for r in range(len(tables)):
        if not answer_table(link, values[:cuts], values[cuts + r], tables[r]):
            return math.inf
        for k in range(cuts + 1):
            tables[r, k, -1] = max(tables[r, k, -1], FLOOR)
        total, squares = total + values[cuts + r], squares + values[cuts + r] ** 2
    return pull.effect_ridge * (squares - total**2 / len(tables)) / 2


@kernel
def price_item(link: LinkRecord, pull: Pull, rows: Array, j: int) -> float:
    """The penalty."""
    first, answers, price = pull.starts[j], pull.starts[j + 1] - pull.starts[j], 0.0
    if pull.strength == 0 or not pull.ordered[j]:
        for r, k in np.ndindex(len(rows), answers):
            if pull.extra[first + k]:
                price -= pull.extra[first + k] * math.log(rows[r, first + k])
        return price
    tables = np.empty((len(rows), answers, answers + 1))
    price = _tabulate(link, pull, _ordinal(pull, rows, j), tables)
    if price + pull.strength < math.inf:
        for r, k in np.ndindex(len(rows), answers):
            q = tables[r, k, -1]
            price += pull.strength * q * math.log(q / rows[r, first + k])
    return price


@kernel
def _gain(strength: float, counts: Array, totals: Array, tables: Array) -> float:
    """What the M step maximises, with P at its best for Q."""
    value = 0.0
    for r, k in np.ndindex(counts.shape):
        q = tables[r, k, -1]
        value += float(counts[r, k]) * math.log(q)
        if strength < math.inf:
            both = float(counts[r, k] + strength * q)
            value += both * math.log(both / (q * (totals[r] + strength)))
    return value


@step
def _direction(pull: Pull, values: Array, counts: Array, totals: Array, tables: Array) -> Array:
    """By Fisher's scoring."""
    (clusters, answers), a = counts.shape, pull.strength
    gradient, information = np.zeros(len(values)), np.zeros((len(values), len(values)))
    cuts = answers - 1
    for r, k in np.ndindex(clusters, answers):
        q, n = tables[r, k, -1], totals[r]
        residual = counts[r, k] / q - n
        if a < math.inf:
            residual, n = a * math.log1p(residual / (n + a)), n * a / (n + a)
        for u in range(answers):
            if tables[r, k, u] == 0:
                continue
            row = u + r * (u == cuts)
            gradient[row] += residual * tables[r, k, u]
            for v in range(u + 1):
                information[row, v + r * (v == cuts)] += n / q * tables[r, k, u] * tables[r, k, v]
    for r, s in np.ndindex(clusters, clusters):
        bend = pull.effect_ridge * ((r == s) - 1 / clusters)
        gradient[cuts + r] -= bend * values[cuts + s]
        information[cuts + r, cuts + s] += bend
    capped_step(information, gradient)
    return gradient


@kernel
def _improve(
    link: LinkRecord, pull: Pull, counts: Array, totals: Array, rows: Array, j: int
) -> Array:
    """One step for the ordinal model, halved until it gains. Returns the tables there."""
    (clusters, answers), size, items = counts.shape, pull.starts[-1], len(pull.starts) - 1
    values, tables = _ordinal(pull, rows, j), np.empty((clusters, answers, answers + 1))
    before = -_tabulate(link, pull, values, tables)
    before += _gain(pull.strength, counts, totals, tables)
    change, trial = _direction(pull, values, counts, totals, tables), values.copy()
    for halved in range(12):
        for a in range(len(values)):
            trial[a] = values[a] + change[a] * (0.5**halved if halved < 11 else 0.0)
        price = _tabulate(link, pull, trial, tables)
        if (
            price < math.inf
            and _gain(pull.strength, counts, totals, tables) - price > before - 1e-9
        ):
            break
    for r in range(clusters):
        for k in range(answers - 1):
            rows[r, size + pull.starts[j] - j + k] = trial[k]
        rows[r, 2 * size - items + j] = trial[answers - 1 + r]
    return tables


@kernel
def fit_item(link: LinkRecord, pull: Pull, expected: Array, rows: Array, j: int) -> None:
    first, answers, a = pull.starts[j], pull.starts[j + 1] - pull.starts[j], pull.strength
    counts, totals = np.empty((len(rows), answers)), np.zeros(len(rows))
    for r, k in np.ndindex(counts.shape):
        counts[r, k] = expected[r, first + k] + pull.extra[first + k] + 1e-12
        totals[r] += counts[r, k]
    if a == 0 or not pull.ordered[j]:
        for r, k in np.ndindex(counts.shape):
            rows[r, first + k] = max(counts[r, k] / totals[r], FLOOR)
        return
    tables = _improve(link, pull, counts, totals, rows, j)
    for r, k in np.ndindex(counts.shape):
        q = tables[r, k, -1]
        rows[r, first + k] = q if a == math.inf else (counts[r, k] + a * q) / (totals[r] + a)


class Tally(NamedTuple):
    link: LinkRecord
    """Only its class matters."""
    answers: Array
    """By pattern and item, the answer's place in a row. The place after the last is a gap."""
    covers: Array
    """For each place after that, which is a joint answer with a gap: those that it may be."""
    bundles: Bundles
    weights: Array
    groups: Groups
    pull: Pull


@step
def _with_gaps(covers: Array, rows: Array) -> Array:
    """Each cluster's probability of every place."""
    size = covers.shape[1]
    cells = np.zeros((len(rows), size + 1 + len(covers)))
    for r, c in np.ndindex(len(rows), size):
        cells[r, c], cells[r, size] = rows[r, c], 1.0
        for v in range(len(covers)):
            cells[r, size + 1 + v] += covers[v, c] * rows[r, c]
    return cells


@kernel
def expect(tally: Tally, rows: Array, priors: Array, counts: Array, shares: Array) -> Array:
    """Each pattern's log density. Fills its memberships, and adds up the expected counts."""
    (combinations, chosen), clusters, size = tally.bundles, len(rows), counts.shape[1]
    table, sums = np.ones((clusters, len(combinations))), np.zeros((clusters, len(combinations)))
    before, densities = np.empty(priors.shape), np.zeros(len(chosen))
    length = _RUN // combinations.shape[1]
    cells = _with_gaps(tally.covers, rows)
    for r, c in np.ndindex(table.shape):
        for a in range(combinations.shape[1]):
            table[r, c] *= cells[r, combinations[c, a]]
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
    seen = np.zeros(cells.shape)
    for r, c in np.ndindex(sums.shape):
        for a in range(combinations.shape[1]):
            seen[r, combinations[c, a]] += sums[r, c]
    for r, c in np.ndindex(clusters, size):
        counts[r, c] += seen[r, c]
        for v in range(size + 1, cells.shape[1]):
            counts[r, c] += seen[r, v] * tally.covers[v - size - 1, c] * cells[r, c] / cells[r, v]
    return densities


@kernel
def _sweep(tally: Tally, rows: Array, after: Array) -> float:
    """One step of EM. Returns the penalised log-likelihood before it."""
    pull, clusters, value = tally.pull, len(rows), 0.0
    for j in range(len(pull.starts) - 1):
        value -= price_item(tally.link, pull, rows, j)
    if not value > -math.inf:
        return value
    counts = np.zeros((clusters, pull.starts[-1]))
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
