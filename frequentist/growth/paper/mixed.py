"""A weighted linear mixed model on one grouping factor, in time linear in the subjects.

y = Xβ + Zb + ε, where ε has variance σ²/w and b has covariance σ²ΛΛ'. β (under its constraints)
and σ are profiled out, and Newton's method runs on the lower triangle of Λ.
"""

import math
from typing import NamedTuple

import numpy as np

from frequentist.compiling import kernel, step
from frequentist.kernels import (
    LOG_2PI,
    cholesky,
    damped_cholesky,
    invert,
    log_determinant,
    solve,
    sum_of_logs,
)
from frequentist.quadratic import constrain
from heterofit.numerics.arrays import Array

ML, REML, UNIT_SCALE = 0, 1, 2
"""How σ is found. With UNIT_SCALE it is 1, so that the weights are the errors' precisions."""


class Rows(NamedTuple):
    """The data with each subject's rows together. Each column of X and Z is a row here."""

    x: Array
    y: Array
    z: Array
    starts: Array
    """Where each subject's rows begin, and where the last end."""
    ui: Array
    ci: Array


class Products(NamedTuple):
    """Weighted cross-products: of (X, y) in all, and of Z with Z and with (X, y) by subject."""

    total: Array
    zz: Array
    zx: Array
    rows: int


class Profile(NamedTuple):
    deviance: float
    """Without the weights' own term."""
    variance: float
    beta: Array
    factor: Array
    """The Cholesky factor of σ² times β's precision."""
    effects: Array
    effect_covariance: Array
    """Given the data, over σ²."""
    gradient: Array
    hessian: Array
    active: Array
    feasible: bool


class Mixed(NamedTuple):
    profile: Profile
    root: Array
    loglik: float
    converged: bool


@kernel
def _products(rows: Rows, weights: Array) -> Products:
    x, y, z, starts = rows.x, rows.y, rows.z, rows.starts
    p, q, count = len(x), len(z), len(starts) - 1
    total = np.zeros((p + 1, p + 1))
    zz, zx = np.zeros((count, q, q)), np.zeros((count, q, p + 1))
    for j in range(p + 1):
        left = x[j] if j < p else y
        for k in range(j + 1):
            right, product = x[k] if k < p else y, 0.0
            for r in range(len(y)):
                product += weights[r] * left[r] * right[r]
            total[j, k] = product
    for i in range(count):
        for r in range(starts[i], starts[i + 1]):
            for a in range(q):
                weighted = weights[r] * z[a, r]
                zx[i, a, p] += weighted * y[r]
                for j in range(p):
                    zx[i, a, j] += weighted * x[j, r]
                for b in range(q):
                    zz[i, a, b] += weighted * z[b, r]
    return Products(total, zz, zx, len(y))


@kernel
def conditional_covariances(zz: Array, root: Array) -> tuple[Array, float]:
    """Λ(I + Λ'Z'WZΛ)⁻¹Λ' for each subject, and the sum of the inner log determinants."""
    count, q = len(zz), len(root)
    covariances, pivots = np.zeros((count, q, q)), np.ones(count * q)
    if q == 1:  # the commonest case, which then vectorises
        for i in range(count):
            pivots[i] = 1 + root[0, 0] ** 2 * zz[i, 0, 0]
            covariances[i, 0, 0] = root[0, 0] ** 2 / pivots[i]
        return covariances, sum_of_logs(pivots)
    inner, half = np.empty((q, q)), np.empty((q, q))
    for i in range(count):
        for a in range(q):
            for b in range(q):
                half[a, b] = 0.0
                for c in range(q):
                    half[a, b] += root[c, a] * zz[i, c, b]
            for b in range(a + 1):
                inner[a, b] = 1.0 if a == b else 0.0
                for c in range(q):
                    inner[a, b] += half[a, c] * root[c, b]
        cholesky(inner, q)
        for a in range(q):
            pivots[i * q + a] = inner[a, a] ** 2
            for b in range(q):
                total = root[b, a]
                for c in range(a):
                    total -= inner[a, c] * half[c, b]
                half[a, b] = total / inner[a, a]
            for b in range(q):
                for c in range(q):
                    covariances[i, b, c] += half[a, b] * half[a, c]
    return covariances, sum_of_logs(pivots)


@kernel
def _profile(products: Products, root: Array, ui: Array, ci: Array, scale: int) -> Profile:
    """The deviance at Λ, with β and σ at their best, and its derivatives in Λ."""
    p = len(products.total) - 1
    covariances, deviance = conditional_covariances(products.zz, root)
    reduced = _absorb_effects(products, covariances)
    factor, beta, active = reduced.copy(), reduced[p, :p].copy(), np.zeros(len(ci), dtype=np.bool_)
    cholesky(factor, p)
    solve(factor, beta)
    feasible = constrain(factor, ui, ci, beta, active)

    squares, df = _residual_squares(reduced, beta), products.rows - p * (scale == REML)
    variance = 1.0 if scale == UNIT_SCALE else max(squares, 1e-14 * products.total[p, p]) / df
    deviance += df * (LOG_2PI + math.log(variance)) + (squares if scale == UNIT_SCALE else df)
    if scale == REML:
        deviance += log_determinant(factor, p)

    effects, scores = _effects_and_scores(products, covariances, beta)
    profiled_df = df * (scale != UNIT_SCALE)
    slope, bend = _derivatives(products.zz, covariances, scores, variance, profiled_df)
    if scale == REML:
        _restrict(slope, products, covariances, invert(factor, p))
    gradient, hessian = _in_root(slope, bend, root)
    return Profile(
        deviance, variance, beta, factor, effects, covariances, gradient, hessian, active, feasible
    )


@step
def _absorb_effects(products: Products, covariances: Array) -> Array:
    """The lower triangle of (X, y)'V⁻¹(X, y)."""
    zx, reduced = products.zx, products.total.copy()
    count, q, columns = zx.shape
    for i in range(count):
        for a in range(q):
            for b in range(q):
                for j in range(columns):
                    left = covariances[i, a, b] * zx[i, a, j]
                    for k in range(j + 1):
                        reduced[j, k] -= left * zx[i, b, k]
    return reduced


@step
def _residual_squares(reduced: Array, beta: Array) -> float:
    p = len(beta)
    squares = reduced[p, p]
    for j in range(p):
        squares += beta[j] * (beta[j] * reduced[j, j] - 2 * reduced[p, j])
        for k in range(j):
            squares += 2 * beta[j] * beta[k] * reduced[j, k]
    return squares


@step
def _effects_and_scores(products: Products, covariances: Array, beta: Array) -> tuple[Array, Array]:
    """By subject, the predicted effects, and Z'V⁻¹ times the marginal residuals."""
    zz, zx, p = products.zz, products.zx, len(beta)
    count, q, _ = zz.shape
    effects, scores = np.zeros((count, q)), np.empty((count, q))
    for i in range(count):
        for a in range(q):
            scores[i, a] = zx[i, a, p]
            for j in range(p):
                scores[i, a] -= zx[i, a, j] * beta[j]
            for b in range(q):
                effects[i, b] += covariances[i, b, a] * scores[i, a]
        for a in range(q):
            for b in range(q):
                scores[i, a] -= zz[i, a, b] * effects[i, b]
    return effects, scores


@kernel
def _derivatives(
    zz: Array, covariances: Array, scores: Array, variance: float, profiled_df: int
) -> tuple[Array, Array]:
    """The deviance's gradient and Hessian in ΛΛ'. The Hessian takes β as fixed."""
    count, q = scores.shape
    slope, outer, bend = np.zeros((q, q)), np.zeros((q, q)), np.zeros((q, q, q, q))
    if q == 1:
        first = second = squares = 0.0
        for i in range(count):
            own = zz[i, 0, 0] * (1 - zz[i, 0, 0] * covariances[i, 0, 0])
            square = scores[i, 0] ** 2 / variance
            first, second = first + own - square, second + own * (2 * square - own)
            squares += square
        slope[0, 0], bend[0, 0, 0, 0], outer[0, 0] = first, second, squares
    precision = np.empty((q, q))  # Z'V⁻¹Z
    for i in range(count if q > 1 else 0):
        for a, b in np.ndindex(q, q):
            precision[a, b] = zz[i, a, b]
            for c, d in np.ndindex(q, q):
                precision[a, b] -= zz[i, a, c] * covariances[i, c, d] * zz[i, d, b]
        for a, c in np.ndindex(q, q):
            square = scores[i, a] * scores[i, c] / variance
            slope[a, c] += precision[a, c] - square
            outer[a, c] += square
            for b, d in np.ndindex(q, q):
                bend[a, b, c, d] += (2 * square - precision[a, c]) * precision[b, d]
    for a, b, c, d in np.ndindex(q, q, q, q if profiled_df else 0):
        bend[a, b, c, d] -= outer[a, b] * outer[c, d] / profiled_df
    return slope, bend


@kernel
def _restrict(slope: Array, products: Products, covariances: Array, inverse: Array) -> None:
    """Add REML's part of the gradient."""
    q, p = len(slope), len(inverse)
    cross = np.empty((q, p))  # Z'V⁻¹X
    for i in range(len(covariances)):
        for a, j in np.ndindex(q, p):
            cross[a, j] = products.zx[i, a, j]
            for b, c in np.ndindex(q, q):
                cross[a, j] -= products.zz[i, a, b] * covariances[i, b, c] * products.zx[i, c, j]
        for a, b, j, k in np.ndindex(q, q, p, p):
            slope[a, b] -= cross[a, j] * inverse[j, k] * cross[b, k]


@kernel
def _in_root(slope: Array, bend: Array, root: Array) -> tuple[Array, Array]:
    """The chain rule from ΛΛ' to Λ's lower triangle, taken row by row."""
    q = len(root)
    gradient, hessian = np.zeros(q * (q + 1) // 2), np.zeros((q * (q + 1) // 2, q * (q + 1) // 2))
    for i in range(q):
        for j in range(i + 1):
            first = i * (i + 1) // 2 + j
            for b in range(q):
                gradient[first] += 2 * slope[i, b] * root[b, j]
            for k in range(q):
                for m in range(k + 1):
                    total = 2 * slope[i, k] if j == m else 0.0
                    for b, d in np.ndindex(q, q):
                        four = (
                            bend[i, b, k, d]
                            + bend[b, i, k, d]
                            + bend[i, b, d, k]
                            + bend[b, i, d, k]
                        )
                        total += four * root[b, j] * root[d, m]
                    hessian[first, k * (k + 1) // 2 + m] = total
    return gradient, hessian


@kernel
def fit_mixed(rows: Rows, weights: Array, start: Array, scale: int) -> Mixed:
    products, q = _products(rows, weights), len(start)
    root = start.copy()
    # Zero is a stationary point in Λ whether or not it is the maximum, so never start there.
    for a in range(q):
        least = 0.01 / math.sqrt(products.zz[:, a, a].sum() / len(products.zz))
        root[a, a] = max(abs(root[a, a]), least) * (1 if root[a, a] >= 0 else -1)
    best = _profile(products, root, rows.ui, rows.ci, scale)
    factor, damping, converged = np.empty_like(best.hessian), 0.0, q == 0
    for _ in range(0 if converged else 500):
        needed = damped_cholesky(best.hessian, factor, 0.0)
        damping = damped_cholesky(best.hessian, factor, max(damping, 1.5 * needed))
        move, gain = best.gradient.copy(), 0.0
        solve(factor, move)
        trial = root.copy()
        for a in range(q):
            for b in range(a + 1):
                place = a * (a + 1) // 2 + b
                trial[a, b] -= move[place]
                gain += move[place] * best.gradient[place]
        converged = gain < 1e-6
        if not gain > 1e-13:
            break
        candidate = _profile(products, trial, rows.ui, rows.ci, scale)
        if candidate.deviance <= best.deviance + (1e-9 + 1e-12 * products.rows) * converged:
            root, best, damping = trial, candidate, damping / 10 * (gain > 0.1)
            if gain < 1e-9:
                break
        elif converged:
            break
        else:
            length = 0.0
            for value in move:
                length += value**2
            damping = 4 * damping + gain / length
    return Mixed(best, root, -(best.deviance - sum_of_logs(weights)) / 2, converged)


@kernel
def fitted_values(rows: Rows, beta: Array, effects: Array, marginal: Array, own: Array) -> None:
    """Write Xβ to marginal, and Xβ + Zb to own."""
    x, z, starts = rows.x, rows.z, rows.starts
    marginal.fill(0.0)
    for j in range(len(beta)):
        for r in range(len(marginal)):
            marginal[r] += beta[j] * x[j, r]
    for r in range(len(own)):
        own[r] = marginal[r]
    for a in range(len(z)):
        for i in range(len(starts) - 1):
            for r in range(starts[i], starts[i + 1]):
                own[r] += effects[i, a] * z[a, r]
