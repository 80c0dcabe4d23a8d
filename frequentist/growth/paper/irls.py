"""Algorithm 1 of Jiao et al. (2024): alternate between the SD curve and the weighted mixed model.

From the unweighted fit (lines 2 and 3), with residuals e and fitted means μ, repeat:

    θ ← argmin Σ [log g(μ; θ) + e² / 2g(μ; θ)²], within g's shape   (lines 5 and 6)
    β, B, e, μ ← the mixed model whose errors have the SDs g(μ; θ)   (lines 7 and 8)
"""

import math
from typing import NamedTuple

import numpy as np

from frequentist.compiling import kernel, long_kernel, step
from frequentist.growth.paper.likelihood import CONDITIONAL, FIXED, Spread, combine, fill_basis
from frequentist.growth.paper.mixed import Mixed, Rows, fit_mixed, fitted_values
from frequentist.kernels import cholesky, solve, sum_of_logs
from frequentist.quadratic import constrain
from heterofit.numerics.arrays import Array

TOLERANCE = 1e-6
"""On the root mean square change in a round: of the fitted values in SDs, and of g relatively."""
_WINDOW = 10


@kernel
def fit_theta(basis: Array, squares: Array, spread: Spread, theta: Array, active: Array) -> bool:
    """Maximise the likelihood of residuals from N(0, g²) over the feasible θ, in place.

    Each step solves a quadratic programme: Newton's where that is convex, else Fisher scoring's.
    """
    size, count = len(theta), len(squares)
    sd, weights, pull = np.empty(count), np.empty(count), np.empty(count)
    gradient, factor = np.empty(size), np.empty((size, size))
    value = _objective(basis, squares, theta, sd)
    for _ in range(300):
        _derivatives(basis, squares, sd, pull, weights, gradient)
        _curvature(basis, weights, factor)
        _stiffen(factor, spread.ui, active)
        if cholesky(factor, size) < size:
            for r in range(count):
                weights[r] = 2 / sd[r] ** 2
            _curvature(basis, weights, factor)
            cholesky(factor, size)
        target, gain = _target(factor, gradient, theta, spread, active)
        share, trial = _halve_until_better(basis, squares, theta, value, gain, target, sd)
        if share <= 1e-12 or not gain > -1e-7:
            return abs(gain) < 1e-5
        for k in range(size):
            theta[k] = target[k]
        if gain <= 1e-10:
            return True
        value = trial
    return False


@kernel
def _objective(basis: Array, squares: Array, theta: Array, sd: Array) -> float:
    combine(basis, theta, sd)
    total, negative = 0.0, 0
    for r in range(len(sd)):
        total += squares[r] / sd[r] ** 2
        negative += sd[r] <= 0
    return math.inf if negative else total / 2 + sum_of_logs(sd)


@kernel
def _curvature(basis: Array, weights: Array, matrix: Array) -> None:
    for j in range(len(basis)):
        for k in range(j + 1):
            total = 0.0
            for r in range(len(weights)):
                total += weights[r] * basis[j, r] * basis[k, r]
            matrix[j, k] = total
    # A stretch of the range with no data leaves some θ undetermined; they then stay put.
    for j in range(len(basis)):
        matrix[j, j] += 1e-11 * abs(matrix[j, j]) + 1e-9


@step
def _derivatives(
    basis: Array, squares: Array, sd: Array, pull: Array, weights: Array, gradient: Array
) -> None:
    """Each row's score and observed information in its g, and the score in θ."""
    for r in range(len(sd)):
        inverse = 1 / sd[r]
        ratio = squares[r] * inverse**2
        pull[r], weights[r] = (ratio - 1) * inverse, (3 * ratio - 1) * inverse**2
    for k in range(len(gradient)):
        total = 0.0
        for r in range(len(sd)):
            total += pull[r] * basis[k, r]
        gradient[k] = total


@step
def _stiffen(curvature: Array, ui: Array, active: Array) -> None:
    """Only curvature along the binding constraints matters, so add some across them."""
    for c in range(len(active)):
        if active[c]:
            stiffness = length = 0.0
            for j in range(len(curvature)):
                stiffness += abs(curvature[j, j]) * ui[c, j] ** 2
                length += ui[c, j] ** 2
            for j in range(len(curvature)):
                for k in range(j + 1):
                    curvature[j, k] += 4 * stiffness * ui[c, j] * ui[c, k] / length**2


@step
def _target(
    factor: Array, gradient: Array, theta: Array, spread: Spread, active: Array
) -> tuple[Array, float]:
    """The quadratic's best feasible θ, and the gain that the slope promises there."""
    target = gradient.copy()
    solve(factor, target)
    for k in range(len(theta)):
        target[k] += theta[k]
    constrain(factor, spread.ui, spread.ci, target, active)
    gain = 0.0
    for k in range(len(theta)):
        gain += gradient[k] * (target[k] - theta[k])
    return target, gain


@step
def _halve_until_better(
    basis: Array, squares: Array, theta: Array, value: float, gain: float, target: Array, sd: Array
) -> tuple[float, float]:
    """Draw the target towards θ. Returns the share of the step that is left, and its objective."""
    share, trial = 1.0, value
    while share > 1e-12 and gain > 1e-10:
        trial = _objective(basis, squares, target, sd)
        if trial <= value - 0.1 * share * gain + 1e-13 * len(sd):
            break
        share /= 2
        for k in range(len(theta)):
            target[k] = (target[k] + theta[k]) / 2
    return share, trial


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
