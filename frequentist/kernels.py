"""The small dense algebra that the inner loops share.

The algebra is written out because LAPACK's call overhead dominates at these sizes, and because
Numba's bindings to it are slow to compile and to import.
"""

import math
from typing import Any

import numpy as np

from frequentist.compiling import kernel, step
from heterofit.numerics.arrays import Array

LOG_2PI = math.log(2 * math.pi)


@kernel
def cholesky(a: Array, size: int) -> int:
    """Factor the leading block in place, from its lower triangle, and return its rank.

    A column that the earlier ones explain gets a zero pivot, and the solvers skip it.
    """
    rank = 0
    for j in range(size):
        pivot = a[j, j]
        for k in range(j):
            pivot -= a[j, k] * a[j, k]
        if not pivot > 1e-13 * abs(a[j, j]):
            for i in range(j, size):
                a[i, j] = 0.0
            continue
        rank += 1
        a[j, j] = math.sqrt(pivot)
        for i in range(j + 1, size):
            total = a[i, j]
            for k in range(j):
                total -= a[i, k] * a[j, k]
            a[i, j] = total / a[j, j]
    return rank


@kernel
def solve(factor: Array, b: Array) -> None:
    """Overwrite b with the solution for a Cholesky factor."""
    size = len(b)
    for i in range(size):
        total = b[i]
        for k in range(i):
            total -= factor[i, k] * b[k]
        b[i] = total / factor[i, i] if factor[i, i] > 0 else 0.0
    for i in range(size - 1, -1, -1):
        total = b[i]
        for k in range(i + 1, size):
            total -= factor[k, i] * b[k]
        b[i] = total / factor[i, i] if factor[i, i] > 0 else 0.0


@kernel
def invert(factor: Array, size: int) -> Array:
    inverse = np.zeros((size, size))
    for j in range(size):
        inverse[j, j] = 1.0
        solve(factor, inverse[j])
    return inverse


@kernel
def log_determinant(factor: Array, size: int) -> float:
    total = 0.0
    for j in range(size):
        if factor[j, j] > 0:
            total += 2 * math.log(factor[j, j])
    return total


@kernel
def damped_cholesky(matrix: Array, factor: Array, damping: float) -> float:
    """Factor a symmetric matrix plus a multiple of the identity, raised until that is possible."""
    size, scale = len(matrix), 1e-300
    for i in range(size):
        scale = max(scale, abs(matrix[i, i]))
    for _ in range(200):
        for i in range(size):
            for j in range(i + 1):
                factor[i, j] = matrix[i, j]
            factor[i, i] += damping
        if cholesky(factor, size) == size:
            break
        damping = max(3 * damping, 1e-7 * scale)
    return damping


@kernel
def sum_of_logs(values: Array) -> float:
    """One logarithm for every eight values, which must be of moderate size."""
    total, whole = 0.0, len(values) - len(values) % 8
    for start in range(0, whole, 8):
        product = 1.0
        for j in range(8):
            product *= values[start + j]
        total += math.log(product)
    for j in range(whole, len(values)):
        total += math.log(values[j])
    return total


@kernel
def largest(values: Array) -> Any:
    """Of at least one value, or NaN if one is. Numba's ``max`` is slow to compile."""
    top = values.flat[0]
    for value in values.flat:
        if value > top or value != value:
            top = value
    return top


@kernel
def capped_step(information: Array, gradient: Array) -> None:
    """Overwrite the gradient with Newton's step, cut to one logit. Flat directions stay still."""
    factor, longest = np.empty(information.shape), 1.0
    damped_cholesky(information, factor, 1e-4)
    solve(factor, gradient)
    for value in gradient:
        longest = max(longest, abs(value))
    for a in range(len(gradient)):
        gradient[a] /= longest


@step
def to_shares(logs: Array, i: int) -> float:
    """Turn row i of some logs into probabilities, and return the log of its sum."""
    top, mass = -math.inf, 0.0
    for r in range(logs.shape[1]):
        top = max(top, logs[i, r])
    for r in range(logs.shape[1]):
        logs[i, r] = math.exp(logs[i, r] - top)
        mass += logs[i, r]
    for r in range(logs.shape[1]):
        logs[i, r] /= mass
    return top + math.log(mass)
