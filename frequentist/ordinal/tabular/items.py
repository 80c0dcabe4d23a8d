"""The M step for one item, whose probabilities P are drawn towards those of an ordinal model, Q.

The penalty is a KL(Q, P) for each cluster. Given expected counts N that sum to n, the best P is
(N + a Q) / (n + a). With a = 0 it is free, and with an infinite a it is Q.
"""

import math
from typing import NamedTuple

import numpy as np

from frequentist.compiling import kernel, step
from frequentist.kernels import capped_step
from frequentist.ordinal.links.steps import LinkRecord, answer_table
from heterofit.numerics.arrays import Array

FLOOR = 1e-15


class Pull(NamedTuple):
    starts: Array
    """Where each item's probabilities begin in a row."""
    strength: float
    effect_ridge: float
    membership_ridge: float
    extra: Array
    """Answers added to each cluster's, when the strength is zero."""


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
    if pull.strength == 0:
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
    if a == 0:
        for r, k in np.ndindex(counts.shape):
            rows[r, first + k] = max(counts[r, k] / totals[r], FLOOR)
        return
    tables = _improve(link, pull, counts, totals, rows, j)
    for r, k in np.ndindex(counts.shape):
        q = tables[r, k, -1]
        rows[r, first + k] = q if a == math.inf else (counts[r, k] + a * q) / (totals[r] + a)
