"""Quadratic programmes with linear inequalities, solved exactly inside compiled loops.

This is the dual method of Goldfarb and Idnani, which needs no feasible start and copes with
dependent constraints. A library's solver could not be called from the kernels.
"""

import math

import numpy as np

from frequentist.compiling import kernel, step
from frequentist.kernels import largest
from heterofit.numerics.arrays import Array

_TOLERANCE = 1e-12


@kernel
def constrain(factor: Array, ui: Array, ci: Array, x: Array, active: Array) -> bool:
    """Move x to the nearest point with ``ui @ x >= ci``, in the metric of a Cholesky factor.

    If x was a quadratic's minimum, that is its constrained minimum. ``active`` is set to the
    constraints that bind. Returns whether the constraints can be met.
    """
    count, size = ui.shape
    gaps, violated = np.empty(count), False
    for k in range(count):
        gaps[k], active[k] = ci[k], False
        for j in range(size):
            gaps[k] -= ui[k, j] * x[j]
        violated = violated or gaps[k] > 0
    if not violated:
        return True
    normals, move = _unit_normals(factor, ui, gaps), np.zeros(size)
    feasible = _shortest_move(normals, gaps, move, active)
    _move_back(factor, move, x)
    _meet_bounds_exactly(ui, ci, active, x)
    return feasible


@step
def _unit_normals(factor: Array, ui: Array, gaps: Array) -> Array:
    """The constraints where the metric is the plain one, scaled with their gaps to length one."""
    count, size = ui.shape
    normals = np.zeros((count, size))
    for k in range(count):
        length = 0.0
        for i in range(size):
            total = ui[k, i]
            for j in range(i):
                total -= factor[i, j] * normals[k, j]
            normals[k, i] = total / factor[i, i] if factor[i, i] > 0 else 0.0
            length += normals[k, i] ** 2
        length = max(math.sqrt(length), 1e-300)
        gaps[k] /= length
        for i in range(size):
            normals[k, i] /= length
    return normals


@step
def _move_back(factor: Array, move: Array, x: Array) -> None:
    """Carry a move to x's coordinates, and make it."""
    for i in range(len(x) - 1, -1, -1):
        for j in range(i + 1, len(x)):
            move[i] -= factor[j, i] * move[j]
        move[i] = move[i] / factor[i, i] if factor[i, i] > 0 else 0.0
        x[i] += move[i]


@step
def _meet_bounds_exactly(ui: Array, ci: Array, active: Array, x: Array) -> None:
    """A binding constraint on one coefficient should not be off by rounding."""
    for k in range(len(ci)):
        terms = last = 0
        for j in range(len(x) if active[k] else 0):
            if ui[k, j] != 0:
                terms, last = terms + 1, j
        if terms == 1:
            x[last] = ci[k] / ui[k, last]


@kernel
def _shortest_move(normals: Array, gaps: Array, move: Array, active: Array) -> bool:
    """Minimise the length of move subject to ``normals @ move >= gaps``.

    The binding constraints are the first ``used`` of ``held``, with a QR factorisation of their
    normals. Each round brings in the most violated one, and lets go of any that it relieves.
    """
    count, size = normals.shape
    held, multipliers = np.empty(size + 1, dtype=np.int64), np.zeros(size + 1)
    basis, triangle = np.empty((size + 1, size)), np.empty((size + 1, size + 1))
    shares, used, tolerance = np.empty(size + 1), 0, _TOLERANCE * largest(gaps)
    for _ in range(20 * (count + size)):
        new, shortfall = _most_violated(normals, gaps, move, active, tolerance)
        if new < 0:
            return True
        multiplier = 0.0
        while not active[new]:
            _orthogonalise(normals, new, basis, triangle, used)
            length = triangle[used, used]
            whole = shortfall / length**2 if length > 1e-10 and used < size else math.inf
            stride, dropped = _first_relieved(triangle, used, multipliers, whole, shares)
            if stride == math.inf:
                return shortfall < 1e4 * tolerance
            for j in range(size):
                move[j] += stride * length * basis[used, j]
            for i in range(used):
                multipliers[i] -= stride * shares[i]
            multiplier, shortfall = multiplier + stride, shortfall - stride * length**2
            if dropped < 0:
                held[used], multipliers[used], active[new] = new, multiplier, True
                used += 1
            else:
                active[held[dropped]] = False
                used -= 1
                for i in range(dropped, used):
                    held[i], multipliers[i] = held[i + 1], multipliers[i + 1]
                    _orthogonalise(normals, held[i], basis, triangle, i)
    return False


@step
def _most_violated(
    normals: Array, gaps: Array, move: Array, active: Array, tolerance: float
) -> tuple[int, float]:
    """The constraint, or -1 if all are met, and its shortfall."""
    worst, shortfall = -1, tolerance
    for k in range(len(gaps)):
        gap = gaps[k]
        for j in range(len(move)):
            gap -= normals[k, j] * move[j]
        if gap > shortfall and not active[k]:
            worst, shortfall = k, gap
    return worst, shortfall


@step
def _first_relieved(
    triangle: Array, used: int, multipliers: Array, stride: float, shares: Array
) -> tuple[float, int]:
    """Cut a stride short where a multiplier reaches zero, and say whose, or -1.

    ``shares`` is set to the rate at which each multiplier falls.
    """
    dropped = -1
    for i in range(used - 1, -1, -1):
        shares[i] = triangle[i, used]
        for j in range(i + 1, used):
            shares[i] -= triangle[i, j] * shares[j]
        shares[i] /= triangle[i, i]
        if shares[i] > 1e-14 and multipliers[i] / shares[i] < stride:
            stride, dropped = multipliers[i] / shares[i], i
    return stride, dropped


@kernel
def _orthogonalise(normals: Array, row: int, basis: Array, triangle: Array, place: int) -> None:
    """Extend a QR factorisation by one normal. Two passes keep the basis orthogonal."""
    size = normals.shape[1]
    for j in range(size):
        basis[place, j] = normals[row, j]
    for i in range(place):
        triangle[i, place] = 0.0
    for _ in range(2):
        for i in range(place):
            overlap = 0.0
            for j in range(size):
                overlap += basis[i, j] * basis[place, j]
            triangle[i, place] += overlap
            for j in range(size):
                basis[place, j] -= overlap * basis[i, j]
    length = 0.0
    for j in range(size):
        length += basis[place, j] ** 2
    triangle[place, place] = math.sqrt(length)
    for j in range(size):
        basis[place, j] /= max(triangle[place, place], 1e-300)
