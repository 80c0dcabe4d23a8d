"""The θ step of Algorithm 1, solved exactly."""

import math

import numpy as np

from frequentist.compiling import kernel, step
from frequentist.growth.spread import Spread, combine
from frequentist.kernels import cholesky, solve, sum_of_logs
from frequentist.quadratic import constrain
from heterofit.numerics.arrays import Array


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
