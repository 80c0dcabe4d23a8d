"""Undo label switching, and tell it from chains that sit in separate modes."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from bayesmodels.draws import pool
from bayesmodels.ordinal.densities import joint_logs
from bayesmodels.ordinal.setup import OrdinalSetup
from bayesmodels.sampling.chains import Run
from bayesmodels.targets import flat, unconstrained
from heterofit.numerics.arrays import Array, softmax, sum_to_zero
from heterofit.ordinal.parameters import MixtureParameters
from heterofit.ordinal.patterns import Patterns

BY_CLUSTER = (
    *("level", "interaction_z", "own_z", "slopes", "effects", "blocks"),
    *("shares", "answer_base", "answer_ratios", "probabilities"),
    *("proportions", "central_proportions", "membership_z", "membership"),
)
_SUBJECTS = 300
_APART = 1.5
"""Chains are in different modes if some term's means are this many posterior SDs apart."""
_OVERLAP = 0.01
"""They are in one all the same if this share of one's draws is within the bulk of the other's."""


@dataclass(frozen=True)
class Mode:
    chains: list[int]
    log_mass: float
    """Up to a constant, by the Laplace-Metropolis estimate."""


def stephens(memberships: Array, reference: Array) -> Array:
    """For each draw, the order of its clusters nearest the mean memberships (Stephens 2000)."""
    orders = np.zeros((len(memberships), memberships.shape[2]), dtype=int)
    for _ in range(50):
        closeness = np.log(np.maximum(reference, 1e-6)).T @ memberships
        before = orders
        orders = np.array([linear_sum_assignment(each, maximize=True)[1] for each in closeness])
        if (orders == before).all():
            break
        chosen = orders[:, None, :] == np.arange(orders.shape[1])[:, None]
        reference = (memberships @ chosen).mean(axis=0)
    return orders


def relabel(setup: OrdinalSetup, run: Run) -> Run:
    run = _relabel_subjects(setup, run)
    return _relabel_items(setup, run) if setup.data.structure.groups_items else run


def _relabel_items(setup: OrdinalSetup, run: Run) -> Run:
    """With item cluster 1 answered highest."""
    draws, lead, count = run.draws, run.stats["lp"].shape, setup.data.structure.item_clusters
    chosen = pool(draws)["assignment"][..., None] == np.arange(count)
    orders = stephens(chosen, chosen[run.stats["lp"].argmax()] * 1.0).reshape(*lead, count)
    blocks = np.take_along_axis(draws["blocks"], orders[:, :, None], -1)
    heights = np.einsum("cdr,cdrk->k", setup.complete(draws)["proportions"], blocks)
    orders, helmert = orders[..., np.argsort(-heights, kind="stable")], sum_to_zero(count)

    def permuted(values: Array) -> Array:
        return np.take_along_axis(values, orders[:, :, None] if values.ndim > 3 else orders, -1)

    changed = {name: permuted(draws[name]) for name in ("blocks", "item_proportions")}
    for name in draws.keys() & {"item_z", "interaction_z"}:
        changed[name] = permuted(draws[name] @ helmert) @ helmert.T
    inverse = orders.argsort(axis=-1).astype(np.int8)
    changed["assignment"] = np.take_along_axis(inverse, draws["assignment"], -1)
    return dataclasses.replace(run, draws=draws | changed)


def _relabel_subjects(setup: OrdinalSetup, run: Run) -> Run:
    """Permute every cluster-indexed variable together, with cluster 1 answering highest."""
    data, lead = setup.data, run.stats["lp"].shape
    if data.clusters == 1:
        return run
    some = np.random.default_rng(0).permutation(len(data.y))[:_SUBJECTS]
    patterns = Patterns.of(data, data.respondents.among(some))
    draws = MixtureParameters.of(pool(setup.complete(run.draws)))
    memberships = np.concatenate([softmax(logs) for logs in joint_logs(data, draws, patterns)])
    orders = stephens(memberships, memberships[run.stats["lp"].argmax()])

    by_cluster = [*BY_CLUSTER, *(setup.changed.by_dim("cluster") if setup.changed else [])]

    def permuted(orders: Array) -> dict[str, Array]:
        where = (*np.indices(lead)[..., None], orders.reshape(*lead, -1))
        return {k: v[where] if k in by_cluster else v for k, v in run.draws.items()}

    means = {k: v.mean(axis=(0, 1)) for k, v in setup.complete(permuted(orders)).items()}
    return dataclasses.replace(
        run, draws=permuted(orders[:, MixtureParameters.of(means).ranking(data)])
    )


def find_modes(setup: OrdinalSetup, run: Run) -> list[Mode]:
    """Group relabelled chains that overlap, the group of most posterior mass first."""
    lead = run.stats["lp"].shape
    smooth = {name: way for name, way in run.transforms.items() if name != "assignment"}
    compared = points = flat(unconstrained(run.draws, smooth), lead)
    heights = run.stats["lp"].mean(axis=1)
    if (
        setup.data.structure.groups_items
    ):  # the log of the number of assignments that each chain visits
        chosen = run.draws["assignment"][..., None] == np.arange(setup.data.structure.item_clusters)
        heights = heights + special.entr(chosen.mean(axis=1)).sum(axis=(1, 2))
    if setup.changed:  # the user's own variables may not have been relabelled
        compared = flat(setup.complete(run.draws), lead)
    means, variances = compared.mean(axis=1), compared.var(axis=1)
    spread = np.sqrt((variances[:, None] + variances) / 2)
    near = (np.abs(means[:, None] - means) <= _APART * spread + 1e-12).all(axis=2)
    if setup.jumps:
        near |= np.array([_shares_within(own, points) for own in points]) >= _OVERLAP
    modes = []
    for label in np.unique(labels := connected_components(near)[1]):
        members = np.flatnonzero(labels == label)
        # Chain by chain, so that a mode's mass does not depend on how many chains it has.
        masses = [heights[c] + _log_volume(points[c]) for c in members]
        modes.append(Mode(members.tolist(), float(np.mean(masses))))
    return sorted(modes, key=lambda mode: -mode.log_mass)


def _shares_within(own: Array, chains: Array) -> Array:
    """Of each chain's draws, in the ellipsoid that holds nine tenths of one chain's."""
    if len(own) < 5 * own.shape[1]:
        return np.zeros(len(chains))
    precision = np.linalg.pinv(np.cov(own.T), hermitian=True)

    def distances(points: Array) -> Array:
        gaps = points - own.mean(axis=0)
        return (gaps @ precision * gaps).sum(axis=-1)

    return (distances(chains) < np.quantile(distances(own), 0.9)).mean(axis=1)


def _log_volume(points: Array) -> float:
    """Half the log determinant of the covariance, or of its diagonal if the draws are too few."""
    if len(points) < 5 * points.shape[1]:
        return float(np.log(points.std(axis=0) + 1e-300).sum())
    return float(np.linalg.slogdet(np.atleast_2d(np.cov(points.T)))[1] / 2)


def masses(modes: list[Mode]) -> Array:
    return softmax(np.array([mode.log_mass for mode in modes]))
