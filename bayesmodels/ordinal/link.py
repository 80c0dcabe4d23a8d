"""What the graph and the draws ask of a link."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesmodels.draws import Point, Tensor, Tensors
from heterofit.numerics.arrays import Array
from heterofit.ordinal.layout import Layout
from heterofit.ordinal.patterns import Patterns


class Levels(NamedTuple):
    """In the graph: the parameters that decide each cluster's answers."""

    cutpoints: Tensor
    gaps: Tensor | None
    """Between the cutpoints of each scale, if any has several."""
    effects: Tensor
    """By cluster and item, at the mean covariates."""
    shift: Tensor | None
    """By cluster and pattern: what the covariates add, if there are any."""
    layout: Layout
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
    def of(cls, layout: Layout, item: Array, number: Tensor) -> "Answers":
        cuts, scale = layout.sizes - 1, item * layout.by_item
        return cls(number, (np.cumsum(cuts) - cuts)[scale], cuts[scale])


@dataclass(frozen=True)
class Link:
    inputs: Callable[[Patterns, Layout], Point]
    """The answers, in the form that ``declare`` reads."""
    declare: Callable[[Tensors, Levels], tuple[Tensor, Tensor | None]]
    """The log density by cluster and pattern, and any part of the total that no cluster changes."""
    log_probability: Callable[[Tensor, Tensor, Answers], Tensor]
    """In the graph, one by one: given the cutpoints, levels and answers."""
    answer_logs: Callable[[Array, Array], Array]
    """From draws: the log probabilities, with the answer as a new third axis.

    It takes ``Layout.spread`` cutpoints by draw, and levels by covariate row, item, draw and
    cluster.
    """
