"""The PyMC model for an ordinal mixture, with the memberships summed out.

The prior treats the clusters alike, so that their labels can be permuted afterwards. The cutpoints
are centred sums of positive gaps, and the clusters' intercepts carry the level.
"""

from typing import NamedTuple

import numpy as np

from bayesmodels.blueprints import pm, product, pt
from bayesmodels.draws import Tensor, Tensors
from bayesmodels.ordinal.link import Levels
from bayesmodels.ordinal.links import LINKS
from heterofit.numerics.arrays import Array


class Structure(NamedTuple):
    clusters: int
    cuts: int
    own: int
    shared: int
    items: int
    """How many items are told apart; 1 if none are."""
    by_cluster: bool
    link: str


class Hyperparameters(NamedTuple):
    """In the order of the input named ``prior``."""

    gap_shape: Tensor
    gap_mean: Tensor
    level_sd: Tensor
    slope_nu: Tensor
    slope_scale: Tensor
    item_sd: Tensor
    interaction_sd: Tensor
    concentration: Tensor


def declare(inputs: Tensors, structure: Structure) -> Tensors:
    given = Hyperparameters(*(inputs["prior"][k] for k in range(8)))
    cutpoints, gaps = _cutpoints(structure.cuts, given)
    effects = _effects(structure, given)
    inner, at_zero, shift = {"centred_effects": effects}, effects, None
    if structure.own + structure.shared:
        inner["standard_slopes"] = slopes = _slopes(structure, given)
        plain = product(slopes, inputs["slope_map"].T)
        pm.Deterministic("slopes", plain, dims=("cluster", "covariate"))
        at_zero = effects - product(plain, inputs["centre"])[:, None]
        shift = product(slopes, inputs["x"])
    pm.Deterministic("effects", at_zero, dims=("cluster", "item"))

    shape = structure.clusters, structure.items, structure.cuts
    levels = Levels(cutpoints, gaps, effects, shift, shape)
    density, common = LINKS[structure.link].declare(inputs, levels)
    total = (inputs["weights"] * _mixed(density, structure.clusters, given)).sum()
    total = total if common is None else total + common
    pm.Potential("likelihood", inputs["likelihood_weight"] * total)
    return inner


def _cutpoints(cuts: int, given: Hyperparameters) -> tuple[Tensor, Tensor | None]:
    cutpoints, gaps = pt.zeros(1), None
    if cuts > 1:
        gaps = pm.Gamma("gaps", given.gap_shape, given.gap_shape / given.gap_mean, shape=cuts - 1)
        steps = np.tri(cuts, cuts - 1, -1)
        cutpoints = ((steps - steps.mean(axis=0)) * gaps).sum(axis=1)
    pm.Deterministic("cutpoints", cutpoints, dims="cutpoint")
    return cutpoints, gaps


def _effects(structure: Structure, given: Hyperparameters) -> Tensor:
    """By cluster and item, at the mean covariates."""
    clusters, items = structure.clusters, structure.items
    effects = pm.Normal("level", 0, given.level_sd, shape=clusters)[:, None] * np.ones(items)
    if items == 1:
        return effects
    contrasts = pm.Normal("item_z", 0, given.item_sd, shape=items - 1)[None]
    if structure.by_cluster:
        shape = clusters, items - 1
        contrasts += pm.Normal("interaction_z", 0, given.interaction_sd, shape=shape)
    return effects + product(contrasts, sum_to_zero(items))


def _slopes(structure: Structure, given: Hyperparameters) -> Tensor:
    """By cluster and standardised covariate."""
    clusters, own, shared = structure.clusters, structure.own, structure.shared
    slope = {"nu": given.slope_nu, "sigma": given.slope_scale}
    blocks = [pm.StudentT("own_z", **slope, shape=(clusters, own))] if own else []
    if shared:
        blocks.append(pm.StudentT("shared_z", **slope, shape=shared) * np.ones((clusters, 1)))
    return pt.concatenate(blocks, axis=1)


def _mixed(density: Tensor, clusters: int, given: Hyperparameters) -> Tensor:
    """Each pattern's log density, with its membership summed out."""
    if clusters == 1:
        return density[0]
    even = given.concentration * np.ones(clusters)
    shares = pm.Dirichlet("proportions", even, shape=clusters, dims="cluster")
    return pt.logsumexp(density + pt.log(shares)[:, None], axis=0)


def sum_to_zero(size: int) -> Array:
    """Orthonormal rows that each sum to zero (Helmert's)."""
    counts = np.arange(1, size)[:, None]
    rows = np.tri(size - 1, size) - counts * np.eye(size - 1, size, 1)
    return rows / np.sqrt(counts * (counts + 1))
