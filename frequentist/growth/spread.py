"""The SD curve g: its evaluation, and the θ step of Algorithm 1 solved exactly."""

import math
from typing import NamedTuple

import numpy as np

from frequentist.kernels import cholesky, kernel, solve, sum_of_logs
from frequentist.quadratic import constrain
from heterofit.numerics.arrays import Array

FIXED, MARGINAL, CONDITIONAL = 0, 1, 2


class Spread(NamedTuple):
    """A row's place on the spline's unit range is ``anchor + slope * its fitted value``."""

    follows: int
    """FIXED for a column or a constant SD, for which the slope is zero."""
    anchor: Array
    slope: float
    starts: Array
    pieces: Array
    """By interval, power and coefficient. The first coefficient is the intercept."""
    ui: Array
    ci: Array
    floor: float


@kernel
def polynomials(pieces: Array, theta: Array) -> Array:
    result = np.zeros(pieces.shape[:2])
    for i, power, k in np.ndindex(pieces.shape):
        result[i, power] += pieces[i, power, k] * theta[k]
    return result


@kernel
def locate(starts: Array, place: float) -> tuple[int, float]:
    """The interval that a place falls in once clipped to [0, 1], and its offset there."""
    place, interval = min(max(place, 0.0), 1.0), 0
    for k in range(1, len(starts)):
        interval += place >= starts[k]
    return interval, place - starts[interval]


@kernel
def fill_basis(spread: Spread, fitted: Array, basis: Array) -> None:
    anchor, starts, pieces = spread.anchor, spread.starts, spread.pieces
    for r in range(len(fitted)):
        interval, offset = locate(starts, anchor[r] + spread.slope * fitted[r])
        for k in range(len(basis)):
            value = 0.0
            for power in range(pieces.shape[1] - 1, -1, -1):
                value = value * offset + pieces[interval, power, k]
            basis[k, r] = value


@kernel
def combine(basis: Array, theta: Array, sd: Array) -> None:
    sd.fill(0.0)
    for k in range(len(theta)):
        for r in range(len(sd)):
            sd[r] += theta[k] * basis[k, r]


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


@kernel
def fit_theta(basis: Array, squares: Array, spread: Spread, theta: Array, active: Array) -> bool:
    """Maximise the likelihood of residuals from N(0, g²) over the feasible θ, in place.

    Each step solves a quadratic programme: Newton's where that is convex, else Fisher scoring's.
    """
    size, count, ui = len(theta), len(squares), spread.ui
    sd, weights, pull = np.empty(count), np.empty(count), np.empty(count)
    gradient, factor = np.empty(size), np.empty((size, size))
    value = _objective(basis, squares, theta, sd)
    for _ in range(300):
        for r in range(count):
            inverse = 1 / sd[r]
            ratio = squares[r] * inverse**2
            pull[r], weights[r] = (ratio - 1) * inverse, (3 * ratio - 1) * inverse**2
        for k in range(size):
            total = 0.0
            for r in range(count):
                total += pull[r] * basis[k, r]
            gradient[k] = total
        _curvature(basis, weights, factor)
        # Only curvature along the binding constraints matters, so stiffen it across them.
        for c in range(len(active)):
            if active[c]:
                stiffness = length = 0.0
                for j in range(size):
                    stiffness += abs(factor[j, j]) * ui[c, j] ** 2
                    length += ui[c, j] ** 2
                for j in range(size):
                    for k in range(j + 1):
                        factor[j, k] += 4 * stiffness * ui[c, j] * ui[c, k] / length**2
        if cholesky(factor, size) < size:
            for r in range(count):
                weights[r] = 2 / sd[r] ** 2
            _curvature(basis, weights, factor)
            cholesky(factor, size)
        target = gradient.copy()
        solve(factor, target)
        for k in range(size):
            target[k] += theta[k]
        constrain(factor, ui, spread.ci, target, active)
        gain = 0.0
        for k in range(size):
            gain += gradient[k] * (target[k] - theta[k])
        share, trial = 1.0, value
        while share > 1e-12 and gain > 1e-10:
            trial = _objective(basis, squares, target, sd)
            if trial <= value - 0.1 * share * gain + 1e-13 * count:
                break
            share /= 2
            for k in range(size):
                target[k] = (target[k] + theta[k]) / 2
        if share <= 1e-12 or not gain > -1e-7:
            return abs(gain) < 1e-5
        for k in range(size):
            theta[k] = target[k]
        if gain <= 1e-10:
            return True
        value = trial
    return False
