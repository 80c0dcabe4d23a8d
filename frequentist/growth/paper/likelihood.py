"""The log-likelihood of the paper's model, where the effects integrate out in closed form.

Equation (3.2) of Jiao et al. (2024), which without random effects is (3.1):

    yᵢ = Xᵢβ + Zᵢbᵢ + εᵢ,   bᵢ ~ N(0, B),   εᵢⱼ ~ N(0, g(νᵢⱼ)²),   g(ν) = θ₀ + Σ θ_k I_k(ν)

If the index ν is a column, or the marginal mean (3.4), then yᵢ ~ N(Xᵢβ, ZᵢBZᵢᵀ + diag g²).
The SD curve g is here too, as compiled code needs it: its values, and the chain rule back to θ.
"""

from typing import NamedTuple

import numpy as np

from frequentist.compiling import kernel, step
from frequentist.growth.paper.mixed import Rows, conditional_covariances
from frequentist.kernels import LOG_2PI, sum_of_logs
from heterofit.numerics.arrays import Array, sum_by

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


@step
def sd_and_slope(coefficients: Array, interval: int, offset: float) -> tuple[float, float]:
    """g and its derivative on the unit range, from the ``polynomials``."""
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
        sd[r], slope = sd_and_slope(coefficients, interval, offset)
        slopes[r] = slope * spread.slope * (0 < place < 1)
    return sd, slopes


@step
def add_to_polynomial(d_coefficients: Array, interval: int, offset: float, d_sd: float) -> None:
    """The chain rule from one row's g to the coefficients of its interval's polynomial."""
    for power in range(d_coefficients.shape[1]):
        d_coefficients[interval, power] += d_sd
        d_sd *= offset


@kernel
def to_theta(pieces: Array, d_coefficients: Array) -> Array:
    """The chain rule from the polynomials' coefficients to θ."""
    d_theta = np.zeros(pieces.shape[2])
    for i, power, k in np.ndindex(pieces.shape):
        d_theta[k] += pieces[i, power, k] * d_coefficients[i, power]
    return d_theta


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


class CurveParameters(NamedTuple):
    """On the problem's scale, with θ for the basis on the unit range."""

    beta: Array
    theta: Array
    root: Array


class Likelihood(NamedTuple):
    value: float
    d_mean: Array
    """The gradient in each row's marginal mean."""
    d_theta: Array
    d_root: Array
    effects: Array
    """Each subject's mean given the data. The quadrature's are those of u, where b = root @ u."""
    covariances: Array


@kernel
def closed_form(rows: Rows, spread: Spread, mean: Array, theta: Array, root: Array) -> Likelihood:
    """Each subject's rows are jointly normal, with g taken at the marginal means."""
    count, q = len(rows.starts) - 1, len(rows.z)
    sd, slopes = sd_at(spread, theta, mean)
    zz, ze = _products(rows, mean, sd)
    covariances, deviance = conditional_covariances(zz, root)
    deviance += len(mean) * LOG_2PI + 2 * sum_of_logs(sd)
    effects, d_covariance = np.zeros((count, q)), np.zeros((q, q))
    d_mean, d_coefficients = np.empty(len(mean)), np.zeros(spread.pieces.shape[:2])
    score = np.empty(q)  # Z'V⁻¹ times the subject's marginal residuals
    for i in range(count):
        for a, b in np.ndindex(q, q):
            effects[i, a] += covariances[i, a, b] * ze[i, b]
        score.fill(0.0)
        for r in range(rows.starts[i], rows.starts[i + 1]):
            weight, error = 1 / sd[r] ** 2, rows.y[r] - mean[r]
            residual, leverage = _given_effects(rows.z, r, error, effects, covariances, i)
            deviance += error * residual * weight
            d_sd = ((residual**2 + leverage) * weight - 1) / sd[r]
            d_mean[r] = residual * weight + d_sd * slopes[r]
            interval, offset = locate(spread.starts, spread.anchor[r] + spread.slope * mean[r])
            add_to_polynomial(d_coefficients, interval, offset, d_sd)
            for a in range(q):
                score[a] += rows.z[a, r] * residual * weight
        _add_covariance_score(score, zz, covariances, i, d_covariance)
    d_root = np.zeros((q, q))
    for a, b, c in np.ndindex(q, q, q):
        d_root[a, b] += d_covariance[a, c] * root[c, b]
    d_theta = to_theta(spread.pieces, d_coefficients)
    return Likelihood(-deviance / 2, d_mean, d_theta, d_root, effects, covariances)


@step
def _products(rows: Rows, mean: Array, sd: Array) -> tuple[Array, Array]:
    """By subject, Z'WZ and Z'W times the marginal residuals."""
    y, z, count, q = rows.y, rows.z, len(rows.starts) - 1, len(rows.z)
    zz, ze = np.zeros((count, q, q)), np.zeros((count, q))
    for i in range(count):
        for r in range(rows.starts[i], rows.starts[i + 1]):
            for a in range(q):
                ze[i, a] += z[a, r] * (y[r] - mean[r]) / sd[r] ** 2
                for b in range(q):
                    zz[i, a, b] += z[a, r] * z[b, r] / sd[r] ** 2
    return zz, ze


@step
def _given_effects(
    z: Array, r: int, error: float, effects: Array, covariances: Array, i: int
) -> tuple[float, float]:
    """The posterior mean and variance of a row's error, once subject i's effects are taken off."""
    variance = 0.0
    for a in range(len(z)):
        error -= z[a, r] * effects[i, a]
        for b in range(len(z)):
            variance += z[a, r] * covariances[i, a, b] * z[b, r]
    return error, variance


@step
def _add_covariance_score(
    score: Array, zz: Array, covariances: Array, i: int, total: Array
) -> None:
    """Twice subject i's gradient in the effects' covariance: score score' - Z'V⁻¹Z."""
    for a, b in np.ndindex(total.shape):
        total[a, b] += score[a] * score[b] - zz[i, a, b]
        for c, d in np.ndindex(total.shape):
            total[a, b] += zz[i, a, c] * covariances[i, c, d] * zz[i, d, b]


def expected_information(
    rows: Rows,
    spread: Spread,
    point: CurveParameters,
    index: Array,
    joint: bool,
    factor: Array | float,
) -> Array:
    """Of β, θ and the lower triangle of the effects' covariance, ignoring the constraints.

    ``joint`` counts what the spread says about β, which ML uses and the reweighting does not.
    ``factor`` multiplies each row's SD.
    """
    x, z, count = rows.x.T, rows.z.T, len(rows.starts) - 1
    p, size, q = x.shape[1], len(point.theta), z.shape[1]
    subject = np.repeat(np.arange(count), np.diff(rows.starts))
    sd, slopes = sd_at(spread, point.theta, index)
    sd = sd * factor
    basis, weights = np.empty((size, len(sd))), sd**-2
    fill_basis(spread, index, basis)
    # The derivative of each row's error variance in β and θ.
    d = np.hstack([x * (slopes * joint)[:, None], basis.T]) * 2 * sd[:, None]

    def by_subject(left: Array, right: Array) -> Array:
        totals = np.empty((count, left.shape[1], right.shape[1]))
        for a, column in enumerate(left.T):
            totals[:, a] = sum_by(subject, right * column[:, None], count)
        return totals

    weighted = z * weights[:, None]
    zz, zx = by_subject(weighted, z), by_subject(weighted, x)
    inner, _ = conditional_covariances(zz, point.root)
    shrunk = np.einsum("ra,rab->rb", weighted, inner[subject])
    projected = weighted - np.einsum("ra,rab->rb", shrunk, zz[subject])  # V⁻¹Z
    precision = zz - zz @ inner @ zz
    first, second = np.tril_indices(q)
    units = np.zeros((len(first), q, q))
    units[range(len(first)), first, second] = units[range(len(first)), second, first] = 1.0

    information = np.zeros((p + size + len(first),) * 2)
    head, tail = slice(p + size), slice(p + size, None)
    diagonal = weights * (weights - 2 * (shrunk * weighted).sum(axis=1))
    information[head, head] = (d * diagonal[:, None]).T @ d / 2
    if q:
        blocks = np.stack([by_subject(weighted * column[:, None], shrunk) for column in d.T])
        information[head, head] += np.einsum("jiab,kiba->jk", blocks, blocks, optimize=True) / 2
        mixed = d.T @ np.einsum("ra,eab,rb->re", projected, units, projected) / 2
        information[head, tail], information[tail, head] = mixed, mixed.T
        turned = precision[None] @ units[:, None]
        information[tail, tail] = np.einsum("eiab,fiba->ef", turned, turned, optimize=True) / 2
    absorbed = np.einsum("iaj,ibk,iab->jk", zx, zx, inner, optimize=True)
    information[:p, :p] += (x * weights[:, None]).T @ x - absorbed
    return information
