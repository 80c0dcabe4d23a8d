"""The PyMC model for an ordinal mixture, with the memberships summed out.

That is equation (7) of Preedalikit et al. (2023), with a weight w for each subject i:

    log L = Σᵢ wᵢ log Σ_r π_r Πⱼ θ_ijr(yᵢⱼ)

The prior treats the clusters alike, so that their labels can be permuted afterwards. The cutpoints
are centred sums of gaps, and the clusters' intercepts carry the level.
"""

import numpy as np

from bayesmodels.blueprints import Graph, log_sum_exp, observe_groups, pm, product, pt, sum_by
from bayesmodels.draws import Point, Tensor, Tensors
from bayesmodels.ordinal.links import LINKS
from bayesmodels.ordinal.links.base import Answers, Levels, ladder_of
from bayesmodels.ordinal.structure import MixtureStructure
from heterofit.numerics.arrays import Array, sum_to_zero
from heterofit.ordinal.cutpoints import CutpointIndex
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.patterns import Bundles, Patterns
from heterofit.ordinal.questions import Questions

GLOSSARY = {
    "gaps": "between the cutpoints",
    "step_shares": "a Dirichlet for the scores' steps",
    "level": "each cluster's, at the mean covariates",
    "item_z": "the item effects, as contrasts",
    "interaction_z": "each cluster's own",
    "own_z": "its slopes, for one SD of a covariate",
    "shared_z": "the slopes that all share",
    "effects": "by cluster and item, at covariates of zero",
    "shares": "a Dirichlet for each cluster and item",
    "shrinkage": "how many answers the ordinal model is worth",
    "answer_base": "the commonest answer's log weight",
    "answer_ratios": "the others', against that",
    "probabilities": "by cluster, item and answer",
    "proportions": "the clusters' shares",
    "central_proportions": "the clusters' shares, at the mean covariates",
    "membership_z": "their log odds, for one SD of a covariate",
    "assignment": "each item's cluster",
    "y": "with the memberships summed out",
}


def cell_inputs(patterns: Patterns, questions: Questions) -> Point:
    """The cells of each combination, and each pattern's combinations. Here cell 0 is a gap."""
    places, covers = questions.cells
    cells = np.einsum("ijk,jk->ij", patterns.counts, places + (places < covers.shape[1]))
    combinations, chosen = (part.T.astype(np.int64, order="C") for part in Bundles.of(cells, 0))
    return {"combinations": combinations, "chosen": chosen}


def table_density(terms: Tensors, logs: Tensor, structure: MixtureStructure) -> Tensor:
    """By cluster and pattern."""
    parts = [np.zeros((1, structure.clusters)), logs.T]
    if structure.covers:
        cells = range(structure.layout.sizes.sum())
        covers = np.array([np.isin(cells, own) for own in structure.covers], dtype=float)
        parts.append(pt.log(product(covers, pt.exp(logs).T)))
    table = pt.concatenate(parts)
    return table[terms["combinations"]].sum(axis=0)[terms["chosen"]].sum(axis=0).T


def free_logs(terms: Tensors, structure: MixtureStructure, effects: Tensor | None) -> Tensor:
    """Returns the log probabilities by cluster and cell."""
    layout, clusters = structure.layout, structure.clusters
    if effects is None:
        even = terms["answers_concentration"]
        if structure.covers:  # so that a joint item's margins have about a single item's prior
            even = even * np.array(structure.dilution)[layout.owner]
        logs = dirichlet_logs("shares", even, layout, clusters)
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
    tails the sampler cannot follow when an answer is rare. An unordered item has no Q, and its
    log weights have an SD of 2.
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
    if structure.unordered:
        ordered = 1.0 * ~np.isin(item, structure.unordered)
        expected, variance = expected * ordered, variance * ordered + 4 * (1 - ordered)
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


def _parameters(terms: Tensors, structure: MixtureStructure) -> Tensors:
    inner = _ordinal(terms, structure) if structure.ordinal else {}
    if structure.free:
        inner["cell_logs"] = free_logs(terms, structure, inner.get("centred_effects"))
    if structure.membership:
        inner["standard_membership"] = _membership(terms, structure)
    elif (clusters := structure.clusters) > 1:
        even = terms["proportions_concentration"] * np.ones(clusters)
        pm.Dirichlet("proportions", even, shape=clusters, dims="cluster")
    return inner


def _likelihood(terms: Tensors, structure: MixtureStructure) -> Tensors:
    if structure.free:
        density = table_density(terms, terms["cell_logs"], structure)
        return {"total": _mixed(density, terms)}
    return {"total": _ordinal_total(terms, structure)}


GRAPH = Graph(_parameters, _likelihood)


def _ordinal_total(terms: Tensors, structure: MixtureStructure) -> Tensor:
    effects = terms["centred_effects"]
    shift = product(terms["standard_slopes"], terms["x"]) if "slopes" in terms else None
    if structure.tabular:
        effects = effects if shift is None else effects + shift
        logs = ordinal_logs(terms, structure, effects)
        return _mixed(table_density(terms, logs, structure), terms)
    if structure.span > 1:
        shift = pt.reshape(shift, (structure.clusters, structure.span, -1))
    levels = Levels(
        ladder_of(terms, structure.layout, structure.scored),
        terms["gaps"] if len(structure.layout.inner) else None,
        effects * np.ones(structure.span) if structure.span > structure.items else effects,
        shift,
        structure.clusters,
        max(structure.items, structure.span),
    )
    density, common = LINKS[structure.link].declare(terms, levels)
    return _mixed(density, terms) if common is None else _mixed(density, terms) + common


def _ordinal(terms: Tensors, structure: MixtureStructure) -> Tensors:
    _ladder(structure, terms)
    at_zero = effects = _effects(structure, terms)
    inner = {"centred_effects": effects}
    if structure.own + structure.shared:
        inner["standard_slopes"] = slopes = _slopes(structure, terms)
        plain = product(slopes, terms["slope_map"].T)
        pm.Deterministic("slopes", plain, dims=("cluster", "covariate"))
        at_zero = effects - product(plain, terms["centre"])[:, None]
    if structure.item_clusters > 1:
        pm.Deterministic("blocks", at_zero, dims=("cluster", "item_cluster"))
        chosen = _assignment(terms, structure)
        at_zero, inner["centred_effects"] = product(at_zero, chosen), product(effects, chosen)
    pm.Deterministic("effects", at_zero, dims=("cluster", "item"))
    return inner


def _assignment(terms: Tensors, structure: MixtureStructure) -> Tensor:
    """By item cluster and item: whether the item is in it."""
    count, even = structure.item_clusters, terms["item_proportions_concentration"]
    shares = pm.Dirichlet(
        "item_proportions", even * np.ones(count), shape=count, dims="item_cluster"
    )
    assignment = pm.Categorical("assignment", shares, shape=structure.items, dims="item")
    return pt.eq(assignment, np.arange(count)[:, None]) * np.ones(())


def _ladder(structure: MixtureStructure, terms: Tensors) -> None:
    layout = structure.layout
    if structure.scored:
        logs = dirichlet_logs("step_shares", terms["steps_concentration"], layout.of_steps)
        pm.Deterministic("steps", pt.exp(logs), dims="cutpoint")
    cutpoints = pt.zeros(layout.cuts)
    if count := len(layout.inner):
        same = layout.owner[:, None] == layout.owner
        sums = np.tril(same)[:, layout.inner] * 1.0
        sums -= same / same.sum(axis=0) @ sums
        cutpoints = product(sums, LINKS[structure.link].gaps(terms, count))
    pm.Deterministic("cutpoints", cutpoints, dims="cutpoint")


def _membership(terms: Tensors, structure: MixtureStructure) -> Tensor:
    """By cluster: the log odds at the mean covariates, and then the standardised slopes."""
    clusters, even = structure.clusters, terms["proportions_concentration"]
    at_mean = pm.Dirichlet("central_proportions", even * np.ones(clusters), shape=clusters)
    shape = clusters, structure.membership
    slopes = pm.Normal("membership_z", 0, terms["membership_sigma"], shape=shape)
    standard = pt.concatenate([pt.log(at_mean)[:, None], slopes], axis=1)
    plain = product(standard, terms["membership_map"])
    pm.Deterministic("membership", plain, dims=("cluster", "predictor"))
    return standard


def _effects(structure: MixtureStructure, terms: Tensors) -> Tensor:
    """By cluster and item, or item cluster, at the mean covariates."""
    clusters, groups = structure.clusters, structure.item_clusters
    items = groups if groups > 1 else structure.items
    effects = pm.Normal("level", 0, terms["cluster_sigma"], shape=clusters)[:, None] * np.ones(
        items
    )
    if items == 1:
        return effects
    contrasts = pm.Normal("item_z", 0, terms["item_sigma"], shape=items - 1)[None]
    if structure.by_cluster:
        shape = clusters, items - 1
        contrasts += pm.Normal("interaction_z", 0, terms["interaction_sigma"], shape=shape)
    return effects + product(contrasts, sum_to_zero(items))


def _slopes(structure: MixtureStructure, terms: Tensors) -> Tensor:
    """By cluster and standardised covariate."""
    clusters, own, shared = structure.clusters, structure.own, structure.shared
    slope = {"nu": terms["slope_nu"], "sigma": terms["slope_sigma"]}
    blocks = [pm.StudentT("own_z", **slope, shape=(clusters, own))] if own else []
    if shared:
        blocks.append(pm.StudentT("shared_z", **slope, shape=shared) * np.ones((clusters, 1)))
    return pt.concatenate(blocks, axis=1)


def _mixed(density: Tensor, terms: Tensors) -> Tensor:
    """From the log density by cluster and pattern, the total with the memberships summed out."""
    if "membership" in terms:
        odds = terms["standard_membership"]
        norm = terms["group_weights"] * pt.logsumexp(product(odds, terms["groups"]), axis=0)
        joint = log_sum_exp(density + product(odds, terms["z"]), axis=0)
        return (terms["weights"] * joint).sum() - norm.sum()
    if "proportions" in terms:
        joint = log_sum_exp(density + pt.log(terms["proportions"])[:, None], axis=0)
        return (terms["weights"] * joint).sum()
    return (terms["weights"] * density[0]).sum()


def observe(data: OrdinalData, structure: MixtureStructure, terms: Tensors) -> Tensor:
    """``y`` has each answer that was given, as its place on the scale, from 1."""
    (subject, item), places, layout = np.nonzero(data.given), data.places, data.layout
    scale, numbers = item * layout.by_item, layout.ranks

    def logs(given: Tensors, cluster: Tensor, code: Tensor) -> Tensor:
        """Of chosen answers in some clusters. The last axis runs over the rows of ``y``."""
        if structure.free:
            table = given["probabilities"]
            if structure.covers:
                table = (table[:, :, None] * data.questions.covers).sum(axis=-1)
            return pt.log(table[cluster, item, code])
        level = given["effects"][cluster, item * (structure.items > 1)]
        if "slopes" in given:
            level += (given["slopes"][cluster] * data.x[subject, item * data.varying]).sum(axis=-1)
        answers = Answers.of(layout, item, pt.as_tensor(numbers)[scale, code])
        ladder = ladder_of(given, layout, structure.scored)
        return LINKS[structure.link].log_probability(ladder, level, answers)

    def priors(given: Tensors) -> Tensor:
        """Their logs, by subject and cluster."""
        if "membership" in given:
            odds = pt.dot(np.insert(data.z, 0, 1.0, axis=1), given["membership"].T)
            return odds - pt.logsumexp(odds, axis=1, keepdims=True)
        return pt.log(given.get("proportions", np.ones(1))) + np.zeros((len(data.y), 1))

    def log_density(y: Tensor, given: Tensors) -> Tensor:
        codes = pt.as_tensor(np.searchsorted(places, np.arange(places[-1] + 1)))[y]
        each = logs(given, np.arange(data.clusters)[:, None], codes)
        mixed = pt.logsumexp(sum_by(subject, each.T) + priors(given), axis=1)
        return mixed * data.weights * data.efficiency

    def simulate(given: Tensors) -> Tensor:
        cluster = pm.Categorical.dist(logit_p=priors(given))[subject]
        each = logs(given, cluster, np.arange(len(places))[:, None]).T
        each += np.where(layout.offered[scale], 0, -np.inf)
        return pt.as_tensor(places)[pm.Categorical.dist(logit_p=each)]

    behind: tuple[str, ...] = ("cutpoints", "effects", "shrinkage") if structure.free else ()
    behind += ("blocks", "item_proportions", "assignment")
    given = {name: terms[name] for name in structure.given if name not in behind}
    return observe_groups(
        "OrdinalMixture", places[data.y[subject, item]], given, log_density, simulate
    )
