"""Clusters that can trade places at one level of a factor.

If each cluster has its own effect at each level, only the proportions say which cluster at one
level is which at another. The posterior then has a hump for each way of pairing them, and chains
seldom cross. So we sample the *folded* density, which is the sum over those swaps and has the same
shape in every hump, and draw each sample's swap afterwards from its exact conditional.
"""

import dataclasses
import itertools
import math

import numpy as np

from bayesmodels.blueprints import Blueprint, Graph, pm, product, pt
from bayesmodels.draws import Point, Tensor, Tensors
from bayesmodels.ordinal import graph
from bayesmodels.ordinal.setup import OrdinalSetup
from bayesmodels.ordinal.structure import MixtureStructure
from bayesmodels.records import Sampler
from bayesmodels.sampling.chains import Run, sample
from heterofit.numerics.arrays import Array, draw_categories, softmax

_MOST_SWAPS = 8
_JOINED = 6.0
"""Clusters that are more posterior SDs apart than this at every level make separate modes."""


def folded(setup: OrdinalSetup, start: Point, brief: Sampler) -> Blueprint | None:
    """The folded model, if there is one and a short chain from the start shows joined humps."""
    data, structure = setup.data, MixtureStructure.of(setup.data)
    clusters, own = data.clusters, structure.own
    plain = not (setup.changed or structure.by_cluster or structure.membership or data.groups_items)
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
