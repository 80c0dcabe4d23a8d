"""The PyMC model for an ordinal mixture, with the memberships summed out.

The prior treats the clusters alike, so that their labels can be permuted afterwards. The cutpoints
are centred sums of positive gaps, and the clusters' intercepts carry the level.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesmodels.blueprints import pm, product, pt


class Structure(NamedTuple):
    clusters: int
    cuts: int
    own: int
    shared: int
    items: int
    """How many items are told apart; 1 if none are."""
    by_cluster: bool


def declare(data: dict[str, Any], structure: Structure) -> dict[str, Any]:
    clusters, cuts, own, shared, items, by_cluster = structure
    gap_shape, gap_mean, level_sd, slope_nu, slope_scale = (data["prior"][k] for k in range(5))
    item_sd, interaction_sd, concentration = (data["prior"][k] for k in range(5, 8))
    slope = {"nu": slope_nu, "sigma": slope_scale}
    cutpoints = pt.zeros(1)
    if cuts > 1:
        gaps = pm.Gamma("gaps", gap_shape, gap_shape / gap_mean, shape=cuts - 1)
        steps = np.tri(cuts, cuts - 1, -1)
        cutpoints = ((steps - steps.mean(axis=0)) * gaps).sum(axis=1)
    pm.Deterministic("cutpoints", cutpoints, dims="cutpoint")

    effects = pm.Normal("level", 0, level_sd, shape=clusters)[:, None] * np.ones(items)
    if items > 1:
        contrasts = pm.Normal("item_z", 0, item_sd, shape=items - 1)[None]
        if by_cluster:
            contrasts += pm.Normal("interaction_z", 0, interaction_sd, shape=(clusters, items - 1))
        effects += product(contrasts, sum_to_zero(items))
    inner, at_zero = {"centred_effects": effects}, effects
    if own + shared:
        blocks = [pm.StudentT("own_z", **slope, shape=(clusters, own))] if own else []
        if shared:
            blocks.append(pm.StudentT("shared_z", **slope, shape=shared) * np.ones((clusters, 1)))
        inner["standard_slopes"] = slopes = pt.concatenate(blocks, axis=1)
        plain = product(slopes, data["slope_map"].T)
        pm.Deterministic("slopes", plain, dims=("cluster", "covariate"))
        at_zero = effects - product(plain, data["centre"])[:, None]
    pm.Deterministic("effects", at_zero, dims=("cluster", "item"))

    # P(answer k) = F(cut k - η) (1 - F(cut k-1 - η)) (1 - exp(-gap)), with F the logistic function.
    logits = (effects[:, :, None] - cutpoints).reshape((clusters, items * cuts))
    wide_product = pt.dot if items > 1 else product
    by_cluster_density = wide_product(logits, data["above"])
    if own + shared:
        shift = product(slopes, data["x"])
        by_cluster_density += shift * data["above_sum"]
        if items > 1:  # each subject's answers touch few of the item and cutpoint pairs
            touched = logits[:, data["cell"]].reshape((clusters, *data["total"].shape))
        else:
            touched = logits[:, :, None]
        by_cluster_density -= (data["total"] * pt.softplus(touched + shift[:, None])).sum(axis=1)
    else:
        by_cluster_density -= wide_product(pt.softplus(logits), data["total"])
    if clusters > 1:
        even = concentration * np.ones(clusters)
        shares = pm.Dirichlet("proportions", even, shape=clusters, dims="cluster")
        by_pattern = pt.logsumexp(by_cluster_density + pt.log(shares)[:, None], axis=0)
    else:
        by_pattern = by_cluster_density[0]
    total = (data["weights"] * by_pattern).sum()
    if cuts > 1:
        total += (data["middle_counts"] * pt.log1mexp(-gaps)).sum()
    pm.Potential("likelihood", data["likelihood_weight"] * total)
    return inner


def sum_to_zero(size: int) -> Any:
    """Orthonormal rows that each sum to zero (Helmert's)."""
    counts = np.arange(1, size)[:, None]
    rows = np.tri(size - 1, size) - counts * np.eye(size - 1, size, 1)
    return rows / np.sqrt(counts * (counts + 1))
