"""Proportional odds.

P(answer k) = F(cut k - η) (1 - F(cut k-1 - η)) (1 - exp(-gap)), with F the logistic function.
"""

import numpy as np

from bayesmodels.draws import Point, Tensor, Tensors
from bayesmodels.ordinal.link import Levels, Link
from heterofit.numerics.arrays import Array
from heterofit.ordinal.patterns import Patterns


def inputs(patterns: Patterns) -> Point:
    """For each item and cutpoint: the answers just above it, and those on either side of it."""
    counts = patterns.counts.astype(float)
    above = counts[..., 1:].reshape(len(counts), -1).T
    total = above + counts[..., :-1].reshape(len(counts), -1).T
    middle = (patterns.weights @ counts.sum(axis=1))[1:-1]
    found = {"above": above, "total": total, "middle_counts": middle}
    if patterns.x.shape[1]:
        found["above_sum"] = above.sum(axis=0)
        if counts.shape[1] > 1:  # each subject's answers touch few of the item and cutpoint pairs
            most = min(len(total), 2 * int(counts.sum(axis=(1, 2)).max()))
            cells = np.argsort(total == 0, axis=0, kind="stable")[:most]
            found |= {"cell": cells.ravel(), "total": np.take_along_axis(total, cells, axis=0)}
    return found


def declare(inputs: Tensors, levels: Levels) -> tuple[Tensor, Tensor | None]:
    from bayesmodels.blueprints import product, pt

    (clusters, items, cuts), shift, total = levels.shape, levels.shift, inputs["total"]
    logits = (levels.effects[:, :, None] - levels.cutpoints).reshape((clusters, items * cuts))
    density = product(logits, inputs["above"])
    if shift is None:
        density -= product(pt.softplus(logits), total)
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


def log_probability(cutpoints: Tensor, level: Tensor, answer: Tensor) -> Tensor:
    from bayesmodels.blueprints import pt

    none, last = pt.zeros(1), cutpoints.shape[0]
    below, above = pt.concatenate([none, cutpoints]), pt.concatenate([cutpoints, none])
    squeeze = pt.concatenate([none, pt.log1mexp(cutpoints[:-1] - cutpoints[1:]), none])
    not_lower = pt.where(answer > 0, pt.softplus(below[answer] - level), 0)
    not_higher = pt.where(answer < last, pt.softplus(level - above[answer]), 0)
    return squeeze[answer] - not_lower - not_higher


def answer_logs(cutpoints: Array, level: Array) -> Array:
    end = np.full(len(cutpoints), np.inf)
    cuts = np.vstack([-end, cutpoints.T, end])
    # Upper and lower tails are kept apart so that neither is lost in a difference.
    odds = np.exp(np.clip(level[:, :, None] - cuts[..., None], -300, 300))
    at_most = 1 / (1 + odds)
    squeeze = -np.expm1(-np.diff(cuts, axis=0))[..., None]
    return np.log(at_most[:, :, 1:] * (odds * at_most)[:, :, :-1] * squeeze)


LINK = Link(inputs, declare, log_probability, answer_logs)
