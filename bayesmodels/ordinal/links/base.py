"""What the graph and the draws ask of a link."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesmodels.draws import Point, Tensor, Tensors
from bayesmodels.prior_distributions import Prior
from heterofit.numerics.arrays import Array
from heterofit.ordinal.cutpoints import CutpointIndex
from heterofit.ordinal.links import Ladder
from heterofit.ordinal.patterns import Patterns


class Levels(NamedTuple):
    """In the graph: the parameters that decide each cluster's answers."""

    ladder: Ladder
    gaps: Tensor | None
    """Between the cutpoints of each scale, if any has several."""
    effects: Tensor
    """By cluster and item, at the mean covariates."""
    shift: Tensor | None
    """What any covariates add, by cluster and pattern. If they vary, the item comes between."""
    clusters: int
    items: int
    """How many are told apart."""


class Answers(NamedTuple):
    """Some answers, each on a scale of its own."""

    number: Tensor
    """On that scale, from 0."""
    first: Array
    """Where the scale's cutpoints begin."""
    cuts: Array
    """How many it has."""

    @classmethod
    def of(cls, layout: CutpointIndex, item: Array, number: Tensor) -> "Answers":
        scale = item * layout.by_item
        return cls(number, layout.first[scale], layout.sizes[scale] - 1)


@dataclass(frozen=True)
class LinkGraph:
    gap_prior: Callable[[int], Prior]
    """Given the number of cutpoints."""
    gaps: Callable[[Tensors, int], Tensor]
    """Declares so many under that prior."""
    ordered: bool
    """Whether they must be positive."""
    inputs: Callable[[Patterns, CutpointIndex], Point]
    """The answers, in the form that ``declare`` reads."""
    declare: Callable[[Tensors, Levels], tuple[Tensor, Tensor | None]]
    """The log density by cluster and pattern, and any part of the total that no cluster changes."""
    log_probability: Callable[[Ladder, Tensor, Answers], Tensor]
    """In the graph, one by one: given the levels and answers."""
    answer_logs: Callable[[Ladder, Array], Array]
    """From draws: the log probabilities, with the answer as a new third axis.

    It takes a ladder by draw, and levels by covariate row, item, draw and cluster.
    """


def ladder_of(terms: Tensors, layout: CutpointIndex, scored: bool) -> Ladder:
    """In the graph."""
    return Ladder(layout, terms["cutpoints"], terms["steps"] if scored else np.ones(layout.cuts))
