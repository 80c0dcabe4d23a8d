"""How well a mixture predicts subjects who were left out of its fit."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from frequentist.ordinal.estimate import OrdinalEstimate
from frequentist.ordinal.solvers import AnyProblem, like
from frequentist.ordinal.tabular.problem import PILOT, TableProblem
from heterofit.numerics.arrays import Array
from heterofit.ordinal.data import OrdinalData, Respondents
from heterofit.runtime.parallel import generator, thread_map

FOLDS = 5
_MANY = 20_000
"""With more subjects than this, one fold is evidence enough."""
_DOUBLINGS = range(-4, 9)
_STEPS = 200
_TOLERANCE = 1e-6
"""For each pattern."""


class SubjectFolds(NamedTuple):
    fitted: list[Respondents]
    left_out: list[Respondents]

    @classmethod
    def of(cls, data: OrdinalData, seed: int) -> "SubjectFolds":
        """They depend on the data, but neither on the subjects' order nor on the model."""
        who, count = data.respondents._replace(y=data.answers), min(FOLDS, len(data.y))
        order = np.lexsort([who.weights, *who.z.T, *who.x.reshape(len(who.y), -1).T, *who.y.T])
        fold = generator(seed, 1).permutation(len(order)) % count
        fitted, left_out = [], []
        for k in range(1 if len(order) > _MANY else count):
            rest, some = who.among(order[fold != k]), who.among(order[fold == k])
            for known, new in zip(rest.y.T, some.y.T, strict=True):
                new[~np.isin(new, known)] = -1  # a fit by item could only call it impossible
            fitted.append(rest._replace(y=data.questions.fold(rest.y)))
            left_out.append(some._replace(y=data.questions.fold(some.y)))
        return cls(fitted, left_out)

    @property
    def weights(self) -> Array:
        return np.concatenate([who.weights for who in self.left_out])


def held_out(
    data: OrdinalData, estimate: OrdinalEstimate, folds: SubjectFolds, jobs: int | None
) -> Array:
    """The log density of each subject left out. Each refit climbs from the estimate."""
    pairs = [[like(data, estimate, who) for who in pair] for pair in zip(*folds, strict=True)]
    return _scores(pairs, pairs[0][0].vector_of(estimate.parameters), jobs)


def chosen_shrinkage(
    data: OrdinalData, folds: SubjectFolds, start: Array, penalised: bool, jobs: int | None
) -> float:
    """Double or halve it for as long as the prediction improves."""
    both = zip(*folds, strict=True)
    pairs = [[TableProblem.of(data, who, penalised) for who in pair] for pair in both]

    @functools.cache
    def score(doublings: int) -> float:
        if doublings not in _DOUBLINGS:
            return -np.inf
        changed = [(rest.with_shrinkage(PILOT * 2**doublings), some) for rest, some in pairs]
        return float(folds.weights @ _scores(changed, start, jobs))

    here, way = 0, 1 if score(1) > score(0) else -1
    while score(here + way) > score(here):
        here += way
    return float(PILOT * 2**here)


def _scores(pairs: Sequence[Sequence[AnyProblem]], start: Array, jobs: int | None) -> Array:
    def run(pair: Sequence[AnyProblem]) -> Array:
        rest, some = pair
        return some.log_densities(rest.climb(start, _STEPS, _TOLERANCE * rest.patterns).vector)

    return np.concatenate(thread_map(run, pairs, "Cross-validating", jobs))
