"""Undo label switching, and tell it from chains that sit in separate modes.

If each cluster has its own effect at each level of a factor, only the proportions say which cluster
at one level is which at another. The posterior then has a hump for each way of pairing them, and
chains seldom cross. So we sample the *folded* density, which is the sum over those swaps and has
the same shape in every hump, and draw each sample's swap afterwards from its exact conditional.
"""

import dataclasses
import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from bayesmodels.blueprints import Blueprint, Graph, pm, product, pt
from bayesmodels.draws import Point, Tensor, Tensors, pool
from bayesmodels.ordinal import graph
from bayesmodels.ordinal.densities import joint_logs
from bayesmodels.ordinal.setup import OrdinalSetup
from bayesmodels.ordinal.structure import MixtureStructure
from bayesmodels.records import Sampler
from bayesmodels.sampling.chains import Run, sample
from bayesmodels.targets import flat, unconstrained
from heterofit.numerics.arrays import Array, draw_categories, softmax, sum_to_zero
from heterofit.ordinal.parameters import MixtureParameters
from heterofit.ordinal.patterns import Patterns

_BY_CLUSTER = (
    *("level", "interaction_z", "own_z", "slopes", "effects", "blocks"),
    *("shares", "answer_base", "answer_ratios", "probabilities"),
    *("proportions", "central_proportions", "membership_z", "membership"),
)
_SUBJECTS = 300
_APART = 1.5
"""Chains are in different modes if some term's means are this many posterior SDs apart."""
_MOST_SWAPS = 8
_JOINED = 6.0
"""Clusters that are more posterior SDs apart than this at every level make separate modes."""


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

    by_cluster = [*_BY_CLUSTER, *(setup.changed.by_dim("cluster") if setup.changed else [])]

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
    modes = []
    for label in np.unique(labels := connected_components(near)[1]):
        members = np.flatnonzero(labels == label)
        # Chain by chain, so that a mode's mass does not depend on how many chains it has.
        masses = [heights[c] + _log_volume(points[c]) for c in members]
        modes.append(Mode(members.tolist(), float(np.mean(masses))))
    return sorted(modes, key=lambda mode: -mode.log_mass)


def _log_volume(points: Array) -> float:
    """Half the log determinant of the covariance, or of its diagonal if the draws are too few."""
    if len(points) < 5 * points.shape[1]:
        return float(np.log(points.std(axis=0) + 1e-300).sum())
    return float(np.linalg.slogdet(np.atleast_2d(np.cov(points.T)))[1] / 2)


def masses(modes: list[Mode]) -> Array:
    return softmax(np.array([mode.log_mass for mode in modes]))


def folded(setup: OrdinalSetup, start: Point, brief: Sampler) -> Blueprint | None:
    """The folded model, if there is one and a short chain from the start shows joined humps."""
    data, structure = setup.data, MixtureStructure.of(setup.data)
    clusters, own = data.clusters, structure.own
    plain = not (
        setup.changed or structure.by_cluster or structure.membership or data.structure.groups_items
    )
    if not (plain and 1 < math.factorial(clusters) ** own <= _MOST_SWAPS):
        return None
    if (rows := data.factor_rows) is None:
        return None
    centre, inverse = setup.standardiser.centre[:own], setup.standardiser.inverse[:own, :own]
    design = np.insert((rows - centre) @ inverse, 0, 1.0, axis=1)
    levels = _coefficients(sample(setup.target, [start], brief))[0] @ design.T
    gaps = np.diff(np.sort(levels, axis=1), axis=1)
    if (gaps.mean(axis=0) > _JOINED * gaps.std(axis=0)).all():
        return None
    swaps = _swaps(design, clusters)
    return dataclasses.replace(
        setup.blueprint,
        graph=_FOLDED,
        structure=(structure, len(swaps)),
        data=setup.blueprint.data | {"swaps": swaps},
    )


def unfolded(setup: OrdinalSetup, run: Run, rng: np.random.Generator) -> Run:
    """Draws from the posterior itself, given those of its target."""
    if setup.folded is None:
        return run
    draws, own, lead = dict(run.draws), len(setup.data.own_names), run.stats["lp"].shape
    shares, before = softmax(draws.pop("swap_logs")), _coefficients(run)
    chosen = draw_categories(shares, rng)
    after = setup.folded.data["swaps"][chosen] @ before.reshape(*lead, -1, 1)
    after = after.reshape(before.shape)
    steeper = (after - before)[..., 1:] @ setup.standardiser.inverse.T[:own]
    higher = (after - before)[..., 0] - steeper @ setup.standardiser.centre
    draws |= {"level": after[..., 0], "own_z": after[..., 1:]}
    draws |= {"slopes": draws["slopes"] + steeper, "effects": draws["effects"] + higher[..., None]}
    lp = run.stats["lp"] + np.log(np.take_along_axis(shares, chosen[..., None], -1)[..., 0])
    return dataclasses.replace(run, draws=draws, stats=run.stats | {"lp": lp})


def _coefficients(run: Run) -> Array:
    return np.concatenate([run.draws["level"][..., None], run.draws["own_z"]], axis=-1)


def _swaps(design: Array, clusters: int) -> Array:
    """Each as a linear map of the coefficients, which keeps volumes. The first changes nothing."""
    levels, orders = len(design), list(itertools.permutations(range(clusters)))
    to_levels, places = np.kron(np.eye(clusters), design), np.arange(levels)
    choices = itertools.product(orders[:1], *[orders] * (levels - 1))
    moved = ((np.array(choice).T * levels + places).ravel() for choice in choices)
    return np.array([np.linalg.solve(to_levels, to_levels[order]) for order in moved])


def _parameters(terms: Tensors, structure: MixtureStructure, count: int) -> Tensors:
    return graph.parameters(terms, structure)


def _likelihood(terms: Tensors, structure: MixtureStructure, count: int) -> Tensors:
    """The model has the unswapped prior already, so each swap brings the change in that."""
    flat = pt.concatenate([terms["level"][:, None], terms["own_z"]], axis=1).flatten()
    shared, logs = terms["standard_slopes"][:, structure.own :], []
    for k in range(count):
        swapped = product(terms["swaps"][k], flat).reshape((structure.clusters, 1 + structure.own))
        level, own = swapped[:, 0], swapped[:, 1:]
        effects = terms["centred_effects"] + (level - terms["level"])[:, None]
        slopes = pt.concatenate([own, shared], axis=1) if structure.shared else own
        logs.append(graph.total(terms, structure, effects, slopes) + _prior(terms, level, own))
    each = pm.Deterministic("swap_logs", pt.stack(logs))
    return {"total": pt.logsumexp(each) - _prior(terms, terms["level"], terms["own_z"])}


def _prior(terms: Tensors, level: Tensor, own: Tensor) -> Tensor:
    return pm.logp(terms["level"], level).sum() + pm.logp(terms["own_z"], own).sum()


_FOLDED = Graph(_parameters, _likelihood)
