"""Free answer probabilities in the graph. A *cell* is one answer to one item."""

import numpy as np

from bayesmodels.blueprints import pm, product, pt
from bayesmodels.draws import Point, Tensor, Tensors
from bayesmodels.ordinal.link import Answers, ladder_of
from bayesmodels.ordinal.links import LINKS
from bayesmodels.ordinal.structure import MixtureStructure
from heterofit.numerics.arrays import Array
from heterofit.ordinal.cutpoints import CutpointIndex
from heterofit.ordinal.patterns import Patterns


def declare(terms: Tensors, structure: MixtureStructure, effects: Tensor | None) -> Tensor:
    """Returns the log probabilities by cluster and cell."""
    layout, clusters = structure.layout, structure.clusters
    if effects is None:
        logs = dirichlet_logs("shares", terms["answers_concentration"], layout, clusters)
    else:
        logs = _shrunk(terms, structure, effects)
    places = np.maximum(layout.offered.cumsum() - 1, 0)
    table = (pt.exp(logs)[:, places] * layout.offered.ravel()).reshape(
        (clusters, *layout.offered.shape)
    )
    pm.Deterministic("probabilities", table, dims=("cluster", "item", "category"))
    return logs


def ordinal_logs(terms: Tensors, structure: MixtureStructure, effects: Tensor) -> Tensor:
    """The same under the ordinal model."""
    layout = structure.layout
    offered = np.broadcast_to(
        layout.offered, (max(structure.items, structure.span), layout.offered.shape[1])
    )
    item, number = np.nonzero(offered)[0], (offered.cumsum(axis=1) - 1)[offered]
    answers = Answers.of(layout, item, number)
    ladder = ladder_of(terms, layout, structure.scored)
    return LINKS[structure.link].log_probability(ladder, effects[:, item], answers)


def references(patterns: Patterns, layout: CutpointIndex) -> Point:
    """Which cell of each item the others are measured against."""
    totals = np.where(layout.offered, patterns.counts.sum(axis=0), -1)
    common = (totals.argmax(axis=1)[:, None] == np.arange(totals.shape[1]))[layout.offered]
    return {
        "commonest": np.flatnonzero(common),
        "other_cells": np.flatnonzero(~common),
        "ratio_of_cell": (~common).cumsum() * ~common,
    }


def shares_of(probabilities: Array, layout: CutpointIndex) -> Array:
    """What each answer takes of the probability that the lower ones have left."""
    taken, passed = _paths(layout)
    return probabilities @ taken.T / (probabilities @ (taken + passed).T)


def dirichlet_logs(name: str, even: Tensor, layout: CutpointIndex, *lead: int) -> Tensor:
    """Scales differ in length, so the Dirichlet for each is written as a row of Betas."""
    taken, passed = _paths(layout)
    shares = pm.Beta(name, even, even * passed.sum(axis=1), shape=(*lead, len(taken)))
    return product(pt.log(shares), taken) + product(pt.log1p(-shares), passed)


def _shrunk(terms: Tensors, structure: MixtureStructure, effects: Tensor) -> Tensor:
    """Lognormal weights about the ordinal probabilities Q, which are then made to sum to one.

    They have the mean and variance of the Gamma(a Q) weights that would make a Dirichlet, whose
    tails the sampler cannot follow when an answer is rare.
    """
    if structure.fixed_shrinkage:
        shrinkage = terms["fixed_shrinkage"]
    else:
        centre = pt.log(terms["shrinkage_median"])
        shrinkage = pm.LogNormal("shrinkage", centre, terms["shrinkage_sigma"])
    layout = structure.layout
    item = np.nonzero(layout.offered)[0]
    expected = ordinal_logs(terms, structure, effects)
    variance = pt.softplus(-expected - pt.log(shrinkage))
    mean, sd = expected - variance / 2, pt.sqrt(variance)
    # The data see only the ratios to each item's commonest answer, so those are what is sampled.
    common, rest, clusters = terms["commonest"], terms["other_cells"], structure.clusters
    base = pm.Normal(
        "answer_base", mean[:, common], sd[:, common], shape=(clusters, structure.items)
    )
    above = mean[:, rest] - base[:, layout.owner]
    ratios = pm.Normal("answer_ratios", above, sd[:, rest], shape=(clusters, layout.cuts))
    logs = pt.concatenate([np.zeros((clusters, 1)), ratios], axis=1)[:, terms["ratio_of_cell"]]
    totals = product(pt.exp(logs), 1.0 * (item[:, None] == np.arange(structure.items)))
    return logs - pt.log(totals)[:, item]


def _paths(layout: CutpointIndex) -> tuple[Array, Array]:
    """By cutpoint and cell: whether the cell is just below it, and whether it is above it."""
    item, answer = np.nonzero(layout.offered)
    same, lower = layout.owner[:, None] == item, layout.lower[:, None]
    return 1.0 * (same & (answer == lower)), 1.0 * (same & (answer > lower))
