"""How well free probabilities are known.

The coordinates are each cluster's log probabilities, and then each cluster's parameters of
membership. Directions that change nothing are given unit information, which no error then feels.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import special

from frequentist.ordinal.membership import Membership
from frequentist.ordinal.records import Curvature
from frequentist.ordinal.tabular.em import Tally
from heterofit.numerics.arrays import Array, derivatives
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.parameters import MixtureParameters

_PIECE = 2000
_NOBODY = 0.1
"""A probability that stands for fewer answers than this is on its bound, and is held there."""


class Expected(NamedTuple):
    densities: Array
    memberships: Array
    counts: Array
    priors: Array


def curvature(
    data: OrdinalData,
    tally: Tally,
    estimate: MixtureParameters,
    found: Expected,
    squares: Array | None,
) -> Curvature:
    """By Louis's identity."""
    table = estimate.answer_probabilities(data)[:, data.layout.offered]
    (clusters, size), (design, group), pull = table.shape, tally.groups, tally.pull
    item, width = np.repeat(np.arange(len(data.items)), data.layout.sizes), design.shape[1]
    cells = np.arange(clusters * size).reshape(clusters, size)
    ends = table.size + np.arange(clusters * width).reshape(clusters, width)
    information, spread, penalty = np.zeros((3, table.size + ends.size, table.size + ends.size))

    for start in range(0, len(group), _PIECE):
        some = slice(start, start + _PIECE)
        answers, weights, z = tally.answers[some], tally.weights[some], design[group[some]]
        given, answered = answers[:, item] == np.arange(size), answers[:, item] < size
        mean = np.empty((len(z), len(information)))
        for r, shares in enumerate(found.memberships[some].T):
            scores, own = np.hstack([given - answered * table[r], z]), np.r_[cells[r], ends[r]]
            information[np.ix_(own, own)] -= _products(scores, weights * shares)
            mean[:, own] = scores * shares[:, None]
        information += _products(mean, weights)
        expected = (found.priors[group[some], :, None] * z[:, None]).reshape(len(z), -1)
        information[table.size :, table.size :] -= _products(expected, weights)
        for r, priors in enumerate(found.priors[group[some]].T):
            information[np.ix_(ends[r], ends[r])] += _products(z, weights * priors)
        if squares is not None:
            mean[:, table.size :] -= expected
            spread += _products(mean, squares[some])

    for j in range(len(data.items)):
        own, block = item == j, np.ix_(*[cells[:, item == j].ravel()] * 2)
        totals, bend = found.counts[:, own].sum(axis=1), _multinomial(table[:, own])
        information[block] += np.repeat(totals, own.sum())[:, None] * bend
        information[block] += np.kron(np.eye(clusters), np.ones((own.sum(), own.sum())))
        penalty[block] = pull.extra[own].sum() * bend
        if data.shrunk:
            penalty[block] = _shrinking(pull.strength * bend, data, estimate, j, pull.effect_ridge)
    held = cells[found.counts + pull.extra + pull.strength * table < _NOBODY]
    information[held, held] += 1e4
    for a, column in enumerate(ends.T):
        information[np.ix_(column, column)] += 1
        ridge = pull.membership_ridge * (a < width - 1)
        penalty[np.ix_(column, column)] = ridge * (np.eye(clusters) - 1 / clusters)
    return Curvature(information + penalty, None if squares is None else spread + penalty)


def _products(scores: Array, weights: Array) -> Array:
    rooted = scores * np.sqrt(weights)[:, None]
    return rooted.T @ rooted


def _multinomial(table: Array) -> Array:
    """For one answer from each row of probabilities: the derivatives of those in their logs."""
    flat, row = table.ravel(), np.repeat(np.arange(len(table)), table.shape[1])
    return np.diag(flat) - np.outer(flat, flat) * (row[:, None] == row)


def _shrinking(
    bend: Array, data: OrdinalData, estimate: MixtureParameters, j: int, ridge: float
) -> Array:
    """The penalty's curvature for item j, once the ordinal model is free to follow."""
    cutpoints, effects = estimate.cutpoints[data.layout.owner == j], estimate.effects[:, j]
    values, cuts = np.r_[cutpoints, effects], len(cutpoints)

    def logs(values: Array) -> Array:
        at_most = special.expit(values[:, None, :cuts] - values[:, cuts:, None])
        return np.log(np.diff(at_most, prepend=0.0, append=1.0).clip(1e-12)).reshape(
            len(values), -1
        )

    steps = 1e-6 * np.eye(len(values))
    follows = (logs(values + steps) - logs(values - steps)) / 2e-6
    inner = follows @ bend @ follows.T
    inner[cuts:, cuts:] += ridge * (np.eye(len(effects)) - 1 / len(effects))
    return bend - bend @ follows.T @ np.linalg.pinv(inner, 1e-9, hermitian=True) @ follows @ bend


def jacobian(data: OrdinalData, membership: Membership, rows: Array, identification: str) -> Array:
    """Of the reported terms."""
    item = np.repeat(np.arange(len(data.items)), data.layout.sizes)
    table, ends = rows[:, : len(item)], rows[:, -membership.width :]
    flat, block = table.ravel(), (np.arange(len(rows))[:, None] * len(item) + item).ravel()
    empty = np.zeros((len(rows), *data.layout.offered.shape))
    blank = MixtureParameters(
        rows[0, :0], rows[:, :0], rows[:, :0], rows[:, 0], probabilities=empty
    )

    def terms(moved: Array) -> Array:
        named = membership.named(moved.reshape(ends.shape))
        return dataclasses.replace(blank, **named).terms(data, identification)

    joining = derivatives(terms, ends.ravel())
    answers = np.zeros((len(joining), table.size))
    answers[: table.size] = np.diag(flat) - np.outer(flat, flat) * (block[:, None] == block)
    return np.hstack([answers, joining])


def effective_parameters(data: OrdinalData, tally: Tally, found: Expected) -> float:
    """The trace of the map from expected counts to fitted ones, with leverage shared by weight."""
    totals = np.add.reduceat(found.counts, tally.pull.starts[:-1], axis=1) + 1e-9
    own, cuts = totals / (totals + tally.pull.strength), data.layout.sizes - 1
    leverage = 1 + (cuts - 1) * own / own.sum(axis=0)
    joining = (data.clusters - 1) * tally.groups.design.shape[1]
    return float((own * cuts + (1 - own) * leverage).sum() + joining)
