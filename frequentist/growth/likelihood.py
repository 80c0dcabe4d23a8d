"""The log-likelihood and its gradient.

It is normal when the SD follows a column or the marginal mean. When it follows the conditional
mean, each subject's effects are integrated out by adaptive quadrature.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from frequentist.growth.mixed import Rows, conditional_covariances, fitted_values
from frequentist.growth.spread import CONDITIONAL, Spread, locate, polynomials
from frequentist.kernels import LOG_2PI, cholesky, kernel, sum_of_logs
from heterofit.numerics.arrays import Array


class Likelihood(NamedTuple):
    value: float
    d_mean: Array
    """The gradient in each row's marginal mean."""
    d_theta: Array
    d_root: Array
    effects: Array
    """Each subject's mean given the data. The quadrature's are those of u, where b = root @ u."""
    covariances: Array


class Rule(NamedTuple):
    """Nodes and log weights for integrating over the whole of a standardised space."""

    nodes: Array
    log_weights: Array


@cache
def rule(dimensions: int, level: int) -> Rule:
    """The trapezoid rule after a sinh map; each level is finer.

    Gauss-Hermite suits this integrand badly: g has kinks at its knots, and heavy tails follow
    from its growth.
    """
    count = [(41, 121, 481), (21, 35, 81), (11, 15, 31), (7, 9, 15)][dimensions - 1][level]
    reach = (24.0, 14.0, 9.0, 6.0)[dimensions - 1]
    steps = np.linspace(-1, 1, count) * np.arcsinh(reach / 3)
    points, weights = 3 * np.sinh(steps), 3 * np.cosh(steps) * (steps[1] - steps[0])
    grid = np.indices([count] * dimensions).reshape(dimensions, -1).T
    grid = grid[np.linalg.norm(points[grid], axis=1) <= 1.001 * reach]
    return Rule(np.ascontiguousarray(points[grid]), np.log(weights[grid]).sum(axis=1))


@kernel
def _sd_and_slope(coefficients: Array, interval: int, offset: float) -> tuple[float, float]:
    value = slope = 0.0
    for power in range(coefficients.shape[1] - 1, -1, -1):
        value, slope = value * offset + coefficients[interval, power], slope * offset + value
    return value, slope


@kernel
def sd_at(spread: Spread, theta: Array, fitted: Array) -> tuple[Array, Array]:
    """g for each row, and its derivative in the fitted value."""
    coefficients, anchor, starts = polynomials(spread.pieces, theta), spread.anchor, spread.starts
    sd, slopes = np.empty(len(fitted)), np.empty(len(fitted))
    for r in range(len(fitted)):
        place = anchor[r] + spread.slope * fitted[r]
        interval, offset = locate(starts, place)
        sd[r], slope = _sd_and_slope(coefficients, interval, offset)
        slopes[r] = slope * spread.slope * (0 < place < 1)
    return sd, slopes


@kernel
def simulate(
    rows: Rows, spread: Spread, beta: Array, theta: Array, root: Array, u: Array, noise: Array
) -> Array:
    """A response from the model, given standard normal u by subject and noise by row."""
    effects, marginal, own = np.zeros_like(u), np.empty(len(noise)), np.empty(len(noise))
    for i, a, b in np.ndindex(len(u), len(root), len(root)):
        effects[i, a] += root[a, b] * u[i, b]
    fitted_values(rows, beta, effects, marginal, own)
    sd, _ = sd_at(spread, theta, own if spread.follows == CONDITIONAL else marginal)
    for r in range(len(own)):
        own[r] += sd[r] * noise[r]
    return own


@kernel
def _to_theta(pieces: Array, d_coefficients: Array) -> Array:
    d_theta = np.zeros(pieces.shape[2])
    for i, power, k in np.ndindex(pieces.shape):
        d_theta[k] += pieces[i, power, k] * d_coefficients[i, power]
    return d_theta


@kernel
def normal(
    rows: Rows, spread: Spread, mean: Array, theta: Array, root: Array, index: Array
) -> Likelihood:
    """With g taken at the fitted values ``index``."""
    y, z, starts = rows.y, rows.z, rows.starts
    count, q = len(starts) - 1, len(z)
    sd, slopes = sd_at(spread, theta, index)
    zz, ze = np.zeros((count, q, q)), np.zeros((count, q))
    for i in range(count):
        for r in range(starts[i], starts[i + 1]):
            for a in range(q):
                ze[i, a] += z[a, r] * (y[r] - mean[r]) / sd[r] ** 2
                for b in range(q):
                    zz[i, a, b] += z[a, r] * z[b, r] / sd[r] ** 2
    covariances, deviance = conditional_covariances(zz, root)
    deviance += len(y) * LOG_2PI + 2 * sum_of_logs(sd)
    effects, d_mean, d_covariance = np.zeros((count, q)), np.empty(len(y)), np.zeros((q, q))
    d_coefficients, score = np.zeros_like(polynomials(spread.pieces, theta)), np.empty(q)
    for i in range(count):
        for a, b in np.ndindex(q, q):
            effects[i, a] += covariances[i, a, b] * ze[i, b]
        score.fill(0.0)
        for r in range(starts[i], starts[i + 1]):
            weight, residual, leverage = 1 / sd[r] ** 2, y[r] - mean[r], 0.0
            for a in range(q):
                residual -= z[a, r] * effects[i, a]
                for b in range(q):
                    leverage += z[a, r] * covariances[i, a, b] * z[b, r]
            deviance += (y[r] - mean[r]) * residual * weight
            d_sd = ((residual**2 + leverage) * weight - 1) / sd[r]
            d_mean[r] = residual * weight + d_sd * slopes[r]
            interval, offset = locate(spread.starts, spread.anchor[r] + spread.slope * index[r])
            for power in range(d_coefficients.shape[1]):
                d_coefficients[interval, power] += d_sd
                d_sd *= offset
            for a in range(q):
                score[a] += z[a, r] * residual * weight
        for a, b in np.ndindex(q, q):
            d_covariance[a, b] += score[a] * score[b] - zz[i, a, b]
            for c, d in np.ndindex(q, q):
                d_covariance[a, b] += zz[i, a, c] * covariances[i, c, d] * zz[i, d, b]
    d_root = np.zeros((q, q))
    for a, b, c in np.ndindex(q, q, q):
        d_root[a, b] += d_covariance[a, c] * root[c, b]
    d_theta = _to_theta(spread.pieces, d_coefficients)
    return Likelihood(-deviance / 2, d_mean, d_theta, d_root, effects, covariances)


@kernel
def integrated(
    rows: Rows,
    spread: Spread,
    mean: Array,
    theta: Array,
    root: Array,
    grid: Rule,
    centres: Array,
    covariances: Array,
) -> Likelihood:
    """With each subject's nodes placed by a guess at the mean and covariance of its u."""
    y, z, starts, anchor, knots = rows.y, rows.z, rows.starts, spread.anchor, spread.starts
    count, q, size = len(starts) - 1, len(z), len(grid.nodes)
    coefficients = polynomials(spread.pieces, theta)
    d_mean, d_coefficients, d_root = np.zeros(len(y)), np.zeros_like(coefficients), np.zeros((q, q))
    means, spreads = np.zeros((count, q)), np.zeros((count, q, q))
    u, b, logs = np.empty((size, q)), np.empty((size, q)), np.empty(size)
    total = -(len(y) + count * q) * LOG_2PI / 2
    for i in range(count):
        factor = covariances[i].copy()
        cholesky(factor, q)
        for node in range(size):
            logs[node] = grid.log_weights[node]
            for a in range(q):
                u[node, a], b[node, a] = centres[i, a], 0.0
                for c in range(a + 1):
                    u[node, a] += factor[a, c] * grid.nodes[node, c]
                logs[node] -= u[node, a] ** 2 / 2
                for c in range(a + 1):
                    b[node, a] += root[a, c] * u[node, c]
            product = 1.0
            for r in range(starts[i], starts[i + 1]):
                level = mean[r]
                for a in range(q):
                    level += z[a, r] * b[node, a]
                interval, offset = locate(knots, anchor[r] + spread.slope * level)
                sd, _ = _sd_and_slope(coefficients, interval, offset)
                logs[node] -= ((y[r] - level) / sd) ** 2 / 2
                product *= sd
                if not 1e-200 < product < 1e200:
                    logs[node], product = logs[node] - math.log(product), 1.0
            logs[node] -= math.log(product)
        top, mass = logs.max(), 0.0
        for node in range(size):
            logs[node] = math.exp(logs[node] - top)
            mass += logs[node]
        total += top + math.log(mass)
        for a in range(q):
            total += math.log(factor[a, a])

        # The gradient is the posterior mean of the gradient given the effects.
        for node in range(size):
            share = logs[node] / mass
            if share < 1e-14:
                continue
            for a in range(q):
                means[i, a] += share * u[node, a]
                for c in range(q):
                    spreads[i, a, c] += share * u[node, a] * u[node, c]
            for r in range(starts[i], starts[i + 1]):
                level = mean[r]
                for a in range(q):
                    level += z[a, r] * b[node, a]
                place = anchor[r] + spread.slope * level
                interval, offset = locate(knots, place)
                sd, slope = _sd_and_slope(coefficients, interval, offset)
                standard = (y[r] - level) / sd
                d_sd = share * (standard**2 - 1) / sd
                d_level = share * standard / sd + d_sd * slope * spread.slope * (0 < place < 1)
                d_mean[r] += d_level
                for a in range(q):
                    for c in range(a + 1):
                        d_root[a, c] += d_level * z[a, r] * u[node, c]
                for power in range(coefficients.shape[1]):
                    d_coefficients[interval, power] += d_sd
                    d_sd *= offset
        for a, c in np.ndindex(q, q):
            # A little of the old guess keeps the nodes apart if one of them took all the mass.
            spreads[i, a, c] += 0.02 * covariances[i, a, c] - means[i, a] * means[i, c]
            spreads[i, a, c] /= 1.02
    d_theta = _to_theta(spread.pieces, d_coefficients)
    return Likelihood(total, d_mean, d_theta, d_root, means, spreads)
