"""What the graph and the draws ask of a link."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from bayesmodels.draws import Point, Tensor, Tensors
from heterofit.numerics.arrays import Array
from heterofit.ordinal.patterns import Patterns


class Levels(NamedTuple):
    """In the graph: the parameters that decide each cluster's answers."""

    cutpoints: Tensor
    gaps: Tensor | None
    """Between the cutpoints, if there are several."""
    effects: Tensor
    """By cluster and item, at the mean covariates."""
    shift: Tensor | None
    """By cluster and pattern: what the covariates add, if there are any."""
    shape: tuple[int, int, int]
    """The numbers of clusters, of items told apart and of cutpoints."""


@dataclass(frozen=True)
class Link:
    inputs: Callable[[Patterns], Point]
    """The answers, in the form that ``declare`` reads."""
    declare: Callable[[Tensors, Levels], tuple[Tensor, Tensor | None]]
    """The log density by cluster and pattern, and any part of the total that no cluster changes."""
    log_probability: Callable[[Tensor, Tensor, Tensor], Tensor]
    """In the graph, one by one: given the cutpoints, levels, and answers numbered from 0."""
    answer_logs: Callable[[Array, Array], Array]
    """From draws: the log probabilities, with the answer as a new third axis.

    It takes the cutpoints by draw, and levels by covariate row, item, draw and cluster.
    """
