"""The model as a tally and rows of parameters: its starts, its curvature and its scores.

The coordinates are each cluster's log probabilities, and then each cluster's parameters of
membership. Directions that change nothing are given unit information, which no error then feels.
"""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from frequentist.ordinal.estimate import RIDGE, Climb, Curvature
from frequentist.ordinal.links import LINKS
from frequentist.ordinal.membership import Membership, log_priors
from frequentist.ordinal.search import Found, MixtureSearch
from frequentist.ordinal.tabular import em
from frequentist.ordinal.tabular.em import FLOOR, Pull, Tally
from heterofit.numerics import sandwich
from heterofit.numerics.arrays import Array, derivatives
from heterofit.ordinal.data import OrdinalData, Respondents
from heterofit.ordinal.parameters import MixtureParameters
from heterofit.ordinal.patterns import Bundles, Patterns

_PIECE = 2000
_ENOUGH = 20_000
"""Subjects, for a start."""
_NOBODY = 0.1
"""A probability that stands for fewer answers than this is on its bound, and is held there."""
PILOT = 20.0
"""The shrinkage under which maxima are sought, before the data choose it."""
_WORK = 1e7
"""Starts times the cost of one step of EM."""


class Expected(NamedTuple):
    densities: Array
    memberships: Array
    counts: Array
    priors: Array


def _table(data: OrdinalData, estimate: MixtureParameters) -> tuple[Array, Array]:
    """The probabilities by cluster and cell, and each cell's item."""
    table = estimate.answer_probabilities(data)[:, data.layout.offered]
    return table, np.repeat(np.arange(len(data.items)), data.layout.sizes)


def _complete_scores(
    tally: Tally, table: Array, item: Array, some: Array | slice
) -> Iterator[tuple[Array, Array]]:
    """For each cluster: where its own coordinates are, and the scores of patterns in it."""
    (clusters, size), z = table.shape, tally.groups.design[tally.groups.of_pattern[some]]
    answers, width = tally.answers[some][:, item], z.shape[1]
    given, answered, partial = (
        answers == np.arange(size),
        answers != size,
        np.nonzero(answers > size),
    )
    for r in range(clusters):
        own = np.r_[r * size + np.arange(size), table.size + r * width + np.arange(width)]
        scores = given - answered * table[r]
        scores[partial] += _within(tally, table[r])[answers[partial] - size - 1, partial[1]]
        yield own, np.hstack([scores, z])


def _within(tally: Tally, probabilities: Array) -> Array:
    """For each joint answer with a gap, the chances of those that it may be."""
    return tally.covers * probabilities / (tally.covers @ probabilities)[:, None]


def _prior_scores(tally: Tally, found: Expected, some: Array | slice) -> Array:
    """What membership's scores lose by the clusters' probabilities summing to one."""
    group = tally.groups.of_pattern[some]
    products = found.priors[group, :, None] * tally.groups.design[group, None]
    return products.reshape(len(group), -1)


def curvature(
    data: OrdinalData, tally: Tally, estimate: MixtureParameters, found: Expected
) -> Curvature:
    """By Louis's identity."""
    (table, item), (design, group), pull = _table(data, estimate), tally.groups, tally.pull
    (clusters, size), width = table.shape, design.shape[1]
    cells = np.arange(clusters * size).reshape(clusters, size)
    ends = table.size + np.arange(clusters * width).reshape(clusters, width)
    information, penalty = np.zeros((2, table.size + ends.size, table.size + ends.size))
    for start in range(0, len(group), _PIECE):
        some = slice(start, start + _PIECE)
        weights, z = tally.weights[some], design[group[some]]
        mean = np.empty((len(z), len(information)))
        for r, (own, scores) in enumerate(_complete_scores(tally, table, item, some)):
            shares = found.memberships[some, r]
            information[np.ix_(own, own)] -= _products(scores, weights * shares)
            mean[:, own] = scores * shares[:, None]
        information += _products(mean, weights)
        expected = _prior_scores(tally, found, some)
        information[table.size :, table.size :] -= _products(expected, weights)
        for r, priors in enumerate(found.priors[group[some]].T):
            information[np.ix_(ends[r], ends[r])] += _products(z, weights * priors)

    for v, covered in enumerate(tally.covers > 0):  # what the gap in a joint answer hides
        theirs = (tally.answers[:, item[covered][0]] == size + 1 + v) * tally.weights
        shares = table[:, covered] / table[:, covered].sum(axis=1, keepdims=True)
        hidden = np.repeat(theirs @ found.memberships, covered.sum())[:, None] * _multinomial(
            shares
        )
        information[np.ix_(*[cells[:, covered].ravel()] * 2)] -= hidden
    for j in range(len(data.items)):
        own, block = item == j, np.ix_(*[cells[:, item == j].ravel()] * 2)
        totals, bend = found.counts[:, own].sum(axis=1), _multinomial(table[:, own])
        information[block] += np.repeat(totals, own.sum())[:, None] * bend
        information[block] += np.kron(np.eye(clusters), np.ones((own.sum(), own.sum())))
        penalty[block] = pull.extra[own].sum() * bend
        if data.structure.shrunk and pull.ordered[j]:
            penalty[block] = _shrinking(pull.strength * bend, data, estimate, j, pull.effect_ridge)
    held = cells[
        found.counts + pull.extra + np.where(pull.ordered[item], pull.strength, 0) * table < _NOBODY
    ]
    information[held, held] += 1e4
    for a, column in enumerate(ends.T):
        information[np.ix_(column, column)] += 1
        ridge = pull.membership_ridge * (a < width - 1)
        penalty[np.ix_(column, column)] = ridge * (np.eye(clusters) - 1 / clusters)
    return Curvature(information + penalty, penalty)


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
    strengths = tally.pull.strength * tally.pull.ordered
    own, cuts = totals / (totals + strengths), data.layout.sizes - 1
    leverage = 1 + (cuts - 1) * own / own.sum(axis=0)
    joining = (data.clusters - 1) * tally.groups.design.shape[1]
    return float((own * cuts + (1 - own) * leverage).sum() + joining)


@dataclass(frozen=True)
class TableProblem:
    """It has what searches and inference use of ``DirectProblem``. A *vector* is the rows."""

    data: OrdinalData
    membership: Membership
    tally: em.Tally
    of_subject: Array
    clusters: int

    @classmethod
    def of(
        cls, data: OrdinalData, who: Respondents | None = None, penalised: bool = False
    ) -> "TableProblem":
        who, layout, membership = who or data.respondents, data.layout, Membership.of(data)
        patterns, starts = Patterns.of(data, who), np.r_[0, layout.sizes.cumsum()]
        example = np.empty(len(patterns.weights), dtype=np.int64)
        example[patterns.of_subject] = np.arange(len(who.y))
        (places, covers), ordered = data.questions.cells, data.questions.ordered
        places = np.insert(places, places.shape[1], starts[-1], axis=1).astype(np.uint16)
        strength = (
            (data.structure.shrinkage or PILOT) * data.structure.shrunk
            if data.structure.free
            else math.inf
        )
        unpulled = np.repeat(~ordered | (strength == 0), layout.sizes)
        padded = (penalised or data.structure.shrunk) and unpulled.any()
        extra = unpulled * _overall(data) / data.clusters if padded else np.zeros(starts[-1])
        answers = np.ascontiguousarray(places[np.arange(len(places)), who.y[example]])
        tally = em.Tally(
            LINKS[data.link.name].of(Patterns.of(data, who.among(slice(1))), data),
            answers,
            covers,
            Bundles.of(answers, starts[-1]),
            patterns.weights,
            membership.groups(patterns.z),
            Pull(
                starts,
                strength,
                RIDGE * (penalised or data.structure.shrunk),
                RIDGE * penalised,
                extra,
                ordered,
            ),
        )
        return cls(data, membership, tally, patterns.of_subject, data.clusters)

    def with_clusters(self, clusters: int) -> "TableProblem":
        return dataclasses.replace(self, clusters=clusters)

    def with_shrinkage(self, strength: float) -> "TableProblem":
        pull = self.tally.pull._replace(strength=strength)
        return dataclasses.replace(self, tally=self.tally._replace(pull=pull))

    def sample(self, kept: Array) -> "TableProblem":
        """Some of the patterns."""
        link, answers, covers, _, weights, groups, pull = self.tally
        bundles = Bundles.of(answers[kept], pull.starts[-1])
        some = answers[kept], covers, bundles, weights[kept], groups.subset(kept)
        fewer = em.Tally(link, *some, pull)
        return dataclasses.replace(self, tally=fewer)

    @property
    def patterns(self) -> int:
        return len(self.tally.weights)

    @property
    def blocks(self) -> tuple[slice, slice, slice]:
        """Where a row has its probabilities, the cutpoints and its item effects."""
        size, cuts = self.tally.pull.starts[-1], self.data.layout.cuts
        return slice(size), slice(size, size + cuts), slice(size + cuts, 2 * size)

    def single(self) -> Array:
        """The one row that fits the answers without any clusters."""
        data, (cells, cuts, _) = self.data, self.blocks
        row = np.zeros((1, 2 * cells.stop + self.membership.width))
        row[0, cells] = _overall(data)
        some = data.respondents.among(np.s_[:: 1 + len(data.y) // _ENOUGH])
        row[0, cuts] = LINKS[data.link.name].of(Patterns.of(data, some), data).start()
        return row

    def rows(self, vector: Array) -> Array:
        return vector

    def vector(self, rows: Array) -> Array:
        return rows

    def parameters(self, rows: Array) -> MixtureParameters:
        data, (cells, cuts, effects), none = self.data, self.blocks, np.zeros((len(rows), 0))
        parts = self.membership.named(rows)
        if data.structure.free:
            parts["probabilities"] = np.zeros((len(rows), *data.layout.offered.shape))
            parts["probabilities"][:, data.layout.offered] = rows[:, cells]
        if data.structure.shrunk:
            parts["shrinkage"] = np.array(self.tally.pull.strength)
        elif data.structure.free:
            return MixtureParameters(np.zeros(0), none, none, **parts)
        levels = rows[:, effects] * data.unit
        middle = levels.mean(axis=0)
        return MixtureParameters(
            rows[0, cuts] - middle[data.layout.owner], levels - middle, none, **parts
        )

    def vector_of(self, parameters: MixtureParameters) -> Array:
        data, (cells, cuts, effects) = self.data, self.blocks
        rows = np.zeros((self.clusters, effects.stop + self.membership.width))
        table = parameters.answer_probabilities(data)[:, data.layout.offered]
        rows[:, cells] = table.clip(FLOOR)
        rows[:, effects.stop :] = self.membership.ends(parameters)
        if parameters.cutpoints.size:
            rows[:, cuts], rows[:, effects] = parameters.cutpoints, parameters.effects / data.unit
        return rows

    def climb(self, rows: Array, max_iter: int, tolerance: float, far: bool = False) -> Climb:
        return em.climb(self.tally, rows, max_iter, tolerance)

    def loglik(self, rows: Array) -> float:
        return float(self.tally.weights @ self._expected(rows).densities)

    def memberships(self, rows: Array) -> Array:
        return self._expected(rows).memberships[self.of_subject]

    def log_densities(self, rows: Array) -> Array:
        return self._expected(rows).densities[self.of_subject]

    def scores(self, rows: Array) -> Iterator[Array]:
        """By subject: the complete-data scores, averaged over its memberships."""
        (table, item), found = _table(self.data, self.parameters(rows)), self._expected(rows)
        size = table.size + len(rows) * self.membership.width

        def of_patterns(chosen: Array) -> Array:
            mean = np.empty((len(chosen), size))
            for r, (own, scores) in enumerate(_complete_scores(self.tally, table, item, chosen)):
                mean[:, own] = scores * found.memberships[chosen, r, None]
            mean[:, table.size :] -= _prior_scores(self.tally, found, chosen)
            return mean

        return sandwich.from_patterns(of_patterns, self.of_subject, size)

    def curvature(self, rows: Array) -> Curvature:
        return curvature(self.data, self.tally, self.parameters(rows), self._expected(rows))

    def jacobian(self, rows: Array, identification: str) -> Array:
        return jacobian(self.data, self.membership, rows, identification)

    def effective_parameters(self, rows: Array) -> float:
        return effective_parameters(self.data, self.tally, self._expected(rows))

    def _expected(self, rows: Array) -> Expected:
        priors = log_priors(self.tally.groups, rows)
        counts = np.zeros((len(rows), self.blocks[0].stop))
        shares = np.empty((self.patterns, len(rows)))
        densities = em.expect(self.tally, rows, priors, counts, shares)
        return Expected(densities, shares, counts, np.exp(priors))


def _overall(data: OrdinalData) -> Array:
    """The share of each answer to each item, laid out as in a row."""
    size = data.width + 1
    counts = np.array([np.bincount(y + 1, data.weights, size)[1:] for y in data.y.T])
    counts = (counts + 0.5) * data.layout.offered  # simulated answers may lack one
    return (counts / counts.sum(axis=1, keepdims=True))[data.layout.offered]


class TableSearch(MixtureSearch[TableProblem, Array]):
    def thorough(self) -> Found:
        """Random starts, and then changes to the best so far."""
        problem = self.problem
        if problem.clusters == 1:
            return self.plain(0, [self.single])
        effort = int(np.clip(_WORK / (problem.clusters * problem.tally.answers.size), 32, 120))
        climbs = self._climbs(problem, [self._random(problem) for _ in range(effort // 2)])
        return self._finish(self._changing(climbs, effort // 8))

    def splits(self, rows: Array) -> list[Array]:
        sizes = [(0, 0.0), *((r, 0.5) for r in range(len(rows)) for _ in range(2))]
        return [self._split(rows, r, size) for r, size in sizes]

    @cached_property
    def single(self) -> Array:
        return self.problem.single()

    def _split(self, rows: Array, r: int, size: float) -> Array:
        grown = np.vstack([rows, rows[r]])
        grown[[r, -1]] = self._shaken(grown[[r, -1]], size)
        grown[[r, -1], -1] -= np.log(2)
        return grown

    def _shaken(self, rows: Array, size: float) -> Array:
        """Each cluster leans up or down on each item."""
        (cells, _, effects), rows = self.problem.blocks, rows.copy()
        starts, sizes = self.problem.tally.pull.starts[:-1], self.problem.data.layout.sizes
        lean, item = self.rng.normal(0, size, (len(rows), len(sizes))), np.repeat(starts, sizes)
        place = (np.arange(len(item)) - item) / np.repeat(sizes - 1, sizes)
        logs = 2 * np.repeat(lean, sizes, axis=1) * place
        logs += self.rng.normal(0, size / 2, logs.shape)
        table = (rows[:, cells] + 0.02 * size * self.single[:, cells]) * np.exp(logs)
        rows[:, cells] = table / np.repeat(np.add.reduceat(table, starts, axis=1), sizes, axis=1)
        rows[:, effects] += lean
        return rows

    def _random(self, problem: TableProblem) -> Array:
        return self._shaken(self.single.repeat(problem.clusters, 0), self.rng.uniform(0.3, 1.2))

    def _changed(self, found: Climb) -> Array:
        """Give one cluster up, and split another."""
        rows = np.delete(found.vector, self.rng.integers(len(found.vector)), axis=0)
        return self._split(rows, int(self.rng.integers(len(rows))), 0.5)
