"""Proportional odds.

P(answer k) = F(cut k - η) (1 - F(cut k-1 - η)) (1 - exp(-gap)), with F the logistic function.
"""

import numpy as np

from bayesmodels.draws import Point, Tensor, Tensors
from bayesmodels.ordinal.links.base import Answers, Levels, LinkGraph
from bayesmodels.prior_distributions import Prior, prior
from heterofit.numerics.arrays import Array
from heterofit.ordinal.cutpoints import CutpointIndex
from heterofit.ordinal.links import Ladder
from heterofit.ordinal.patterns import Patterns


def gap_prior(cuts: int) -> Prior:
    return prior("Gamma", "each gap between cutpoints", shape=2, mean=min(2.0, 10 / cuts))


def gaps(terms: Tensors, count: int) -> Tensor:
    from bayesmodels.blueprints import pm

    shape = terms["gap_shape"]
    return pm.Gamma("gaps", shape, shape / terms["gap_mean"], shape=count)


def inputs(patterns: Patterns, layout: CutpointIndex) -> Point:
    """For each item and cutpoint: the answers just above it, and those on either side of it."""
    counts, pairs = patterns.counts, layout.pairs(patterns.counts.shape[1])
    above = counts[:, pairs.item, pairs.upper].T.astype(float)
    total = above + counts[:, pairs.item, pairs.lower].T
    middle = np.bincount(pairs.cut, above @ patterns.weights)[layout.inner - 1]
    found = {"above": above, "total": total, "middle_counts": middle}
    if not patterns.x.shape[2]:
        return found
    sums = np.add.reduceat(above, np.searchsorted(pairs.item, range(patterns.span)))
    found["above_sum"] = sums if patterns.span > 1 else sums[0]
    if counts.shape[1] > 1:  # each subject's answers touch few of the item and cutpoint pairs
        most = min(len(total), 2 * int(counts.sum(axis=(1, 2)).max()))
        cells = np.argsort(total == 0, axis=0, kind="stable")[:most]
        found |= {"cell": cells.ravel(), "total": np.take_along_axis(total, cells, axis=0)}
        if patterns.span > 1:
            found["run"] = (pairs.item[cells] * len(counts) + np.arange(len(counts))).ravel()
    return found


def declare(inputs: Tensors, levels: Levels) -> tuple[Tensor, Tensor | None]:
    from bayesmodels.blueprints import product, pt

    clusters, items, shift, total = levels.clusters, levels.items, levels.shift, inputs["total"]
    layout, cutpoints, _ = levels.ladder
    if layout.by_item:
        logits = levels.effects[:, layout.owner] - cutpoints
    else:
        logits = (levels.effects[:, :, None] - cutpoints).reshape((clusters, items * layout.cuts))
    density = product(logits, inputs["above"])
    if shift is None:
        density -= product(pt.softplus(logits), total)
    elif shift.ndim == 3:
        density += (shift * inputs["above_sum"]).sum(axis=1)
        touched = logits[:, inputs["cell"]] + shift.reshape((clusters, -1))[:, inputs["run"]]
        density -= (total * pt.softplus(touched.reshape((clusters, *total.shape)))).sum(axis=1)
    else:
        density += shift * inputs["above_sum"]
        if items > 1:
            touched = logits[:, inputs["cell"]].reshape((clusters, *total.shape))
        else:
            touched = logits[:, :, None]
        density -= (total * pt.softplus(touched + shift[:, None])).sum(axis=1)
    if levels.gaps is None:
        return density, None
    return density, (inputs["middle_counts"] * pt.log1mexp(-levels.gaps)).sum()


def log_probability(ladder: Ladder, level: Tensor, answers: Answers) -> Tensor:
    from bayesmodels.blueprints import pt

    (number, first, cuts), maths = answers, np if isinstance(answers.number, np.ndarray) else pt
    below = ladder.cutpoints[first + maths.maximum(number - 1, 0)]
    above = ladder.cutpoints[first + maths.minimum(number, cuts - 1)]
    middle = (number > 0) & (number < cuts)
    squeeze = middle * pt.log1mexp(below - above - (1 - middle))
    not_lower, not_higher = pt.softplus(below - level), pt.softplus(level - above)
    return squeeze - (number > 0) * not_lower - (number < cuts) * not_higher


def answer_logs(ladder: Ladder, level: Array) -> Array:
    cutpoints = ladder.layout.spread(ladder.cutpoints)
    end = np.full((*cutpoints.shape[:2], 1), np.inf)
    cuts = np.concatenate([-end, cutpoints, end], axis=2).transpose(1, 2, 0)[..., None]
    # NumPy is slow to broadcast along so short an axis as the clusters'.
    cuts, level = cuts.repeat(level.shape[-1], axis=-1), np.ascontiguousarray(level)
    # Upper and lower tails are kept apart so that neither is lost in a difference.
    odds = np.exp(np.clip(level[:, :, None] - cuts, -300, 300))
    at_most = 1 / (1 + odds)
    with np.errstate(invalid="ignore", divide="ignore"):  # at answers that an item lacks
        squeeze = -np.expm1(-np.diff(cuts, axis=1))
        return np.log(at_most[:, :, 1:] * (odds * at_most)[:, :, :-1] * squeeze)


LINK = LinkGraph(gap_prior, gaps, True, inputs, declare, log_probability, answer_logs)
