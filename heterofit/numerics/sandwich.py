"""Sandwich errors, from each subject's score.

    V = B M Bᵀ,   M = Σᵢ wᵢ² sᵢ sᵢᵀ

B, the bread, is the inverse information, sᵢ is subject i's score, and wᵢ its weight (White 1982).
A likelihood gives its scores in blocks of subjects, in their order, so that none need hold all.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from heterofit.numerics.arrays import Array

_CELLS = 2_000_000


def middle(scores: Iterable[Array], weights: Array | None = None) -> Array:
    """M. Subjects count as independent."""
    total, done = np.zeros(()), 0
    for block in scores:
        weighted = block if weights is None else block * weights[done : done + len(block), None]
        total, done = total + weighted.T @ weighted, done + len(block)
    return total


def covariance(bread: Array, middle: Array) -> Array:
    return bread @ middle @ bread.T


def variances(bread: Array, middle: Array) -> Array:
    """The diagonal of the covariance, for a bread of many rows."""
    return ((bread @ middle) * bread).sum(axis=1).clip(0)


def from_patterns(scores: Callable[[Array], Array], pattern: Array, size: int) -> Iterator[Array]:
    """Blocks of scores by subject, where those who share a pattern share one of this size."""
    step = max(1, _CELLS // size)
    for start in range(0, len(pattern), step):
        distinct, place = np.unique(pattern[start : start + step], return_inverse=True)
        yield scores(distinct)[place]
