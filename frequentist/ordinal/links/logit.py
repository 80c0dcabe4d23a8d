"""Proportional odds, as in equations (1) to (6) of Preedalikit et al. (2023).

    logit P(y ≤ k) = μ_k - η,   for the cutpoints μ and the level η

With F the logistic function, an answer between cutpoints a and b has probability
F(b - η) (1 - F(a - η)) (1 - exp(a - b)). The last factor is the same in every cluster, and the
others are two binary outcomes. So the data are cells: a pair of an item and a cutpoint, and the
numbers of answers just above it and on either side of it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from frequentist.compiling import implements
from frequentist.kernels import largest
from frequentist.ordinal.links import steps
from frequentist.ordinal.links.steps import Slopes
from heterofit.numerics.arrays import Array
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.patterns import Patterns

_REACH = 70.0
"""Logits beyond a few times this would overflow the odds."""


class Logit(NamedTuple):
    starts: Array
    """Where each run's cells begin."""
    pair: Array
    above: Array
    total: Array
    item: Array
    cut: Array
    """These two are by pair."""
    closed: Array
    """By cutpoint: whether another follows it on its scale."""
    just_above: Array
    """By cutpoint: the weighted number of answers."""
    plain: Array

    @classmethod
    def of(cls, patterns: Patterns, data: OrdinalData) -> "Logit":
        layout = data.layout
        pairs = layout.pairs(patterns.counts.shape[1])
        above = patterns.counts[:, pairs.item, pairs.upper]
        total = above + patterns.counts[:, pairs.item, pairs.lower]
        filled = total > 0
        answers = np.einsum("i,ijk->jk", patterns.weights, patterns.counts)
        answers = answers if layout.by_item else answers.sum(axis=0, keepdims=True)
        passed = (answers + 0.5 * layout.offered).cumsum(axis=1)
        runs = np.searchsorted(pairs.item, np.arange(patterns.span))
        return cls(
            np.r_[0, np.add.reduceat(filled, runs, axis=1, dtype=np.int64).cumsum()],
            np.broadcast_to(np.arange(len(pairs.cut), dtype=np.uint32), total.shape)[filled],
            above[filled],
            total[filled],
            patterns.effect[pairs.item].astype(np.uint32),
            pairs.cut.astype(np.uint32),
            np.isin(np.arange(layout.cuts) + 1, layout.inner),
            answers[layout.owner, layout.upper],
            special.logit((passed / passed[:, -1:])[layout.owner, layout.lower]),
        )

    @property
    def terms(self) -> int:
        return len(self.pair)

    def subset(self, kept: Array, share: float) -> "Logit":
        """The answers' totals are scaled rather than counted again, so none is left empty."""
        lengths = np.diff(self.starts)
        inside = np.repeat(kept, lengths)
        return self._replace(
            starts=np.r_[0, lengths[kept].cumsum()],
            pair=self.pair[inside],
            above=self.above[inside],
            total=self.total[inside],
            just_above=self.just_above * share,
        )

    def copy(self) -> "Logit":
        return self._replace(just_above=self.just_above.copy())

    def start(self) -> Array:
        return self.plain


class Odds(NamedTuple):
    """Of an answer above each cutpoint, by cluster and pair, at the level ``origin``."""

    logits: Array
    odds: Array
    origin: float
    scales: Array
    """By cluster, the factor on the odds for the run last seen."""
    first_item: int
    """Where a cluster's row has its item effects."""


@implements(steps.tabulate, Logit)
def _tabulate(link: Logit, own: Array, columns: int) -> Odds:
    first_item = len(link.closed) + columns
    # Measured from the first cutpoint, the sizes do not depend on which cluster is held at zero.
    origin = own[0, 0]
    logits = np.empty((len(own), len(link.cut)))
    odds = np.empty_like(logits)
    for r, p in np.ndindex(logits.shape):
        logits[r, p] = own[r, first_item + link.item[p]] - (own[r, link.cut[p]] - origin)
        odds[r, p] = math.exp(logits[r, p])
    return Odds(logits, odds, origin, np.empty(len(own)), first_item)


@implements(steps.common_term, Logit)
def _gaps(link: Logit, tables: Odds, own: Array, gradient: Array, information: Array) -> float:
    """The factors 1 - exp(a - b)."""
    value = 0.0
    for k in range(1, len(link.closed)):
        if not link.closed[k - 1]:
            continue
        gap, count = own[0, k] - own[0, k - 1], link.just_above[k - 1]
        if not gap > 0:
            return -math.inf
        value += count * math.log(-math.expm1(-gap))
        slope = 1 / math.expm1(gap)
        gradient[k], gradient[k - 1] = gradient[k] + count * slope, gradient[k - 1] - count * slope
        bend = count * slope * (1 + slope)
        information[k, k] += bend
        information[k - 1, k - 1] += bend
        information[k, k - 1] -= bend
    return -math.inf if largest(tables.logits) > _REACH else value


@implements(steps.own_share, Logit)
def _own_gaps(link: Logit, own: Array, i: int, score: Array) -> float:
    value = 0.0
    for c in range(link.starts[i], link.starts[i + 1]):
        k = np.int64(link.cut[link.pair[c]])
        if link.closed[k] and link.above[c]:
            gap = own[0, k + 1] - own[0, k]
            value += link.above[c] * math.log(-math.expm1(-gap))
            slope = link.above[c] / math.expm1(gap)
            score[k + 1], score[k] = score[k + 1] + slope, score[k] - slope
    return value


@implements(steps.log_density, Logit)
def _log_density(link: Logit, tables: Odds, design: Array, own: Array, i: int, r: int) -> float:
    level, cuts = -tables.origin, len(link.closed)
    for a in range(design.shape[1]):
        level += design[i, a] * own[r, cuts + a]
    level = min(max(level, -4 * _REACH), 2 * _REACH)
    scale, value, product = math.exp(level), 0.0, 1.0
    for c in range(link.starts[i], link.starts[i + 1]):
        value += link.above[c] * (level + tables.logits[r, link.pair[c]])
        factor = 1 + scale * tables.odds[r, link.pair[c]]
        for _ in range(link.total[c]):  # a running product spares most of the logarithms
            product *= factor
            if product > 1e200:
                value, product = value - math.log(product), 1.0
    tables.scales[r] = scale
    return value - math.log(product)


@implements(steps.differentiate, Logit)
def _differentiate(
    link: Logit, tables: Odds, i: int, r: int, share: float, slopes: Slopes
) -> tuple[float, float]:
    """Each cell is a binomial in the logit: level + item effect - cutpoint."""
    scores, with_level, information = slopes
    level_score = level_information = 0.0
    for c in range(link.starts[i], link.starts[i + 1]):
        pair = link.pair[c]
        item, cut = tables.first_item + link.item[pair], link.cut[pair]
        odds = tables.scales[r] * tables.odds[r, pair]
        below = 1 / (1 + odds)
        score = link.above[c] - link.total[c] * odds * below
        bend = share * link.total[c] * odds * below * below
        scores[cut], scores[item] = scores[cut] - score, scores[item] + score
        with_level[cut], with_level[item] = with_level[cut] - bend, with_level[item] + bend
        information[r, item, cut] -= bend
        level_score, level_information = level_score + score, level_information + bend
    for cut in range(len(link.closed)):
        information[r, cut, cut] -= with_level[cut]
    for item in range(tables.first_item, len(scores) - 1):
        information[r, item, item] += with_level[item]
    return level_score, level_information


@implements(steps.carry_score, Logit)
def _carry_score(link: Logit, vector: Array, score: Array) -> None:
    """The cutpoints are the coordinates."""


@implements(steps.finish, Logit)
def _finish(link: Logit, vector: Array, gradient: Array, information: Array) -> None:
    """Likewise."""


@implements(steps.reweigh, Logit)
def _reweigh(link: Logit, weights: Array) -> None:
    for k in range(len(link.just_above)):
        link.just_above[k] = 0.0
    for i in range(len(weights)):
        for c in range(link.starts[i], link.starts[i + 1]):
            link.just_above[link.cut[link.pair[c]]] += weights[i] * link.above[c]


@implements(steps.answer_table, Logit)
def _answer_table(link: Logit, cutpoints: Array, level: float, table: Array) -> bool:
    cuts, passed = len(cutpoints), 0.0
    for k, a in np.ndindex(table.shape):
        table[k, a] = 0.0
    for k in range(cuts):
        logit = cutpoints[k] - level
        if not abs(logit) < _REACH / 2 or (k > 0 and not cutpoints[k] > cutpoints[k - 1]):
            return False
        at_most = 1 / (1 + math.exp(-logit))
        slope = at_most * (1 - at_most)
        table[k, k], table[k + 1, k] = slope, -slope
        table[k, cuts] -= slope
        table[k + 1, cuts] += slope
        table[k, cuts + 1], passed = at_most - passed, at_most
    table[cuts, cuts + 1] = 1 - passed
    return True
