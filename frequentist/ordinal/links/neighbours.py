"""Adjacent categories and the ordered stereotype model.

Both have log P(k + 1) / P(k) = steps[k] × level - cutpoints[k]. That is an exponential family whose
statistics say whether the answer is above each cutpoint, so the derivatives are those statistics'
residuals and covariances. A *cell* is one run's answers to one item.

The stereotype's steps are shares of a fixed total. Their coordinates follow the cutpoints, and each
share is in proportion to a power of its coordinate. Squares let a climb end with a step at zero, as
at any other maximum; errors are worked out with the first power.
"""

import math
from typing import NamedTuple

import numpy as np

from frequentist.compiling import implements, step
from frequentist.ordinal.links import steps
from frequentist.ordinal.links.steps import Slopes
from heterofit.numerics.arrays import Array
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.patterns import Patterns

FIXED, PLAIN, SQUARED = 0, 1, 2


class Neighbours(NamedTuple):
    starts: Array
    """Where each run's cells begin."""
    item: Array
    above: Array
    """By cell: how many answers there are, and then how many lie above each cutpoint."""
    effect: Array
    first: Array
    cuts: Array
    """These three are by item: its column of the effects, and where and how many cutpoints."""
    bounds: Array
    """Where each scale's cutpoints begin, and the last end."""
    unit: float
    power: int
    plain: Array

    @classmethod
    def of(cls, patterns: Patterns, data: OrdinalData) -> "Neighbours":
        layout, counts = data.layout, patterns.counts
        scale, filled = np.arange(counts.shape[1]) * layout.by_item, counts.any(axis=2)
        item = np.nonzero(filled)[1]
        offered_first = np.argsort(~layout.offered, axis=1, kind="stable")
        ranked = np.take_along_axis(counts[filled], offered_first[scale[item]], axis=1)
        answers = np.einsum("i,ijk->jk", patterns.weights, counts)
        logs = np.log(0.5 + (answers if layout.by_item else answers.sum(axis=0, keepdims=True)))
        cutpoints = logs[layout.owner, layout.lower] - logs[layout.owner, layout.upper]
        return cls(
            np.r_[0, filled.reshape(len(counts) * patterns.span, -1).sum(axis=1).cumsum()],
            item.astype(np.uint32),
            np.ascontiguousarray(ranked[:, ::-1].cumsum(axis=1, dtype=np.int16)[:, ::-1]),
            patterns.effect.astype(np.int64),
            layout.first[scale],
            layout.sizes[scale] - 1,
            np.r_[layout.first, layout.cuts],
            data.unit,
            SQUARED if data.link.scored else FIXED,
            np.r_[cutpoints, np.ones(layout.cuts * data.link.scored)],
        )

    @property
    def terms(self) -> int:
        return 2 * self.above.size

    def subset(self, kept: Array, share: float) -> "Neighbours":
        lengths = np.diff(self.starts)
        inside, starts = np.repeat(kept, lengths), np.r_[0, lengths[kept].cumsum()]
        return self._replace(starts=starts, item=self.item[inside], above=self.above[inside])

    def copy(self) -> "Neighbours":
        return self

    def start(self) -> Array:
        return self.plain


class Tails(NamedTuple):
    """The last three are by cluster and item, and are kept while the level stays the same."""

    cutpoints: Array
    steps: Array
    first_item: int
    """Where a cluster's row has its item effects."""
    level: Array
    normaliser: Array
    above: Array
    """The probability of an answer above each cutpoint."""


@implements(steps.tabulate, Neighbours)
def _tabulate(link: Neighbours, own: Array, columns: int) -> Tails:
    cuts, shape = link.bounds[-1], (len(own), len(link.first))
    cutpoints, sizes, level = np.empty(cuts), np.empty(cuts), np.empty(shape)
    for k in range(cuts):
        cutpoints[k], sizes[k] = own[0, k], link.unit
    for s in range(len(link.bounds) - 1 if link.power else 0):
        total = _total(link, own[0], s)
        for k in range(link.bounds[s], link.bounds[s + 1]):
            sizes[k] *= own[0, cuts + k] ** link.power / total
    level.fill(math.nan)
    above = np.empty((*shape, link.above.shape[1]))
    return Tails(cutpoints, sizes, len(link.plain) + columns, level, np.empty(shape), above)


@step
def _total(link: Neighbours, values: Array, s: int) -> float:
    total = 0.0
    for k in range(link.bounds[s], link.bounds[s + 1]):
        total += values[link.bounds[-1] + k] ** link.power
    return total


@implements(steps.common_term, Neighbours)
def _common(link: Neighbours, tables: Tails, own: Array, gradient: Array, info: Array) -> float:
    return 0.0


@implements(steps.own_share, Neighbours)
def _own_share(link: Neighbours, own: Array, i: int, score: Array) -> float:
    return 0.0


@implements(steps.reweigh, Neighbours)
def _reweigh(link: Neighbours, weights: Array) -> None:
    """It keeps no totals."""


@implements(steps.log_density, Neighbours)
def _log_density(
    link: Neighbours, tables: Tails, design: Array, own: Array, i: int, r: int
) -> float:
    common, value = 0.0, 0.0
    for a in range(design.shape[1]):
        common += design[i, a] * own[r, len(link.plain) + a]
    for c in range(link.starts[i], link.starts[i + 1]):
        j = link.item[c]
        level, first = common + own[r, tables.first_item + link.effect[j]], link.first[j]
        if level != tables.level[r, j]:
            _normalise(tables, first, link.cuts[j], level, r, j)
        value -= link.above[c, 0] * tables.normaliser[r, j]
        for k in range(link.cuts[j]):
            odds = tables.steps[first + k] * level - tables.cutpoints[first + k]
            value += link.above[c, k + 1] * odds
    return value


@step
def _normalise(tables: Tails, first: int, cuts: int, level: float, r: int, j: int) -> None:
    above, log, top, mass = tables.above, 0.0, 0.0, 0.0
    for k in range(cuts):
        log += tables.steps[first + k] * level - tables.cutpoints[first + k]
        above[r, j, k], top = log, max(top, log)
    for k in range(cuts - 1, -1, -1):
        mass += math.exp(above[r, j, k] - top)
        above[r, j, k] = mass
    mass += math.exp(-top)
    for k in range(cuts):
        above[r, j, k] /= mass
    tables.level[r, j], tables.normaliser[r, j] = level, top + math.log(mass)


@implements(steps.differentiate, Neighbours)
def _differentiate(
    link: Neighbours, tables: Tails, i: int, r: int, share: float, slopes: Slopes
) -> tuple[float, float]:
    """In the steps themselves. ``finish`` carries those to their coordinates."""
    scores, with_level, information = slopes
    level_score, level_information, apart = 0.0, 0.0, link.bounds[-1]
    for c in range(link.starts[i], link.starts[i + 1]):
        j, total = link.item[c], link.above[c, 0]
        first, level, item = link.first[j], tables.level[r, j], tables.first_item + link.effect[j]
        score = bend = 0.0
        for k in range(link.cuts[j]):
            cut, tail, joint = first + k, tables.above[r, j, k], 0.0
            residual = link.above[c, k + 1] - total * tail
            for m in range(link.cuts[j]):
                both = tables.above[r, j, max(k, m)] - tail * tables.above[r, j, m]
                covariance = share * total * both
                joint += covariance * tables.steps[first + m]
                information[r, cut, first + m] += covariance * (m <= k)
                if link.power:
                    information[r, apart + cut, first + m] -= level * covariance
                    information[r, apart + cut, apart + first + m] += (
                        level * level * covariance * (m <= k)
                    )
            scores[cut] -= residual
            with_level[cut] -= joint
            information[r, item, cut] -= joint
            if link.power:
                scores[apart + cut] += level * residual
                with_level[apart + cut] += level * joint - share * residual
                information[r, item, apart + cut] += level * joint - share * residual
            score, bend = score + tables.steps[cut] * residual, bend + tables.steps[cut] * joint
        scores[item] += score
        with_level[item] += bend
        information[r, item, item] += bend
        level_score, level_information = level_score + score, level_information + bend
    return level_score, level_information


@implements(steps.carry_score, Neighbours)
def _carry_score(link: Neighbours, vector: Array, score: Array) -> None:
    """A step is unit × w / Σw, where w is a power of its coordinate."""
    cuts = link.bounds[-1]
    for s in range(len(link.bounds) - 1 if link.power else 0):
        low, high = cuts + link.bounds[s], cuts + link.bounds[s + 1]
        _carry(link, vector, low, high, _total(link, vector, s), score)
        for a in range(low, high):
            score[a] *= link.power * vector[a] ** (link.power - 1)


@implements(steps.finish, Neighbours)
def _finish(link: Neighbours, vector: Array, gradient: Array, information: Array) -> None:
    cuts, rise = link.bounds[-1], np.empty(len(vector))
    for s in range(len(link.bounds) - 1 if link.power else 0):
        low, high, total = cuts + link.bounds[s], cuts + link.bounds[s + 1], _total(link, vector, s)
        for a in range(low, high):
            rise[a] = link.power * vector[a] ** (link.power - 1)
        _carry(link, vector, low, high, total, gradient)
        for row in range(len(vector)):
            _carry(link, vector, low, high, total, information[row])
        for a in range(low, high):
            for row in range(len(vector)):
                information[row, a] *= rise[a]
        _transpose(information)
        for row in range(len(vector)):
            _carry(link, vector, low, high, total, information[row])
        for a in range(low, high):
            for row in range(len(vector)):
                information[row, a] *= rise[a]
            for b in range(low, high):
                information[b, a] += rise[a] * rise[b] * (gradient[a] + gradient[b]) / total
                information[b, a] += vector[a] * vector[b]
            information[a, a] -= link.power * (link.power - 1) * gradient[a]
        for a in range(low, high):
            gradient[a] *= rise[a]


@step
def _carry(link: Neighbours, vector: Array, low: int, high: int, total: float, row: Array) -> None:
    """From derivatives in one scale's steps to those in its w."""
    mean = 0.0
    for a in range(low, high):
        mean += row[a] * vector[a] ** link.power / total
    for a in range(low, high):
        row[a] = link.unit * (row[a] - mean) / total


@step
def _transpose(square: Array) -> None:
    for a in range(len(square)):
        for b in range(a):
            square[a, b], square[b, a] = square[b, a], square[a, b]


@implements(steps.answer_table, Neighbours)
def _answer_table(link: Neighbours, cutpoints: Array, level: float, table: Array) -> bool:
    """For fixed steps."""
    cuts, log, mass, tail = len(cutpoints), 0.0, 0.0, 0.0
    for k in range(cuts + 1):
        log += link.unit * level - cutpoints[k - 1] if k else 0.0
        if not abs(log) < 300:
            return False
        table[k, cuts + 1], table[k, cuts] = math.exp(log), 0.0
        mass += table[k, cuts + 1]
    for k in range(cuts + 1):
        table[k, cuts + 1] /= mass
    for m in range(cuts - 1, -1, -1):
        tail += table[m + 1, cuts + 1]
        for k in range(cuts + 1):
            table[k, m] = table[k, cuts + 1] * (tail - (k > m))
            table[k, cuts] -= link.unit * table[k, m]
    return True
