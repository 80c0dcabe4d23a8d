"""Each subject's density under posterior draws, for memberships, relabelling and LOO."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesmodels.ordinal.links import LINKS
from heterofit.numerics.arrays import Array, softmax
from heterofit.ordinal.data import OrdinalData, Respondents
from heterofit.ordinal.parameters import MixtureParameters
from heterofit.ordinal.patterns import Patterns

_CELLS = 500_000


class Averaged(NamedTuple):
    """The likelihood, averaged over some draws."""

    data: OrdinalData
    draws: MixtureParameters

    def classify(self, who: Respondents) -> Array:
        patterns = Patterns.of(self.data, who)
        pieces = joint_logs(self.data, self.draws, patterns)
        total = np.sum([softmax(logs).sum(axis=0) for logs in pieces], axis=0)
        return total[patterns.of_subject] / len(self.draws.proportions)

    def log_densities(self, who: Respondents) -> Array:
        patterns, total = Patterns.of(self.data, who), np.array(-np.inf)
        for logs in joint_logs(self.data, self.draws, patterns):
            total = np.logaddexp(total, np.logaddexp.reduce(logs, axis=(0, 2)))
        return total[patterns.of_subject] - np.log(len(self.draws.proportions))


def joint_logs(data: OrdinalData, draws: MixtureParameters, patterns: Patterns) -> Iterator[Array]:
    """log(proportion × density) by draw, pattern and cluster, a few draws at a time."""
    rows, row_of = _distinct_covariates(patterns)
    pattern, item, answer = where = np.nonzero(patterns.counts)
    shape = len(rows), *patterns.counts.shape[1:]
    cells = np.ravel_multi_index((row_of[pattern], item, answer), shape)
    size = len(row_of), math.prod(shape)
    counts = sparse.csr_array((patterns.counts[where].astype(float), (pattern, cells)), size)
    step = max(1, _CELLS // (data.clusters * max(size)))
    for start in range(0, len(draws.proportions), step):
        some = draws[start : start + step]
        logs = answer_logs(data, some, rows).reshape(size[1], -1)
        totals = (counts @ logs).reshape(size[0], *some.proportions.shape).transpose(1, 0, 2)
        yield totals + log_priors(some, patterns.z)


def _distinct_covariates(patterns: Patterns) -> tuple[Array, Array]:
    """Those of the patterns, and each one's place among them."""
    x = patterns.x
    rows, row_of = np.unique(x.reshape(len(x), -1), axis=0, return_inverse=True)
    return rows.reshape(len(rows), *x.shape[1:]), row_of.ravel()


def answer_logs(data: OrdinalData, draws: MixtureParameters, rows: Array) -> Array:
    """By covariate row, item, answer, draw and cluster."""
    if draws.probabilities is not None:
        table = draws.probabilities
        if data.questions.joint:
            table = np.einsum("srjk,jck->srjc", table, 1.0 * data.questions.covers, optimize=True)
        return np.log(table.clip(1e-300)).transpose(2, 3, 0, 1)
    level = np.einsum("ujx,srx->ujsr", rows, draws.slopes) + draws.effects.transpose(2, 0, 1)
    return LINKS[data.link.name].answer_logs(draws.ladder(data.layout), level)


def log_priors(draws: MixtureParameters, z: Array) -> Array:
    if draws.membership is None:
        return np.log(draws.proportions)[:, None]
    odds = np.insert(z, 0, 1.0, axis=1) @ draws.membership.swapaxes(1, 2)
    return odds - np.logaddexp.reduce(odds, axis=2, keepdims=True)
