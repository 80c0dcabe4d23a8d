"""Even out a small mixture's draws over the humps of a mode, between which chains cross seldom.

Humps are common where each cluster has its own effect at each level of a factor. Only the
proportions then say which cluster at one level is which at another, so there is a hump for each way
of pairing them. And at one level a small cluster may lie above the large one or below it, with the
same mean and variance of the answers. A chain may never reach these *swaps* and *reflections*, so
they are proposed too.
"""

import dataclasses
import itertools
import math

import numpy as np

from bayesmodels.draws import Draws
from bayesmodels.ordinal.relabel import BY_CLUSTER, Mode, relabel
from bayesmodels.ordinal.setup import OrdinalSetup
from bayesmodels.sampling.chains import Run
from bayesmodels.sampling.graphs import Functions
from bayesmodels.sampling.jumps import jump
from bayesmodels.targets import flat, split, unconstrained
from heterofit.numerics.arrays import Array
from heterofit.runtime.parallel import one_blas_thread

_MOST_SWAPS = 8
_DISTINCT = 15.0
"""If the clusters are more posterior SDs apart than this at every level, each pairing is a story
of its own. Those are left to be reported as separate modes."""


def evened(setup: OrdinalSetup, run: Run, modes: list[Mode], rng: np.random.Generator) -> Run:
    """Relabelled draws after jumps within each mode; or if those do not settle, as they were."""
    free = unconstrained(run.draws, run.transforms)
    lead, like = run.stats["lp"].shape, {name: values[0, 0] for name, values in free.items()}
    points, logs = flat(free, lead), run.stats["lp"].copy()
    compiled = Functions(setup.target, like, gradient=False)
    axes = dict(
        zip(like, split(np.eye(points.shape[2]), [*map(np.shape, like.values())]), strict=True)
    )
    orders = map(list, itertools.permutations(range(setup.data.clusters)))
    symmetries = [_relabelling(axes, run.transforms, order) for order in orders]

    def log_density(some: Array) -> Array:
        return np.array([compiled.density(point)[0] for point in some])

    for mode in modes:
        own, shape = points[mode.chains].reshape(-1, points.shape[2]), logs[mode.chains].shape
        maps = [_in_all(axes, image) for image in images(setup, run, mode)]
        with one_blas_thread():
            found = jump(own, log_density, symmetries, maps, rng)
        if found is None:
            return run
        points[mode.chains], logs[mode.chains] = (
            found[0].reshape(*shape, -1),
            found[1].reshape(shape),
        )
    stats = run.stats | {"lp": logs, "jumped": (points != flat(free, lead)).any(axis=2)}
    return relabel(setup, dataclasses.replace(run, draws=compiled.reported(points), stats=stats))


def images(setup: OrdinalSetup, run: Run, mode: Mode) -> list[Array]:
    """The swaps and reflections, as linear maps of the clusters' coefficients."""
    data, own = setup.data, len(setup.data.own_names)
    plain = not (data.structure.has_profiles or data.predicts_membership)
    if not (plain and 1 < math.factorial(data.clusters) ** own <= _MOST_SWAPS):
        return []
    if (rows := data.factor_rows) is None:
        return []
    centre, inverse = setup.standardiser.centre[:own], setup.standardiser.inverse[:own, :own]
    design, same = np.insert((rows - centre) @ inverse, 0, 1.0, axis=1), np.eye(data.clusters)
    levels = np.concatenate(_coefficients(run.draws)[mode.chains]) @ design.T
    gaps = np.diff(np.sort(levels, axis=1), axis=1)
    if (gaps.mean(axis=0) > _DISTINCT * gaps.std(axis=0)).all():
        return []
    orders = [same[list(order)] for order in itertools.permutations(range(data.clusters))]
    choices = list(itertools.product([same], *[orders] * own))[1:]  # a map for each level
    if data.clusters == 2:
        proportions = run.draws["proportions"][mode.chains].mean(axis=(0, 1))
        mirror = 2 * np.outer(np.ones(2), proportions) - same
        choices += [tuple(mirror if at else same for at in row) for row in np.eye(len(design))]
    to_levels, alone = np.kron(same, design), [np.diag(row) for row in np.eye(len(design))]
    maps = (sum(map(np.kron, choice, alone)) for choice in choices)
    return [np.linalg.solve(to_levels, each @ to_levels) for each in maps]


def _coefficients(draws: Draws) -> Array:
    return np.concatenate([draws["level"][..., None], draws["own_z"]], axis=-1)


def _in_all(axes: Draws, image: Array) -> Array:
    """As a map of all the sampler's coordinates. ``axes`` has a unit step along each."""
    before = _coefficients(axes)
    after = (before.reshape(len(before), -1) @ image.T).reshape(before.shape)
    return flat(axes | {"level": after[..., 0], "own_z": after[..., 1:]}, (len(before),)).T


def _relabelling(axes: Draws, transforms: dict[str, str], order: list[int]) -> Array:
    def permuted(name: str, values: Array) -> Array:
        if transforms[name] == "simplex":  # whose last coordinate is minus the sum of the others
            return np.column_stack([values, -values.sum(axis=1)])[:, order[:-1]]
        return values[:, order] if name in BY_CLUSTER else values

    count = len(next(iter(axes.values())))
    return flat({name: permuted(name, values) for name, values in axes.items()}, (count,)).T
