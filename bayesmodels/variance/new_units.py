"""Each unit's density as that of a new one: its effects and its variance are integrated out.

The variance has the prior that the other units' variances leave for it. Under the mixture that is
Pólya's urn: a value that m others have gets the weight m + α, and the unused ones share the rest,
with their normal prior. Under a pairwise prior it is the penalty against all the others.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from bayesmodels.draws import Draws
from bayesmodels.variance.nesting import Nesting
from bayesmodels.variance.priors import GAMMA, KINK, VarianceSample
from heterofit.numerics.arrays import Array

_KNOTS, _GRID, _TAIL, _REACH = 49, 400, 60, 5.0
"""A unit's log-likelihood in log σ² is smooth, so a spline carries it to the finer grid."""


def log_densities(
    sample: VarianceSample, nesting: Nesting, draws: Draws, contrast: Array, groups: Array
) -> Array:
    """By pooled draw and unit. ``groups`` has each draw's partition."""
    own, fitted = 2 * np.log(draws["unit_sd"]), nesting.own_log_variances
    ends = (
        min(fitted.min(), np.median(own, axis=0).min()),
        max(fitted.max(), np.median(own, axis=0).max()),
    )
    knots, grid = (np.linspace(ends[0] - _REACH, ends[1] + _REACH, n) for n in (_KNOTS, _GRID))
    spline = CubicSpline(knots, np.eye(_KNOTS))(grid).T
    atoms = np.zeros((len(own), sample.settings["values"] or 0))
    if atoms.size:
        np.put_along_axis(atoms, groups, own, axis=1)
        priors = _urns(sample, groups, grid)
    else:
        priors = _penalised(sample, draws, own, grid)
    values = np.hstack([atoms + (atoms == 0) * knots[-1], np.tile(knots, (len(own), 1))])
    chain = {name: each[None] for name, each in draws.items()}
    found = []
    for (deviance,), prior in zip(
        nesting.deviances(chain, contrast[None], values[None]), priors, strict=True
    ):
        deviances = np.hstack([deviance[:, :-_KNOTS], deviance[:, -_KNOTS:] @ spline])
        found.append(special.logsumexp(prior - deviances / 2, axis=1))
    return np.column_stack(found)


def _level(sample: VarianceSample, values: Array) -> Array:
    prior = sample.priors["log_variance"]
    return -(((values - prior["mu"]) / prior["sigma"]) ** 2) / 2


def _urns(sample: VarianceSample, groups: Array, grid: Array) -> Iterator[Array]:
    """For each unit, by draw: the log weights of the values in use, and then of the grid."""
    count, each = sample.settings["values"] or 0, sample.priors["weights"]["concentration"]
    step = (grid[1] - grid[0]) / (np.sqrt(2 * np.pi) * sample.priors["log_variance"]["sigma"])
    fresh, places = _level(sample, grid) + np.log(step), np.arange(count)
    sizes = np.column_stack([(groups == k).sum(axis=1) for k in places])
    for own in groups.T:
        others = sizes - (own[:, None] == places)
        with np.errstate(divide="ignore"):
            used = np.log((others + each) * (others > 0))
            unused = np.log(each * (others == 0).sum(axis=1, keepdims=True))
        yield np.hstack([used, unused + fresh]) - np.log(groups.shape[1] - 1 + count * each)


def _penalised(sample: VarianceSample, draws: Draws, own: Array, grid: Array) -> Iterator[Array]:
    """The same on the grid alone."""
    count, fixed = own.shape[1], sample.settings["lam"]
    tail = np.geomspace(grid[1] - grid[0], 8 * sample.priors["log_variance"]["sigma"], _TAIL)
    grid = np.r_[grid[0] - tail[::-1], grid, grid[-1] + tail]  # where the prior goes on

    def penalty(values: Array) -> Array:
        gaps = grid - values[:, None]
        if fixed is None:
            return np.hypot(draws["lam"][:, None] * gaps, 0.1 / count)
        distance = np.minimum(np.sqrt(gaps**2 + KINK), GAMMA * fixed)
        return fixed * distance - distance**2 / (2 * GAMMA)

    total = sum(map(penalty, own.T))
    for values in own.T:
        mean = (grid + (own.sum(axis=1) - values)[:, None]) / count
        level = _level(sample, mean if fixed is None else grid)
        logs = level - total + penalty(values) + np.log(np.gradient(grid))
        yield special.log_softmax(logs, axis=1)[:, _TAIL:-_TAIL]
