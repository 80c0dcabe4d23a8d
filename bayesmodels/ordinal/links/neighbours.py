"""Adjacent categories and the ordered stereotype model.

log P(answer k) = score k × η - the cutpoints below k, less what makes the probabilities sum to one.
An answer's score is the sum of the steps below it.
"""

import numpy as np

from bayesmodels.draws import Point, Tensor, Tensors
from bayesmodels.ordinal.links.base import Answers, Levels, LinkGraph
from bayesmodels.prior_distributions import Prior, prior
from heterofit.numerics.arrays import Array
from heterofit.ordinal.cutpoints import CutpointIndex
from heterofit.ordinal.links import Ladder
from heterofit.ordinal.patterns import Patterns

_NEVER = 1e4
"""Taken off the log weight of an answer that a scale lacks."""


def gap_prior(cuts: int) -> Prior:
    return prior("Normal", "each gap between cutpoints, which need not rise", mu=0.5, sigma=1.5)


def gaps(terms: Tensors, count: int) -> Tensor:
    from bayesmodels.blueprints import pm

    return pm.Normal("gaps", terms["gap_mu"], terms["gap_sigma"], shape=count)


def inputs(patterns: Patterns, layout: CutpointIndex) -> Point:
    """The answers by item, place on its scale and pattern."""
    order = np.argsort(~layout.offered, axis=1, kind="stable")[None, :, : layout.sizes.max()]
    counts = np.take_along_axis(patterns.counts, order, axis=2).transpose(1, 2, 0)
    return {"counts": np.ascontiguousarray(counts, float), "total": counts.sum(axis=1, dtype=float)}


def declare(inputs: Tensors, levels: Levels) -> tuple[Tensor, None]:
    from bayesmodels.blueprints import pt

    layout, shift = levels.ladder.layout, levels.shift
    scales = Answers.of(layout, np.arange(levels.items), None)
    intercepts, scores = (part.T[:, :, None] for part in _lines(levels.ladder, scales))
    level = levels.effects[:, :, None]
    if shift is not None:
        level += shift if shift.ndim == 3 else shift[:, None]
    logs = intercepts + scores * level[:, :, None]
    given = (inputs["counts"] * scores).sum(axis=1) * level - inputs["total"] * pt.logsumexp(
        logs, 2
    )
    return given.sum(axis=1) + (inputs["counts"] * intercepts).sum(axis=(0, 1)), None


def _lines(ladder: Ladder, answers: Answers) -> tuple[Tensor, Tensor]:
    """The intercept and the score, by place on the scale and then as the answers are."""
    from bayesmodels.blueprints import pt

    places = np.arange(ladder.layout.sizes.max())[:, None]
    ends = answers.first + np.minimum(places, answers.cuts)
    sums = (pt.concatenate([np.zeros(1), pt.cumsum(part)]) for part in ladder[1:])
    below, scores = (part[ends] - part[answers.first] for part in sums)
    return -below - _NEVER * (places > answers.cuts), scores


def log_probability(ladder: Ladder, level: Tensor, answers: Answers) -> Tensor:
    from bayesmodels.blueprints import pt

    (intercepts, scores), each = _lines(ladder, answers), np.arange(len(answers.first))
    place = answers.number * len(each) + each
    own = intercepts.flatten()[place] + scores.flatten()[place] * level
    return own - pt.logsumexp(intercepts + scores * level[..., None, :], axis=-2)


def answer_logs(ladder: Ladder, level: Array) -> Array:
    layout = ladder.layout
    below, scores = (layout.climbed(part).transpose(1, 2, 0)[..., None] for part in ladder[1:])
    logs = scores * level[:, :, None] - below - _NEVER * ~layout.offered[..., None, None]
    logs -= logs.max(axis=2, keepdims=True)
    return logs - np.log(np.exp(logs).sum(axis=2, keepdims=True))


LINK = LinkGraph(gap_prior, gaps, False, inputs, declare, log_probability, answer_logs)
