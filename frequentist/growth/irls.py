"""Algorithm 1: alternate between the SD curve and the weighted mixed model."""

import math
from typing import NamedTuple

import numpy as np

from frequentist.compiling import long_kernel, step
from frequentist.growth.mixed import Mixed, Rows, fit_mixed, fitted_values
from frequentist.growth.spread import CONDITIONAL, FIXED, Spread, combine, fill_basis
from frequentist.growth.theta import fit_theta
from heterofit.numerics.arrays import Array

TOLERANCE = 1e-6
"""On the root mean square change in a round: of the fitted values in SDs, and of g relatively."""
_WINDOW = 10


class Reweighted(NamedTuple):
    mixed: Mixed
    theta: Array
    """With the weighted fit's residual scale taken in."""
    active: Array
    rounds: int
    converged: bool
    damping: float


@long_kernel
def reweight(
    rows: Rows, spread: Spread, mixed: Mixed, start: Array, scale: int, max_rounds: int
) -> Reweighted:
    """Run from the unweighted fit and a feasible θ."""
    count, y = len(rows.y), rows.y
    theta, active = start.copy(), np.zeros(len(spread.ci), dtype=np.bool_)
    basis, squares, weights = np.empty((len(theta), count)), np.empty(count), np.empty(count)
    marginal, own, before = np.empty(count), np.empty(count), np.empty(count)
    proposed, sd, anchor = np.empty(count), np.ones(count), np.ones(count)
    fitted_values(rows, mixed.profile.beta, mixed.profile.effects, marginal, own)
    root, damping, travelled, window_change = mixed.root.copy(), 1.0, 0.0, math.inf
    for a, b in np.ndindex(root.shape):
        root[a, b] *= math.sqrt(mixed.profile.variance)
    rounds, converged = 0, False
    while rounds < max_rounds and not converged:
        # The SD curve, from the residuals.
        if rounds == 0 or spread.follows != FIXED:
            fill_basis(spread, own if spread.follows == CONDITIONAL else marginal, basis)
        for r in range(count):
            squares[r] = (y[r] - own[r]) ** 2
        solved = fit_theta(basis, squares, spread, theta, active)
        combine(basis, theta, proposed)
        sd_change = _move_weights(proposed, damping, sd, weights)

        # The mixed model, under those weights.
        mixed = fit_mixed(rows, weights, root, scale)
        root, own, before = mixed.root, before, own
        fitted_values(rows, mixed.profile.beta, mixed.profile.effects, marginal, own)
        rounds += 1
        change = math.sqrt(max(sd_change, _mean_change(own, before, weights)) / count)
        converged = change < TOLERANCE and solved and mixed.converged

        # A cycle travels far without getting anywhere. Shorter steps keep the same fixed point.
        travelled += damping * math.sqrt(sd_change)
        if rounds % _WINDOW == 0:
            if _progress(sd, anchor) < 0.4 * travelled and change > 0.3 * window_change:
                damping = max(damping / 2, 1 / 32)
            travelled, window_change = 0.0, change
    _take_in_scale(theta, mixed.profile.variance, spread.floor)
    return Reweighted(mixed, theta, active, rounds, converged, damping)


@step
def _move_weights(proposed: Array, damping: float, sd: Array, weights: Array) -> float:
    """Move g some of the way. Returns the whole way's sum of squared relative changes."""
    change = 0.0
    for r in range(len(sd)):
        change += (2 * (proposed[r] - sd[r]) / (proposed[r] + sd[r])) ** 2
        sd[r] += damping * (proposed[r] - sd[r])
        weights[r] = 1 / sd[r] ** 2
    return change


@step
def _mean_change(fitted: Array, before: Array, weights: Array) -> float:
    change = 0.0
    for r in range(len(fitted)):
        change += (fitted[r] - before[r]) ** 2 * weights[r]
    return change


@step
def _progress(sd: Array, anchor: Array) -> float:
    """How far g is from the anchor, which then moves up to it."""
    squares = 0.0
    for r in range(len(sd)):
        squares += (2 * (sd[r] - anchor[r]) / (sd[r] + anchor[r])) ** 2
        anchor[r] = sd[r]
    return math.sqrt(squares)


@step
def _take_in_scale(theta: Array, variance: float, floor: float) -> None:
    """Fold the weighted fit's residual scale into θ, without taking g under its floor."""
    for k in range(len(theta)):
        theta[k] *= math.sqrt(variance)
    if variance < 1:
        theta[0] += floor * (1 - math.sqrt(variance))
