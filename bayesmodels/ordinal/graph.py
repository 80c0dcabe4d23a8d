"""The PyMC model for an ordinal mixture, with the memberships summed out.

The prior treats the clusters alike, so that their labels can be permuted afterwards. The cutpoints
are centred sums of gaps, and the clusters' intercepts carry the level.
"""

import numpy as np

from bayesmodels.blueprints import Graph, pm, product, pt
from bayesmodels.draws import Tensor, Tensors
from bayesmodels.ordinal import bundles, free
from bayesmodels.ordinal.link import Levels, ladder_of
from bayesmodels.ordinal.links import LINKS
from bayesmodels.ordinal.structure import MixtureStructure
from heterofit.numerics.arrays import sum_to_zero


def parameters(terms: Tensors, structure: MixtureStructure) -> Tensors:
    inner = _ordinal(terms, structure) if structure.ordinal else {}
    if structure.free:
        inner["cell_logs"] = free.declare(terms, structure, inner.get("centred_effects"))
    if structure.membership:
        inner["standard_membership"] = _membership(terms, structure)
    elif (clusters := structure.clusters) > 1:
        even = terms["proportions_concentration"] * np.ones(clusters)
        pm.Dirichlet("proportions", even, shape=clusters, dims="cluster")
    return inner


def _likelihood(terms: Tensors, structure: MixtureStructure) -> Tensors:
    if structure.free:
        density = bundles.density(terms, terms["cell_logs"], structure.clusters)
        return {"total": _mixed(density, terms)}
    slopes = terms["standard_slopes"] if "slopes" in terms else None
    return {"total": total(terms, structure, terms["centred_effects"], slopes)}


GRAPH = Graph(parameters, _likelihood)


def total(
    terms: Tensors, structure: MixtureStructure, effects: Tensor, slopes: Tensor | None
) -> Tensor:
    """The log-likelihood, given effects at the mean covariates and standardised slopes."""
    shift = None if slopes is None else product(slopes, terms["x"])
    if structure.tabular:
        effects = effects if shift is None else effects + shift
        logs = free.ordinal_logs(terms, structure, effects)
        return _mixed(bundles.density(terms, logs, structure.clusters), terms)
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
        logs = free.dirichlet_logs("step_shares", terms["steps_concentration"], layout.of_steps)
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
        joint = pt.logsumexp(density + product(odds, terms["z"]), axis=0)
        return (terms["weights"] * joint).sum() - norm.sum()
    if "proportions" in terms:
        joint = pt.logsumexp(density + pt.log(terms["proportions"])[:, None], axis=0)
        return (terms["weights"] * joint).sum()
    return (terms["weights"] * density[0]).sum()
