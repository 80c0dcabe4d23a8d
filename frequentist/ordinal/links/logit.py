"""Proportional odds.

With F the logistic function, an answer between cutpoints a and b has probability
F(b - η) (1 - F(a - η)) (1 - exp(a - b)). The last factor is the same in every cluster, and the
others are two binary outcomes. So the data are cells: an item, a cutpoint, and the numbers of
answers just above it and on either side of it.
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
from heterofit.ordinal.patterns import Patterns

_REACH = 70.0
"""Logits beyond a few times this would overflow the odds."""


class Logit(NamedTuple):
    starts: Array
    """Where each pattern's cells begin."""
    item: Array
    cut: Array
    above: Array
    total: Array
    answer_totals: Array

    @classmethod
    def of(cls, patterns: Patterns) -> "Logit":
        above = patterns.counts[..., 1:]
        total = above + patterns.counts[..., :-1]
        filled = total > 0
        item, cut = np.indices(total.shape[1:], dtype=np.uint16)
        return cls(
            np.r_[0, filled.sum(axis=(1, 2)).cumsum()],
            np.broadcast_to(item, total.shape)[filled],
            np.broadcast_to(cut, total.shape)[filled],
            above[filled],
            total[filled],
            patterns.weights @ patterns.counts.sum(axis=1),
        )

    @property
    def terms(self) -> int:
        return len(self.cut)

    def subset(self, kept: Array, share: float) -> "Logit":
        """The answers' totals are scaled rather than counted again, so none is left empty."""
        lengths = np.diff(self.starts)
        inside = np.repeat(kept, lengths)
        return Logit(
            np.r_[0, lengths[kept].cumsum()],
            self.item[inside],
            self.cut[inside],
            self.above[inside],
            self.total[inside],
            self.answer_totals * share,
        )

    def start(self) -> Array:
        totals = self.answer_totals + 0.5
        return special.logit(totals.cumsum()[:-1] / totals.sum())


class Odds(NamedTuple):
    """Of an answer above each cutpoint, by cluster and item, at the level ``origin``."""

    logits: Array
    odds: Array
    origin: float
    scales: Array
    """By cluster, the factor on the odds for the pattern last seen."""
    first_item: int
    """Where a cluster's row has its item effects."""


@implements(steps.tabulate, Logit)
def _tabulate(link: Logit, own: Array, columns: int) -> Odds:
    cuts = len(link.answer_totals) - 1
    first_item = cuts + columns
    # Measured from the first cutpoint, the sizes do not depend on which cluster is held at zero.
    origin = own[0, 0]
    logits = np.empty((len(own), own.shape[1] - 1 - first_item, cuts))
    odds = np.empty_like(logits)
    for r, j, k in np.ndindex(logits.shape):
        logits[r, j, k] = own[r, first_item + j] - (own[r, k] - origin)
        odds[r, j, k] = math.exp(logits[r, j, k])
    return Odds(logits, odds, origin, np.empty(len(own)), first_item)


@implements(steps.common_term, Logit)
def _gaps(link: Logit, tables: Odds, own: Array, gradient: Array, information: Array) -> float:
    """The factors 1 - exp(a - b)."""
    value = 0.0
    for k in range(1, len(link.answer_totals) - 1):
        gap, count = own[0, k] - own[0, k - 1], link.answer_totals[k]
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


@implements(steps.log_joint, Logit)
def _log_joint(link: Logit, tables: Odds, design: Array, own: Array, i: int, r: int) -> float:
    level, cuts = -tables.origin, len(link.answer_totals) - 1
    for a in range(design.shape[1]):
        level += design[i, a] * own[r, cuts + a]
    level = min(max(level, -4 * _REACH), 2 * _REACH)
    scale, value, product = math.exp(level), own[r, -1], 1.0
    for c in range(link.starts[i], link.starts[i + 1]):
        j, k = link.item[c], link.cut[c]
        value += link.above[c] * (level + tables.logits[r, j, k])
        factor = 1 + scale * tables.odds[r, j, k]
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
        item, cut = tables.first_item + link.item[c], link.cut[c]
        odds = tables.scales[r] * tables.odds[r, link.item[c], cut]
        below = 1 / (1 + odds)
        score = link.above[c] - link.total[c] * odds * below
        bend = share * link.total[c] * odds * below * below
        scores[cut], scores[item] = scores[cut] - score, scores[item] + score
        with_level[cut], with_level[item] = with_level[cut] - bend, with_level[item] + bend
        information[r, item, cut] -= bend
        level_score, level_information = level_score + score, level_information + bend
    for cut in range(len(link.answer_totals) - 1):
        information[r, cut, cut] -= with_level[cut]
    for item in range(tables.first_item, len(scores) - 1):
        information[r, item, item] += with_level[item]
    return level_score, level_information
