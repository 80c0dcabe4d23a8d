"""The log-likelihood with each subject's effects integrated out by adaptive quadrature.

If the SD follows the conditional mean, equation (3.3) of Jiao et al. (2024), yᵢ is not normal:

    Lᵢ = ∫ Πⱼ N(yᵢⱼ; μᵢⱼ, g(μᵢⱼ)²) N(b; 0, B) db,   μᵢ = Xᵢβ + Zᵢb
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from frequentist.compiling import kernel, step
from frequentist.growth.paper.likelihood import (
    CONDITIONAL,
    Likelihood,
    Spread,
    add_to_polynomial,
    locate,
    polynomials,
    sd_and_slope,
    to_theta,
)
from frequentist.growth.paper.mixed import Rows
from frequentist.kernels import LOG_2PI, cholesky, largest
from heterofit.numerics.arrays import Array

_NEGLIGIBLE = 1e-14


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
    if not dimensions:
        return Rule(np.zeros((1, 0)), np.zeros(1))
    count = [(41, 121, 481), (21, 35, 81), (11, 15, 31), (7, 9, 15)][dimensions - 1][level]
    reach = (24.0, 14.0, 9.0, 6.0)[dimensions - 1]
    steps = np.linspace(-1, 1, count) * np.arcsinh(reach / 3)
    points, weights = 3 * np.sinh(steps), 3 * np.cosh(steps) * (steps[1] - steps[0])
    grid = np.indices([count] * dimensions).reshape(dimensions, -1).T
    grid = grid[np.linalg.norm(points[grid], axis=1) <= 1.001 * reach]
    return Rule(np.ascontiguousarray(points[grid]), np.log(weights[grid]).sum(axis=1))


class Nodes(NamedTuple):
    """One subject's nodes."""

    u: Array
    effects: Array
    """b = root @ u."""
    weights: Array
    """The log of each node's term in the integral, and then its share of their sum."""


class Curve(NamedTuple):
    """The parameters as the rows meet them."""

    mean: Array
    """Each row's marginal mean."""
    spread: Spread
    coefficients: Array
    """The SD's polynomials."""


class Gradient(NamedTuple):
    mean: Array
    coefficients: Array
    root: Array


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
    count, q, size = len(rows.starts) - 1, len(rows.z), len(grid.nodes)
    curve = Curve(mean, spread, polynomials(spread.pieces, theta))
    gradient = Gradient(np.zeros(len(mean)), np.zeros_like(curve.coefficients), np.zeros((q, q)))
    nodes = Nodes(np.empty((size, q)), np.empty((size, q)), np.empty(size))
    means, spreads = np.zeros((count, q)), np.zeros((count, q, q))
    total = 0.0
    for i in range(count):
        total += _place_nodes(grid, centres[i], covariances[i], root, nodes)
        _add_log_densities(rows, i, curve, nodes)
        total += _to_shares(nodes.weights)
        _add_gradient(rows, i, curve, nodes, gradient)
        _posterior_moments(nodes, covariances[i], means[i], spreads[i])
    d_theta = to_theta(spread.pieces, gradient.coefficients)
    return Likelihood(total, gradient.mean, d_theta, gradient.root, means, spreads)


@step
def _place_nodes(grid: Rule, centre: Array, covariance: Array, root: Array, nodes: Nodes) -> float:
    """Shift and scale the rule, and weigh each node by u's standard normal density.

    Returns the log of the factor that all the nodes share.
    """
    (u, effects, logs), q = nodes, len(root)
    factor = covariance.copy()
    cholesky(factor, q)
    for node in range(len(logs)):
        logs[node] = grid.log_weights[node]
        for a in range(q):
            u[node, a], effects[node, a] = centre[a], 0.0
            for c in range(a + 1):
                u[node, a] += factor[a, c] * grid.nodes[node, c]
            logs[node] -= u[node, a] ** 2 / 2
            for c in range(a + 1):
                effects[node, a] += root[a, c] * u[node, c]
    shared = -q * LOG_2PI / 2
    for a in range(q):
        shared += math.log(factor[a, a])
    return shared


@step
def _add_log_densities(rows: Rows, i: int, curve: Curve, nodes: Nodes) -> None:
    """Weigh each node by the density of subject i's rows there."""
    y, z, own_rows = rows.y, rows.z, range(rows.starts[i], rows.starts[i + 1])
    (mean, spread, coefficients), (_, effects, logs) = curve, nodes
    anchor, knots, conditional = spread.anchor, spread.starts, spread.follows == CONDITIONAL
    for node in range(len(logs)):
        total, product = 0.0, 1.0
        for r in own_rows:
            level = mean[r] + _shift(z, r, effects, node)
            place = anchor[r] + spread.slope * (level if conditional else mean[r])
            interval, offset = locate(knots, place)
            sd, _ = sd_and_slope(coefficients, interval, offset)
            total += -LOG_2PI / 2 - ((y[r] - level) / sd) ** 2 / 2
            product *= sd  # so that the rows share one logarithm
            if not 1e-200 < product < 1e200:
                total, product = total - math.log(product), 1.0
        logs[node] += total - math.log(product)


@step
def _shift(z: Array, r: int, effects: Array, node: int) -> float:
    """What a node's effects add to row r's mean."""
    total = 0.0
    for a in range(len(z)):
        total += z[a, r] * effects[node, a]
    return total


@step
def _to_shares(logs: Array) -> float:
    """Turn logs into shares of their sum, and return the log of that sum."""
    top, mass = largest(logs), 0.0
    for node in range(len(logs)):
        logs[node] = math.exp(logs[node] - top)
        mass += logs[node]
    for node in range(len(logs)):
        logs[node] /= mass
    return top + math.log(mass)


@step
def _add_gradient(rows: Rows, i: int, curve: Curve, nodes: Nodes, gradient: Gradient) -> None:
    """The gradient is the posterior mean of the gradient given the effects."""
    y, z, own_rows = rows.y, rows.z, range(rows.starts[i], rows.starts[i + 1])
    (mean, spread, coefficients), (u, effects, shares) = curve, nodes
    anchor, knots, conditional = spread.anchor, spread.starts, spread.follows == CONDITIONAL
    d_mean, d_coefficients, d_root = gradient
    for node, share in enumerate(shares):
        if share < _NEGLIGIBLE:
            continue
        for r in own_rows:
            level = mean[r] + _shift(z, r, effects, node)
            place = anchor[r] + spread.slope * (level if conditional else mean[r])
            interval, offset = locate(knots, place)
            sd, slope = sd_and_slope(coefficients, interval, offset)
            standard = (y[r] - level) / sd
            d_level, d_sd = standard / sd, (standard**2 - 1) / sd
            d_index = d_sd * slope * spread.slope * (0 < place < 1)
            d_effect = d_level + d_index if conditional else d_level
            d_mean[r] += share * (d_level + d_index)
            for a in range(len(z)):
                for c in range(a + 1):
                    d_root[a, c] += share * d_effect * z[a, r] * u[node, c]
            add_to_polynomial(d_coefficients, interval, offset, share * d_sd)


@step
def _posterior_moments(nodes: Nodes, guess: Array, mean: Array, covariance: Array) -> None:
    """Write the mean and covariance of u, which place the next evaluation's nodes."""
    u, _, shares = nodes
    for node in range(len(shares)):
        for a in range(len(mean) if shares[node] >= _NEGLIGIBLE else 0):
            mean[a] += shares[node] * u[node, a]
            for c in range(len(mean)):
                covariance[a, c] += shares[node] * u[node, a] * u[node, c]
    for a, c in np.ndindex(covariance.shape):
        # A little of the old guess keeps the nodes apart if one of them took all the mass.
        covariance[a, c] += 0.02 * guess[a, c] - mean[a] * mean[c]
        covariance[a, c] /= 1.02
