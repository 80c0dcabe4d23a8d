"""The PyMC model for an ordinal mixture, with the memberships summed out.

The prior treats the clusters alike, so that their labels can be permuted afterwards. The cutpoints
are centred sums of positive gaps, and the clusters' intercepts carry the level.
"""

from typing import NamedTuple

import numpy as np

from bayesmodels.blueprints import Graph, pm, product, pt
from bayesmodels.draws import Tensor, Tensors
from bayesmodels.observing import observe_groups, sum_by
from bayesmodels.ordinal.link import Levels
from bayesmodels.ordinal.links import LINKS
from heterofit.numerics.arrays import Array
from heterofit.ordinal.data import OrdinalData


class Structure(NamedTuple):
    clusters: int
    cuts: int
    own: int
    shared: int
    items: int
    """How many items are told apart; 1 if none are."""
    by_cluster: bool
    link: str

    @property
    def given(self) -> tuple[str, ...]:
        """The variables that are reported."""
        optional = {"slopes": self.own + self.shared, "proportions": self.clusters > 1}
        return "cutpoints", "effects", *(name for name, there in optional.items() if there)


def _parameters(terms: Tensors, structure: Structure) -> Tensors:
    _cutpoints(structure.cuts, terms)
    at_zero = effects = _effects(structure, terms)
    inner = {"centred_effects": effects}
    if structure.own + structure.shared:
        inner["standard_slopes"] = slopes = _slopes(structure, terms)
        plain = product(slopes, terms["slope_map"].T)
        pm.Deterministic("slopes", plain, dims=("cluster", "covariate"))
        at_zero = effects - product(plain, terms["centre"])[:, None]
    pm.Deterministic("effects", at_zero, dims=("cluster", "item"))
    if (clusters := structure.clusters) > 1:
        even = terms["proportions_concentration"] * np.ones(clusters)
        pm.Dirichlet("proportions", even, shape=clusters, dims="cluster")
    return inner


def _likelihood(terms: Tensors, structure: Structure) -> Tensors:
    levels = Levels(
        terms["cutpoints"],
        terms["gaps"] if structure.cuts > 1 else None,
        terms["centred_effects"],
        product(terms["standard_slopes"], terms["x"]) if "slopes" in terms else None,
        (structure.clusters, structure.items, structure.cuts),
    )
    density, common = LINKS[structure.link].declare(terms, levels)
    total = (terms["weights"] * _mixed(density, terms)).sum()
    return {"total": total if common is None else total + common}


GRAPH = Graph(_parameters, _likelihood)


def observe(data: OrdinalData, structure: Structure, terms: Tensors) -> Tensor:
    """``y`` has each answer that was given, as its place on the scale, from 1."""
    log_probability, (subject, item) = LINKS[structure.link].log_probability, np.nonzero(data.given)
    places = data.places

    def levels(given: Tensors) -> Tensor:
        """By cluster and answer."""
        effects = given["effects"][:, item * (structure.items > 1)]
        return (
            effects + pt.dot(given["slopes"], data.x[subject].T) if "slopes" in given else effects
        )

    def log_density(y: Tensor, given: Tensors) -> Tensor:
        answers = pt.as_tensor(np.searchsorted(places, np.arange(places[-1] + 1)))[y]
        logs = log_probability(given["cutpoints"], levels(given), answers)
        return _mixed(sum_by(subject, logs.T).T, given)

    def simulate(given: Tensors) -> Tensor:
        shares = given.get("proportions", np.ones(1))
        cluster = pm.Categorical.dist(shares, size=len(data.subjects))[subject]
        level = levels(given)[cluster, np.arange(len(subject))]
        logs = log_probability(given["cutpoints"], level[:, None], pt.arange(len(places)))
        return pt.as_tensor(places)[pm.Categorical.dist(logit_p=logs)]

    given = {name: terms[name] for name in structure.given}
    return observe_groups(places[data.y[subject, item]], given, log_density, simulate)


def _cutpoints(cuts: int, terms: Tensors) -> None:
    cutpoints = pt.zeros(1)
    if cuts > 1:
        shape, steps = terms["gap_shape"], np.tri(cuts, cuts - 1, -1)
        gaps = pm.Gamma("gaps", shape, shape / terms["gap_mean"], shape=cuts - 1)
        cutpoints = ((steps - steps.mean(axis=0)) * gaps).sum(axis=1)
    pm.Deterministic("cutpoints", cutpoints, dims="cutpoint")


def _effects(structure: Structure, terms: Tensors) -> Tensor:
    """By cluster and item, at the mean covariates."""
    clusters, items = structure.clusters, structure.items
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


def _slopes(structure: Structure, terms: Tensors) -> Tensor:
    """By cluster and standardised covariate."""
    clusters, own, shared = structure.clusters, structure.own, structure.shared
    slope = {"nu": terms["slope_nu"], "sigma": terms["slope_sigma"]}
    blocks = [pm.StudentT("own_z", **slope, shape=(clusters, own))] if own else []
    if shared:
        blocks.append(pm.StudentT("shared_z", **slope, shape=shared) * np.ones((clusters, 1)))
    return pt.concatenate(blocks, axis=1)


def _mixed(density: Tensor, terms: Tensors) -> Tensor:
    """From the log density in each cluster, that with the membership summed out."""
    if "proportions" not in terms:
        return density[0]
    return pt.logsumexp(density + pt.log(terms["proportions"])[:, None], axis=0)


def sum_to_zero(size: int) -> Array:
    """Orthonormal rows that each sum to zero (Helmert's)."""
    counts = np.arange(1, size)[:, None]
    rows = np.tri(size - 1, size) - counts * np.eye(size - 1, size, 1)
    return rows / np.sqrt(counts * (counts + 1))
